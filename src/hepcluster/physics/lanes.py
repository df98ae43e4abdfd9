"""Four-vectors in a kernel's flat buffer, which holds `LANES` events side by side.

Each number of an event has a row of the buffer, so that loops over the lanes vectorise.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster._support.kernels import kernel

# Places in the buffer are unsigned, and so need no test for a negative index.
Offset = Any
LANES = np.uint64(32)
VECTOR = np.uint64(4) * LANES
_Z, _E = np.uint64(2) * LANES, np.uint64(3) * LANES

Momentum: TypeAlias = tuple[float, float, float, float]

helper = kernel(fastmath={"contract"}, forceinline=True)


def rows(*counts: int) -> list[Offset]:
    """Where groups of so many rows start, and last the buffer's size."""
    return [np.uint64(sum(counts[:group])) * LANES for group in range(len(counts) + 1)]


@helper
def row(first: Offset, number: int) -> Offset:
    return first + np.uint64(number) * LANES


@helper
def get(buffer: Any, at: Offset) -> Momentum:
    return buffer[at], buffer[at + LANES], buffer[at + _Z], buffer[at + _E]


@helper
def put(buffer: Floats, at: Offset, p: Momentum) -> None:
    buffer[at], buffer[at + LANES], buffer[at + _Z], buffer[at + _E] = p


@helper
def dot(p: Momentum, q: Momentum) -> float:
    return p[3] * q[3] - p[0] * q[0] - p[1] * q[1] - p[2] * q[2]


@helper
def length(p: Momentum) -> float:
    return math.sqrt(p[0] * p[0] + p[1] * p[1] + p[2] * p[2])


@helper
def scaled(factor: float, p: Momentum) -> Momentum:
    return factor * p[0], factor * p[1], factor * p[2], factor * p[3]


@helper
def plus(p: Momentum, factor: float, q: Momentum) -> Momentum:
    return p[0] + factor * q[0], p[1] + factor * q[1], p[2] + factor * q[2], p[3] + factor * q[3]


@helper
def either(is_first: bool, p: Momentum, q: Momentum) -> Momentum:
    """Without a branch."""
    x, y, z = p[0] if is_first else q[0], p[1] if is_first else q[1], p[2] if is_first else q[2]
    return x, y, z, p[3] if is_first else q[3]
