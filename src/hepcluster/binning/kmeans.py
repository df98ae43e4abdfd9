"""Weighted K-means, which minimises Eq. (23) of the paper."""

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster.binning.neighbours import nearest_two

_MOST_STEPS = 20
# More points than this for each centre only take time.
_POINTS_TO_SEED, _POINTS_TO_MOVE = 32, 128


def kmeans(points: Floats, weights: Floats, count: int) -> Floats:
    """At most `count` centres for points of shape (dimensions, events), by Euclidean distance.

    The seeds are those of k-means++ with fixed random numbers, so the result depends on the points
    and their order alone. Weights must not be negative.
    """
    points, weights = _thinned(points, weights, _POINTS_TO_MOVE * max(count, 64))
    centres = _spread_seeds(*_thinned(points, weights, _POINTS_TO_SEED * max(count, 64)), count)
    previous = None
    for _ in range(_MOST_STEPS):
        cell = nearest_two(points, centres).first
        if previous is not None and np.array_equal(cell, previous):
            break
        previous = cell
        mass = np.bincount(cell, weights, centres.shape[1])
        moment = np.array([np.bincount(cell, weights * row, len(mass)) for row in points])
        centres = np.divide(moment, mass, out=centres, where=mass > 0)
    return centres


def _thinned(points: Floats, weights: Floats, most: int) -> tuple[Floats, Floats]:
    if len(weights) <= most:
        return points, weights
    kept = np.arange(most) * len(weights) // most
    return points.take(kept, axis=1), weights[kept]


def _spread_seeds(points: Floats, weights: Floats, count: int) -> Floats:
    """Draw each seed with a chance of weight times squared distance to the seeds so far."""
    chosen: list[int] = []
    distance = np.ones(points.shape[1])
    for fraction in np.random.default_rng(0).random(count):
        cumulative = np.cumsum(weights * distance)
        if not cumulative[-1] > 0:
            break
        chosen.append(int(np.searchsorted(cumulative, fraction * cumulative[-1])))
        to_newest = np.square(points - points[:, chosen[-1:]]).sum(axis=0)
        distance = to_newest if len(chosen) == 1 else np.minimum(distance, to_newest)
    return points[:, chosen or [0]]
