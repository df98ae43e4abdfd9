"""The profile likelihood: scans, intervals and regions."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import chdtri

from hepcluster._support.arrays import Floats
from hepcluster._support.checks import finite_number
from hepcluster.errors import InputError
from hepcluster.inference.search.landscape import Descent
from hepcluster.inference.search.minimise import EQUAL_DEPTH, Minimiser, Point, Solution

Interval: TypeAlias = list[tuple[float, float]]
Level: TypeAlias = Callable[[float], float]

# In -2 ln L: where the descents along a walk stop, and how near the level an end lies.
_TOLERANCE, _CLOSE = 1e-5, 1e-5
# Steps grow, but near another minimum they stay short enough to meet the ridge before it.
_GROWTH, _STEPS_TO_A_STOP, _SHORTEST_STEP = 1.5, 4, 0.25
# No step is longer than this share of the way from 0, or of the step that doubles the rate.
_LONGEST_STEP = 0.4
# In -2 ln L above the level: a step that lands this high is tried again.
_SURPRISE = 10.0
# Directions that are weaker than this share of the stiffest do not take part in a prediction.
_STIFF = 1e-8
_MOST_BRANCHES, _MOST_ATTEMPTS, _HALVINGS_OF_A_RIDGE = 50, 80, 8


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
        if self._fixed.all():
            point = np.array(values)[np.argsort(self._positions)]
            return self._minimiser.likelihood(point) - self._solution.best.value
        return self.lowest(*values).value - self._solution.best.value

    def lowest(self, *values: float) -> Descent:
        """The best point at which the parameters have these values."""
        ordered = np.array(values, dtype=np.float64)[np.argsort(self._positions)]
        guesses = [minimum.position for minimum in self._solution.minima]
        return self._minimiser.profile(self._fixed, ordered, guesses)

    def on_grid(self, *axes: Floats) -> Floats:
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        return np.apply_along_axis(lambda point: self(*point), -1, points)

    def below(self, level: float | Level, also_at: Sequence[float] = ()) -> Interval:
        """Where the profile of one parameter is below a level, which may vary along it.

        Every piece holds a minimum or one of the points `also_at`, or reaches to infinity, so the
        search goes out from those. An end that is not found is infinite.
        """
        (position,) = self._positions
        height = level if callable(level) else lambda _: level
        if self._minimiser.likelihood.free_rates.any():  # A piece can then lie around infinity.
            also_at = [
                *also_at,
                *_farthest(self._minimiser, self._solution, position) * np.array([-1, 1]),
            ]
        seeds = [*self._solution.minima, *(Point(*self.lowest(x)[:2]) for x in also_at)]
        lowest = self._solution.best.value
        seeds = [seed for seed in seeds if seed.value - lowest < height(seed.position[position])]
        stops = [float(seed.position[position]) for seed in seeds]
        walk = _Walk(self._minimiser, self._solution, position, height, stops)
        pieces: Interval = []
        for seed, x in zip(seeds, stops, strict=True):
            if not any(low <= x <= high for low, high in pieces):
                pieces.append((walk.end(seed, -1), walk.end(seed, 1)))
        return _joined(pieces)


def _farthest(minimiser: Minimiser, solution: Solution, position: int) -> float:
    """A profile that is still below the level here counts as open."""
    reach = max(abs(minimum.position[position]) for minimum in solution.minima)
    return float(reach + minimiser.scales.limits[position])


def _joined(pieces: Interval) -> Interval:
    joined: Interval = []
    for low, high in sorted(pieces):
        if joined and low <= joined[-1][1]:
            low, high = joined[-1][0], max(high, joined.pop()[1])
        joined.append((low, high))
    return joined


class _Station(NamedTuple):
    """A point on a branch of the profile: its rise above the minimum, and its slope outwards."""

    x: float
    rise: float
    slope: float
    run: Descent


class _Walk:
    """Follows one branch of a profile outwards until it reaches the level.

    There a search of all other parameters looks for a lower branch, and if there is one, the walk
    goes on along that. `stops` are other points below the level, which may lie behind a ridge.
    """

    def __init__(
        self,
        minimiser: Minimiser,
        solution: Solution,
        position: int,
        level: Level,
        stops: Sequence[float],
    ) -> None:
        self._minimiser, self._solution, self._position = minimiser, solution, position
        self._level, self._stops = level, np.array(stops)
        self._fixed = np.arange(len(solution.best.position)) == position
        scales, variance = minimiser.scales, solution.covariance[position, position]
        self._sigma = float(np.fmin(np.sqrt(abs(variance)), scales.units[position]))
        self._unit, self._farthest = (
            scales.units[position],
            _farthest(minimiser, solution, position),
        )

    def end(self, seed: Point, side: int) -> float:
        self._side = side
        here = self._station(self._minimiser.descend(seed.position, self._fixed, _TOLERANCE))
        for _ in range(_MOST_BRANCHES):
            if (reached := self._to_level(here)) is None:
                return side * np.inf
            starts = [reached.run.position, *(m.position.copy() for m in self._solution.minima)]
            for start in starts:
                start[self._position] = reached.x
            here = self._station(self._minimiser.lowest_beside([reached.run], self._fixed, starts))
            if self._excess(here) > -EQUAL_DEPTH:
                return float(here.x)
        return side * np.inf

    def _to_level(self, inner: _Station) -> _Station | None:
        """Where this branch first reaches the level, or None if it never does."""
        longest = self._sigma * np.sqrt(max(self._level(inner.x), 1.0))
        while inner.x * self._side < self._farthest:
            ahead, shortest = (self._stops - inner.x) * self._side, self._sigma * _SHORTEST_STEP
            to_stop = max(ahead[ahead > shortest].min(initial=np.inf) / _STEPS_TO_A_STOP, shortest)
            step = min(longest, to_stop, _LONGEST_STEP * max(self._unit, abs(inner.x)))
            outer = self._at(inner.x + self._side * min(step, self._distance(inner)), inner)
            if self._excess(outer) < 0 and outer.slope * step < -_CLOSE < inner.slope * step:
                ridge = self._ridge(inner, outer)
                outer = ridge if self._excess(ridge) > 0 else outer
            if self._excess(outer) > -_CLOSE:
                return self._crossing(inner, outer)
            inner, longest = outer, longest * _GROWTH if step == longest else longest
        return None

    def _ridge(self, inner: _Station, outer: _Station) -> _Station:
        """A point between that is above the level, or else the top."""
        for _ in range(_HALVINGS_OF_A_RIDGE):
            middle = self._at((inner.x + outer.x) / 2, inner)
            if self._excess(middle) > 0:
                break
            inner, outer = (middle, outer) if middle.slope > 0 else (inner, middle)
        return middle

    def _crossing(self, inner: _Station, outer: _Station) -> _Station:
        """By Newton's method, or by halving where that leaves the bracket."""
        last = outer
        for attempt in range(_MOST_ATTEMPTS):
            if abs(self._excess(last)) < _CLOSE:
                return last
            if abs(outer.x - inner.x) < _CLOSE * self._sigma:
                break
            x = last.x + self._side * self._distance(last)
            if not min(inner.x, outer.x) < x < max(inner.x, outer.x) or attempt % 4 == 3:
                x = (inner.x + outer.x) / 2
            last = self._at(x, last if self._excess(last) < 1 else inner)
            inner, outer = (last, outer) if self._excess(last) < 0 else (inner, last)
        return outer

    def _distance(self, station: _Station) -> float:
        """To the level, if the square root of the rise goes on straight, as for a parabola."""
        if not (station.slope > 0 and station.rise > _CLOSE):
            return np.inf
        root = math.sqrt(station.rise)
        return (math.sqrt(max(self._level(station.x), 0.0)) - root) * 2 * root / station.slope

    def _excess(self, station: _Station) -> float:
        return station.rise - self._level(station.x)

    def _at(self, x: float, near: _Station) -> _Station:
        """The other parameters start where the Hessian at a station nearby predicts them."""
        free, run, start = ~self._fixed, near.run, near.run.position.copy()
        steps = self._minimiser.scales.sigmas[free]
        bends = np.nan_to_num(run.hessian[np.ix_(free, free)] * np.outer(steps, steps))
        pulls = np.nan_to_num(run.hessian[free, self._position] * steps)
        start[free] -= steps * np.linalg.lstsq(bends, pulls, _STIFF)[0] * (x - near.x)
        start[self._position] = x
        found = self._station(self._minimiser.descend(start, self._fixed, _TOLERANCE))
        if self._excess(found) > _SURPRISE:  # The prediction may have left the valley.
            start = np.where(free, run.position, x)
            start = self._minimiser.landscape.with_rates(start, free)
            other = self._station(self._minimiser.descend(start, self._fixed, _TOLERANCE))
            found = min(found, other, key=lambda station: station.rise)
        return found

    def _station(self, run: Descent) -> _Station:
        slope = self._side * float(run.gradient[self._position])
        rise = run.value - self._solution.best.value
        return _Station(float(run.position[self._position]), rise, slope, run)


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
