"""Weighted K-means, which lowers Eq. (23): the sum of w |point - nearest centre|^2.

The first centres come from cutting the points in two, again and again. Nothing is drawn at random,
so the centres do not depend on the points' order, and rounding does not redraw them.
"""

import heapq
from typing import NamedTuple

import numpy as np

from hepcluster._support.arrays import Bools, Floats
from hepcluster.binning.neighbours import nearest_two
from hepcluster.binning.projection import principal_axes

# Each of Lloyd's steps compares every point with every centre, so large samples get fewer.
_MOST_POINTS_IN_ALL_STEPS = 400_000
# Larger than rounding and too small to matter: it decides ties, as among discrete points.
_NUDGE = 1e-5
# Points that differ by less than this share of their size are one point.
_ROUNDING = 1e-13


def kmeans(
    points: Floats, weights: Floats, count: int, *, steps: int = 10, smallest_share: float = 0.2
) -> Floats:
    """At most `count` centres for points of shape (dimensions, events), by Euclidean distance.

    There are fewer centres only if there are fewer distinct points with a weight.

    Args:
        points: the coordinates.
        weights: none of them may be negative.
        count: the number of centres.
        steps: the most of Lloyd's steps, which move each centre to the mean of its cell.
        smallest_share: a cut leaves this share of the mean number of points in a group on each
            side, as long as some group is large enough. Far tails would otherwise get many cells,
            each too thinly filled to be of use.
    """
    if not (counted := weights > 0).any():
        return points[:, :1].copy()
    if not counted.all():
        points, weights = points[:, counted], weights[counted]
    fewest = max(int(smallest_share * len(weights) / count), 1)
    centres = _means_of_groups(points, weights, count, fewest)
    moments, previous = points * weights, None
    for _ in range(np.clip(_MOST_POINTS_IN_ALL_STEPS // len(weights), 1, steps)):
        cell = nearest_two(points, centres).first
        if previous is not None and np.array_equal(cell, previous):
            break
        previous = cell
        mass = np.bincount(cell, weights, centres.shape[1])
        moment = np.array([np.bincount(cell, row, len(mass)) for row in moments])
        centres = np.divide(moment, mass, out=centres, where=mass > 0)
    return centres


class _Group(NamedTuple):
    """Points with their weighted mean. `scatter` is the sum of w (x . axis)^2 about that mean."""

    points: Floats
    weights: Floats
    mean: Floats
    axis: Floats
    scatter: float

    @classmethod
    def of(cls, points: Floats, weights: Floats) -> "_Group":
        """`axis` is that of the largest scatter."""
        mean = points @ weights / weights.sum()
        offsets = (points - mean[:, None]) * np.sqrt(weights)
        matrix = offsets @ offsets.T
        matrix.flat[:: len(mean) + 1] *= 1 - _NUDGE * np.arange(len(mean))
        scatters, axes = principal_axes(matrix)
        rounding = weights.sum() * (_ROUNDING * np.abs(axes[0]) @ np.abs(mean)) ** 2
        return cls(points, weights, mean, axes[0], scatters[0] if scatters[0] > rounding else 0.0)

    def upper_part(self, fewest: int) -> Bools:
        """Cut across the axis, as near to the mean as leaves `fewest` points on each side."""
        along = self.axis @ self.points - self.axis @ self.mean
        nudge = _NUDGE * np.sqrt(self.scatter / self.weights.sum())
        upper = along > nudge
        above = np.count_nonzero(upper)
        if len(along) >= 2 * fewest and min(above, len(along) - above) < fewest:
            below = len(along) - fewest if above < fewest else fewest
            cut = np.partition(along, [below - 1, below])[below - 1 : below + 1].mean()
            moved = along > cut + nudge
            upper = moved if 0 < np.count_nonzero(moved) < len(along) else upper
        return np.asarray(upper)


def _means_of_groups(points: Floats, weights: Floats, count: int, fewest: int) -> Floats:
    """Cut the group with the largest scatter in two, until there are `count`."""
    whole = _Group.of(points, weights)
    queue: list[tuple[bool, float, int, _Group]] = [(False, 0.0, 0, whole)]
    uncut: list[_Group] = []  # Each of these is one point, or its repeats.
    made = 1
    while queue and len(queue) + len(uncut) < count:
        group = heapq.heappop(queue)[-1]
        upper = group.upper_part(fewest)
        if not group.scatter or upper.all() or not upper.any():
            uncut.append(group)
            continue
        for side in (upper, ~upper):
            part = _Group.of(group.points.compress(side, axis=1), group.weights[side])
            share = part.scatter / whole.scatter * (1 - _NUDGE * made / count)
            heapq.heappush(queue, (len(part.weights) < 2 * fewest, -share, made, part))
            made += 1
    groups = [entry[-1] for entry in sorted(queue, key=lambda entry: entry[2])] + uncut
    return np.array([group.mean for group in groups]).T.copy()
