"""The polarisations of the two beams, the electron's first."""

from collections.abc import Container
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hepcluster._support.arrays import Floats
from hepcluster._support.field_names import GENERATED_POLARISATION, POLARISATION

Beams: TypeAlias = tuple[float, float]

UNPOLARISED: Beams = (0.0, 0.0)
# Single precision holds a polarisation to this many decimals.
_DECIMALS = 6


def field_for(name: str, fields: Container[str]) -> str:
    """The field that stands for `name` in events with these `fields`. If they lack it, it is 0.

    Events without true fermions cannot be reweighted, so they need not repeat their beams as the
    generated ones.
    """
    if any(own in fields for own in ("true_lepton", *GENERATED_POLARISATION)):
        return name
    return dict(zip(GENERATED_POLARISATION, POLARISATION, strict=True)).get(name, name)


def nominal(values: ArrayLike) -> Floats:
    """A polarisation names a category, so -0.8 must be one number however it was stored."""
    return np.asarray(np.round(np.asarray(values, np.float64), _DECIMALS) + 0.0, np.float64)


def for_each_event(beams: ArrayLike, size: int) -> Floats:
    """Polarisations of shape (2,) or (2, size), as a view of the latter shape."""
    return np.broadcast_to(np.reshape(beams, (2, np.size(beams) // 2)), (2, size))


def spelled(beams: Beams) -> str:
    """As in "(-0.8, +0.3)"."""
    return f"({', '.join(f'{beam:+g}' if beam else '0' for beam in beams)})"
