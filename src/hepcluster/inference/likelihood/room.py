"""Work arrays for the likelihood's kernels, cut from one that the caller gives."""

from hepcluster._support.arrays import Floats
from hepcluster._support.kernels import kernel


@kernel()
def zeros(room: Floats, size: int) -> tuple[Floats, Floats]:
    """So many zeros at the start of `room`, and what is left of it."""
    if size > len(room):
        raise MemoryError("The likelihood's kernels were given too little room.")
    for i in range(size):
        room[i] = 0.0
    return room[:size], room[size:]


@kernel()
def zero_table(room: Floats, rows: int, columns: int) -> tuple[Floats, Floats]:
    values, rest = zeros(room, rows * columns)
    return values.reshape((rows, columns)), rest
