"""Where to start minimising: the dips of a plain Poisson likelihood on a grid of couplings."""

from functools import cache

import numpy as np

from hepcluster._support.arrays import Bools, Floats, Ints
from hepcluster.binning.kmeans import kmeans
from hepcluster.binning.neighbours import nearest_two
from hepcluster.inference.likelihood.model import Likelihood
from hepcluster.polynomial.algebra import monomial_gradient, monomials, symmetric_form

_POINTS_PER_AXIS = {1: 201, 2: 31, 3: 13}
_SCATTERED_POINTS = 2048
_MOST_STARTS = 12
_MOST_ROWS = 4096
_NEAR_SIGMAS = 6.0


class Landscape:
    """The likelihood without the simulation's error or nuisance parameters, at many points at once.

    The expected total is a paraboloid in the couplings. Minima lie where it is not far above the
    observed total, which bounds the search at any luminosity.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        channels = likelihood.channels
        self.dimensions = len(likelihood.couplings)
        counts = np.concatenate([c.counts for c in channels])
        rows = np.concatenate([c.sums.sum(axis=0) for c in channels])[counts > 0]
        self._rows, self._counts = _pooled(rows, counts[counts > 0])
        self._total = np.sum([c.sums[:, : c.bins].sum(axis=(0, 1)) for c in channels], axis=0)
        self._observed = float(counts.sum())
        # A floating normalisation can open minima that the total would forbid.
        self._rate_weights = (1.0, 0.0) if likelihood.constraints else (1.0,)
        self._form = symmetric_form(self._total, self.dimensions)
        self._allowed_excess = 1.5 * max(self._observed, abs(self._total[0])) + 25.0

    def steps(self, point: Floats) -> Floats:
        """A rough standard deviation of each coupling, with the others fixed."""
        return np.asarray(1 / np.sqrt(np.diag(self._curvature(point))))

    def wide_starts(self, anchor: Floats, free: Bools) -> Floats:
        """Dips anywhere. The couplings that are not `free` keep their values of `anchor`."""
        bowl = self._form[1:, 1:] / self._allowed_excess
        # Where the total does not confine a coupling, stop where the bins have changed entirely.
        confinement = np.abs(np.diag(bowl)) + self.steps(anchor) ** -2 / (25 * self._allowed_excess)
        axes = _axes((bowl + np.diag(confinement - np.diag(bowl)))[np.ix_(free, free)])
        slope = (self._form[1:] @ np.append(1.0, anchor))[free] / self._allowed_excess
        offset = axes.T @ slope
        centre = anchor.copy()
        centre[free] -= axes @ offset / max(1.0, float(np.linalg.norm(offset)))
        return self._dips(centre, axes, free)

    def near_starts(self, point: Floats, free: Bools) -> Floats:
        """Dips within a few standard deviations of `point`, which a wide grid can step over."""
        axes = _NEAR_SIGMAS * _axes(self._curvature(point)[np.ix_(free, free)])
        return self._dips(point, axes, free)

    def _curvature(self, point: Floats) -> Floats:
        """The information at `point`, kept positive by that of the squared terms."""
        expected = np.abs(self._rows @ monomials(point)) + 1e-300
        scores = self._rows @ monomial_gradient(point).T / expected[:, None]
        information = (scores.T * self._counts) @ np.clip(scores, -1e100, 1e100)
        rate = np.abs(self._form[0, 1:]) ** 2 / self._allowed_excess
        floor = np.abs(np.diag(self._form)[1:]) / np.sqrt(self._allowed_excess) + rate
        floor += 1e-6 * np.diag(information)
        return np.asarray(information + np.diag(np.where(floor > 0, floor, 1.0)))

    def _dips(self, centre: Floats, axes: Floats, free: Bools) -> Floats:
        offsets, neighbours = _grid(len(axes))
        points = np.tile(centre, (len(offsets), 1))
        points[:, free] += offsets @ axes.T
        terms = monomials(points)
        # Single precision is several times faster, and enough for a few thousand events.
        kind = np.float32 if self._observed < 5000 else np.float64
        expected = (terms @ self._rows.T).astype(kind, copy=False)
        np.log(np.clip(expected, 1e-37, 1e37, out=expected), out=expected)
        total = np.maximum(terms @ self._total, 1e-300)
        shape = self._observed * np.log(total) - expected @ self._counts.astype(kind)
        rate = total - self._observed * np.log(total)
        found = []
        for weight in self._rate_weights:
            height = shape + weight * rate
            dips = np.flatnonzero(height <= height[neighbours].min(axis=0))
            found += list(dips[np.argsort(height[dips], kind="stable")][:_MOST_STARTS])
        return points[list(dict.fromkeys(found)) or [len(points) // 2]]


def _pooled(rows: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Bound the scan's cost by adding up rows that depend on the couplings in nearly one way."""
    if len(rows) <= _MOST_ROWS:
        return rows, counts
    scale = np.abs(rows).mean(axis=0)
    shapes = rows / np.where(scale > 0, scale, 1.0)
    sizes = np.linalg.norm(shapes, axis=1)[:, None] + 1e-300
    points = np.array((shapes / sizes).T, order="C")
    cell = nearest_two(points, kmeans(points, counts, 512)).first
    merged = np.array([np.bincount(cell, column * counts) for column in (rows / sizes).T]).T
    totals = np.asarray(np.bincount(cell, counts), dtype=np.float64)
    return merged.astype(np.float64)[totals > 0], totals[totals > 0]


def _axes(form: Floats) -> Floats:
    """Columns that take the unit ball to the ellipsoid x^T form x <= 1."""
    scale = np.sqrt(np.diag(form))
    strengths, vectors = np.linalg.eigh(form / np.outer(scale, scale))
    return np.asarray(vectors / np.sqrt(np.maximum(strengths, 1e-4)) @ vectors.T / scale[:, None])


@cache
def _grid(dimensions: int) -> tuple[Floats, Ints]:
    """Points in [-1, 1]^d, denser in the middle, and their neighbours as (neighbour, point)."""
    if dimensions not in _POINTS_PER_AXIS:
        from scipy.spatial import KDTree

        rng = np.random.default_rng(0)
        points = rng.normal(size=(_SCATTERED_POINTS, dimensions))
        points *= (rng.random(len(points)) ** 2 / np.linalg.norm(points, axis=1))[:, None]
        return points, KDTree(points).query(points, k=2 * dimensions + 1)[1].T
    count = _POINTS_PER_AXIS[dimensions]
    index = np.indices((count,) * dimensions).reshape(dimensions, -1)
    moves = np.indices((3,) * dimensions).reshape(dimensions, -1, 1) - 1
    neighbours = np.ravel_multi_index(tuple(index[:, None] + moves), (count,) * dimensions, "clip")
    line = np.sinh(np.linspace(-1.5, 1.5, count)) / np.sinh(1.5)
    return line[index.T], np.asarray(neighbours)
