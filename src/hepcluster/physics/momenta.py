"""Users' vectors and lepton codes as plain NumPy arrays."""

from typing import Any

import numpy as np

from hepcluster._support.arrays import Ints
from hepcluster._support.four_vectors import components, numbers
from hepcluster.errors import InputError

__all__ = ["components", "lepton_codes", "numbers"]


def lepton_codes(values: Any, what: str) -> Ints:
    """The PDG codes of charged leptons, or a refusal."""
    codes = numbers(values, what)
    flavour = np.abs(codes)
    known = (flavour == 11) | (flavour == 13) | (flavour == 15)
    if not known.all():
        raise InputError(
            f"{what} must be 11, 13 or 15 for a negative lepton, and -11, -13 or -15 for a "
            f"positive one, but {np.count_nonzero(~known):,} of its values are not, such as "
            f"{codes[~known][0]}. Correct them, or cut those events away."
        )
    return codes.astype(np.int64, copy=False)
