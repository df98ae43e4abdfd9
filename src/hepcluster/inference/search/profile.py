"""The profile likelihood: scans, intervals and regions."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from scipy.special import chdtri

from hepcluster._support.arrays import Floats
from hepcluster._support.checks import finite_number
from hepcluster.errors import InputError
from hepcluster.inference.search.minimise import Minimiser, Solution

Interval: TypeAlias = list[tuple[float, float]]

_FARTHEST_SIGMAS = 1e4
_POINTS_BETWEEN_MINIMA = 12


def checked_level(cl: float) -> float:
    if not 0 < finite_number(cl, "cl") < 1:
        raise InputError(f"cl must lie between 0 and 1, as 0.95 does, not be {cl:g}.")
    return float(cl)


def threshold(cl: float, dimensions: int) -> float:
    """The rise in -2 ln L that bounds a region of this level, by Wilks' theorem."""
    return float(chdtri(dimensions, 1 - checked_level(cl)))


class Profile:
    """-2 ln(L / L_max) as a function of some parameters, minimised over all the others."""

    def __init__(self, minimiser: Minimiser, solution: Solution, positions: Sequence[int]) -> None:
        self._minimiser, self._solution, self._positions = minimiser, solution, list(positions)
        self._fixed = np.isin(np.arange(len(solution.best.position)), positions)

    def __call__(self, *values: float) -> float:
        ordered = np.array(values, dtype=np.float64)[np.argsort(self._positions)]
        guesses = [minimum.position for minimum in self._solution.minima]
        lowest = self._minimiser.profile(self._fixed, ordered, guesses)
        return lowest.value - self._solution.best.value

    def on_grid(self, *axes: Floats) -> Floats:
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        return np.apply_along_axis(lambda point: self(*point), -1, points)

    def below(
        self, level: float | Callable[[float], float], also_at: Sequence[float] = ()
    ) -> Interval:
        """Where the profile of one parameter is below a level, which may vary along it.

        Every piece holds a minimum or one of the points `also_at`, so the search goes out from
        those. An end that is not found is infinite.
        """
        from scipy.optimize import brentq, minimize_scalar

        (position,) = self._positions
        sigma = float(np.sqrt(self._solution.covariance[position, position]))

        @cache
        def excess(x: float) -> float:
            return min(self(x), 1e30) - (level(x) if callable(level) else level)

        minima = sorted(float(minimum.position[position]) for minimum in self._solution.minima)
        nodes = [*minima, *map(float, also_at)]
        for low, high in pairwise(minima):
            between = np.linspace(low, high, _POINTS_BETWEEN_MINIMA + 2).tolist()
            top = max(range(1, len(between) - 1), key=lambda i: excess(between[i]))
            bounds = between[top - 1], between[top + 1]
            if excess(between[top]) < 0:  # The ridge may still cross the level between two points.
                ridge = minimize_scalar(lambda x: -excess(x), bounds=bounds, method="bounded")
                between.append(float(ridge.x))
            nodes += between
        for direction, edge in ((-1, min(nodes)), (1, max(nodes))):
            step = sigma / 2
            while excess(edge) < 0 and step < _FARTHEST_SIGMAS * sigma:
                edge, step = edge + direction * step, 1.5 * step
                nodes.append(edge)
        nodes = sorted(set(nodes))
        ends = [-np.inf] if excess(nodes[0]) < 0 else []
        for low, high in pairwise(nodes):
            if (excess(low) < 0) != (excess(high) < 0):
                ends.append(float(brentq(excess, low, high, xtol=1e-5 * sigma)))
        ends += [np.inf] if excess(nodes[-1]) < 0 else []
        return list(zip(ends[::2], ends[1::2], strict=True))


def covering(interval: Interval, points: int, centre: float, sigma: float) -> Floats:
    """An axis with this many points on each piece of an interval, and a margin around them."""
    parts = []
    for low, high in interval:
        low = low if np.isfinite(low) else min(centre, high) - 10 * sigma
        high = high if np.isfinite(high) else max(centre, low) + 10 * sigma
        margin = 0.06 * (high - low)
        parts.append(np.linspace(low - margin, high + margin, points))
    return np.unique(np.concatenate(parts))


def refined(
    x: Floats, y: Floats, heights: Floats, factor: int = 4
) -> tuple[Floats, Floats, Floats]:
    """A finer grid by piecewise cubic interpolation, which never overshoots near a steep wall."""
    from scipy.interpolate import Akima1DInterpolator

    def finer(axis: Floats) -> Floats:
        steps = np.linspace(0, len(axis) - 1, factor * (len(axis) - 1) + 1)
        return np.asarray(np.interp(steps, np.arange(len(axis)), axis))

    values = np.minimum(heights, 1e6)
    for dimension, axis in enumerate((x, y)):
        values = Akima1DInterpolator(axis, values, axis=dimension)(finer(axis))
    return finer(x), finer(y), values


def outlines(x: Floats, y: Floats, heights: Floats, level: float) -> list[Floats]:
    """The curves on which `heights`, of shape (x, y), equal `level`, each of shape (points, 2)."""
    from contourpy import contour_generator

    lines = contour_generator(x, y, heights.T, line_type="Separate").lines(level)
    return [np.asarray(line, dtype=np.float64) for line in lines]
