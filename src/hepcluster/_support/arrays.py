"""Array types."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


def aligned_zeros(size: int) -> Floats:
    """A kernel's buffer. No vector in it straddles two of the cache's lines of 64 bytes."""
    room = np.zeros(size + 8)
    return room[-room.ctypes.data % 64 // 8 :][:size]


def all_finite(values: Any) -> bool:
    """A finite sum shows it in half the time of `np.isfinite`."""
    with np.errstate(all="ignore"):
        return math.isfinite(np.einsum("i->", values.ravel())) or bool(np.isfinite(values).all())


def read_only_floats(values: Any) -> Floats:
    """Contiguous and read-only, so that one compiled kernel serves all. A view if it can be."""
    view = np.ascontiguousarray(values, np.float64).view()
    view.flags.writeable = False
    return view
