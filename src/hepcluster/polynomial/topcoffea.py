"""The polynomials that CMS's top-quark group stores as `EFTfitCoefficients` and `WCnames`.

The conventions are those of TopEFT/topcoffea, in `eft_helper.py` and `utils.py`.
"""

from collections.abc import Sequence

import awkward as ak
import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster.errors import InputError
from hepcluster.polynomial.algebra import term_count, term_factors
from hepcluster.polynomial.records import check_coupling_name, to_record

_CONTINUATION = "-"


def unpacked_names(packed_names: Sequence[int]) -> list[str]:
    """The couplings of `WCnames`, whose integers hold letters as big-endian bytes.

    A piece that starts with `-` continues the name before it.
    """
    names: list[str] = []
    for packed in packed_names:
        piece = _letters(packed)
        if not piece.startswith(_CONTINUATION):
            names.append(piece)
        elif names:
            names[-1] += piece.removeprefix(_CONTINUATION)
        else:
            raise InputError(f"`WCnames` starts with {piece!r}, which is the end of a name.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"`WCnames` has the coupling {twice[0]!r} twice.")
    return [check_coupling_name(name) for name in names]


def _letters(packed: int) -> str:
    try:
        piece = int(packed).to_bytes(8, "big").lstrip(b"\0").decode("ascii")
    except (OverflowError, ValueError, TypeError):
        piece = ""
    if not piece or not piece.isprintable() or packed != int(packed):
        raise InputError(f"`WCnames` holds {packed}, which does not spell a piece of a name.")
    return piece


def record_from_topcoffea(coefficients: Floats, packed_names: Sequence[int]) -> ak.Array:
    """The coefficient record of `EFTfitCoefficients`, in the same unit.

    With x = (1, a_1, a_2, ...), the column i (i + 1) / 2 + j multiplies x_i x_j once, for j <= i.

    Args:
        coefficients: a row for each event and a column for each term.
        packed_names: one event's `WCnames`.
    """
    couplings = unpacked_names(packed_names)
    if not couplings:
        raise InputError("`WCnames` is empty, so `EFTfitCoefficients` depends on no coupling.")
    table, terms = np.asarray(coefficients), term_count(len(couplings))
    if table.ndim != 2 or table.shape[1] != terms:
        raise InputError(
            f"`EFTfitCoefficients` has the shape {table.shape}, but the {len(couplings)} couplings "
            f"of `WCnames` need {terms} terms in each event."
        )
    low, high = term_factors(len(couplings))
    matrix = np.empty((terms, len(table)))
    for term, column in enumerate(high * (high + 1) // 2 + low):
        matrix[term] = table[:, column]
    return to_record(matrix, couplings)
