"""The two nearest centres of each point."""

from typing import NamedTuple

import numpy as np

from hepcluster._support.arrays import Floats, Ints, aligned_zeros
from hepcluster._support.kernels import kernel, map_blocks, square

# Up to here, a vectorised comparison with every centre beats a tree. A centre's number then fits
# into the last bits of a squared distance, which change it by less than 1e-12.
_MOST_CENTRES_WITHOUT_TREE = 4096
_NUMBER_BITS = _MOST_CENTRES_WITHOUT_TREE - 1
# The kernel sweeps over the points once for this many centres and dimensions.
_CENTRES, _AXES = 4, 5
_POINTS_IN_CACHE = 256
_PAIRS_PER_THREAD = 2**22
# Where the centres lie that only fill up a sweep, and the start of every squared distance.
_FAR, _NEARLY_ZERO = 1e150, 1e-290


class Neighbours(NamedTuple):
    """With a single centre, `second` equals `first`. `distance` is squared, to the first."""

    first: Ints
    second: Ints
    distance: Floats


def nearest_two(points: Floats, centres: Floats) -> Neighbours:
    """Search by Euclidean distance. Both arrays have shape (dimensions, count)."""
    size, (dimensions, count) = points.shape[1], centres.shape
    if count > _MOST_CENTRES_WITHOUT_TREE:
        from scipy.spatial import KDTree

        distance, index = KDTree(centres.T).query(points.T, k=2)
        return Neighbours(index[:, 0], index[:, 1], distance[:, 0] ** 2)
    found = Neighbours(np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size))
    points = np.require(points, np.float64, ["C", "W"])
    padded = np.zeros((count + -count % _CENTRES, dimensions + -dimensions % _AXES))
    padded[:count, :dimensions], padded[count:, 0] = centres.T, _FAR
    block = max(_PAIRS_PER_THREAD // len(padded), _POINTS_IN_CACHE)

    def work(start: int, stop: int) -> None:
        tile = aligned_zeros(padded.shape[1] * _POINTS_IN_CACHE).reshape(-1, _POINTS_IN_CACHE)
        # Starting above zero keeps the tagged distances out of the subnormal range.
        scratch = aligned_zeros((_CENTRES + 2) * _POINTS_IN_CACHE).reshape(-1, _POINTS_IN_CACHE)
        scratch[:] = _NEARLY_ZERO
        _search(points, padded, start, stop, *found, tile, scratch)

    map_blocks(work, size, block)
    return found._replace(second=found.first) if count == 1 else found


_FAST = {"contract", "nnan", "nsz"}


@kernel(fastmath=_FAST)
def _search(
    points: Floats,
    centres: Floats,
    start: int,
    stop: int,
    first: Ints,
    second: Ints,
    distance: Floats,
    tile: Floats,
    scratch: Floats,
) -> None:
    """Points are the inner loop, so that it vectorises. A tie goes to the earlier centre."""
    width, dimensions = _POINTS_IN_CACHE, centres.shape[1]
    partial, best, runner_up = scratch[:_CENTRES], scratch[_CENTRES], scratch[_CENTRES + 1]
    for low in range(start, stop, width):
        count = min(width, stop - low)
        for axis in range(len(points)):
            source = points[axis, low : low + count]
            for i in range(count):
                tile[axis, i] = source[i]
        for i in range(count):
            best[i] = runner_up[i] = np.inf
        for group in range(0, len(centres), _CENTRES):
            if dimensions > _AXES:
                _further_axes(tile, centres[group : group + _CENTRES], count, partial)
            a, b = _five(centres[group], 0), _five(centres[group + 1], 0)
            c, d = _five(centres[group + 2], 0), _five(centres[group + 3], 0)
            for i in range(count):
                x = tile[0, i], tile[1, i], tile[2, i], tile[3, i], tile[4, i]
                pair = best[i], runner_up[i]
                pair = _ranked(pair, _squared(partial[0, i], x, a), group)
                pair = _ranked(pair, _squared(partial[1, i], x, b), group + 1)
                pair = _ranked(pair, _squared(partial[2, i], x, c), group + 2)
                best[i], runner_up[i] = _ranked(pair, _squared(partial[3, i], x, d), group + 3)
        for i in range(count):
            nearest = np.float64(best[i]).view(np.int64) & _NUMBER_BITS
            first[low + i] = nearest
            second[low + i] = np.float64(runner_up[i]).view(np.int64) & _NUMBER_BITS
            total = 0.0
            for axis in range(len(points)):
                total += square(tile[axis, i] - centres[nearest, axis])
            distance[low + i] = total


_Five = tuple[float, float, float, float, float]


@kernel(fastmath=_FAST)
def _further_axes(tile: Floats, centres: Floats, count: int, partial: Floats) -> None:
    """Into `partial`, the squared distances to some centres along all axes but the first five."""
    for member in range(_CENTRES):
        sums = partial[member]
        for axis in range(_AXES, len(tile), _AXES):
            centre, rows = _five(centres[member], axis), tile[axis:]
            for i in range(count):
                x = rows[0, i], rows[1, i], rows[2, i], rows[3, i], rows[4, i]
                sums[i] = _squared(_NEARLY_ZERO if axis == _AXES else sums[i], x, centre)


@kernel(fastmath=_FAST)
def _five(row: Floats, axis: int) -> _Five:
    return row[axis], row[axis + 1], row[axis + 2], row[axis + 3], row[axis + 4]


@kernel(fastmath=_FAST)
def _squared(total: float, x: _Five, y: _Five) -> float:
    """total + |x - y|^2."""
    a, b, c, d, e = x[0] - y[0], x[1] - y[1], x[2] - y[2], x[3] - y[3], x[4] - y[4]
    return total + a * a + b * b + c * c + d * d + e * e


@kernel(fastmath=_FAST)
def _ranked(pair: tuple[float, float], squared: float, number: int) -> tuple[float, float]:
    """The two least of three distances, once the new one is tagged with its centre's number."""
    bits = np.float64(squared).view(np.int64) & ~_NUMBER_BITS | number
    tagged, (best, runner_up) = float(np.int64(bits).view(np.float64)), pair
    return min(tagged, best), min(max(tagged, best), runner_up)
