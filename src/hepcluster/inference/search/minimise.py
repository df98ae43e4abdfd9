"""The minima of a likelihood: the dips of its `Landscape`, each followed further down."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hepcluster._support.arrays import Bools, Floats
from hepcluster.inference.likelihood.model import Likelihood
from hepcluster.inference.search.curvature import Curvature, curvature_at, is_saddle
from hepcluster.inference.search.descents import APPROACH
from hepcluster.inference.search.landscape import Descent, Landscape
from hepcluster.inference.search.scales import Scales

# All in -2 ln L: where a descent stops; what it may have left to gain and count as converged;
# minima that count as equally deep; and points that count as one.
TOLERANCE, CONVERGED, EQUAL_DEPTH, SAME_POINT = 1e-9, 1e-3, 1e-3, 1e-2
MOST_STEPS = 300
MOST_MINIMA = 12
_MOST_DIPS_IN_PROFILE = 4
# Scattered starts: this many, and as many again for every two free couplings, up to the limit.
_SCATTERED, _MOST_SCATTERED = 6, 48
# With more numbers than this in its sums and moments, a likelihood is followed down only from
# the dips that lie within this much of the lowest.
_MOST_CHEAP_NUMBERS, _COSTLY_MARGIN = 2_000_000, 16.0
# The most rounds of random hops, in a fit and at one point of a profile.
_ROUNDS, _PROFILE_ROUNDS = 16, 8
# Within this share of the step that doubles the rate, the first landscape's errors still hold.
NEAR_UNITS = 0.3
# Where a rate floats, a valley can lead to infinite couplings, and is slow to follow. Beyond the
# limits, the linear terms change the shapes by about 1%. So it is given up there if it lies this
# much above the lowest point, and more by this share of the number of events.
_HOPELESS_RISE, _HOPELESS_SHARE = 50.0, 0.01
# From so many of the steps that double the rate, the squares of the couplings rule the bins.
_FAR_UNITS = 10.0
# Steps along a flat valley, towards the Standard Model.
_MOST_SLIDES = 20
# Where between two points a ridge is looked for, and how high it must be.
RIDGE_SHARES, LOWEST_RIDGE = (0.5, 0.25, 0.125, 0.03, 0.75), EQUAL_DEPTH / 10


class Point(NamedTuple):
    """All parameters, couplings first, and -2 ln L there."""

    position: Floats
    value: float


@dataclass(frozen=True)
class Solution:
    """The minima, lowest first, and the shape of the lowest."""

    minima: tuple[Point, ...]
    curvature: Curvature
    converged: bool
    positive_covariance: bool

    @property
    def best(self) -> Point:
        return self.minima[0]

    @property
    def covariance(self) -> Floats:
        return self.curvature.covariance


class Minimiser:
    """Minimises one likelihood, over all its parameters or with some of them fixed.

    `reference` is the best point, if that is known already.
    """

    def __init__(self, likelihood: Likelihood, reference: Floats | None = None) -> None:
        self.likelihood, self.scales = likelihood, Scales.of(likelihood)
        self._size = len(likelihood.couplings)
        self._all = np.ones(len(likelihood.parameters), np.bool_)
        known = reference is not None and np.isfinite(reference).all()
        start = reference if known and reference is not None else likelihood.centres
        self.landscape = Landscape(likelihood, self.scales, start)
        stack = likelihood.stack
        self.is_cheap = stack.sums.size + stack.moments.size < _MOST_CHEAP_NUMBERS
        events = sum(channel.counts.sum() for channel in likelihood.channels)
        floats = likelihood.free_rates.any()
        self.hopeless_rise = _HOPELESS_RISE + _HOPELESS_SHARE * events if floats else np.inf

    def solve(self) -> Solution:
        """Among minima of equal depth, the one nearest the Standard Model comes first."""
        runs = self._search()
        lowest = min(run.value for run in runs)
        runs.sort(
            key=lambda run: (
                (0, *self.distance(run.position))
                if run.value <= lowest + EQUAL_DEPTH and _converged(run)
                else (1, run.value)
            )
        )
        best, curvature = self._along_flat_directions(runs[0])
        kept = [best]
        for run in runs[1:]:
            has_arrived = _converged(run) and not self.has_stalled(run.position, run.gain)
            is_minimum = has_arrived and not is_saddle(run, self.scales)
            if is_minimum and not any(self._same_minimum(known, run) for known in kept):
                kept.append(run)
        minima = tuple(Point(run.position, run.value) for run in kept[:MOST_MINIMA])
        positive = bool(np.isfinite(curvature.covariance[: self._size, : self._size]).all())
        return Solution(minima, curvature, _converged(best), positive)

    def descend(
        self, start: Floats, fixed: Bools | None = None, tolerance: float = TOLERANCE
    ) -> Descent:
        """To the nearest minimum."""
        free = self._all if fixed is None else ~fixed
        sigmas = self.scales.sigmas_at(start[: self._size])
        return Descent.run(self.likelihood.stack, start, free, sigmas, tolerance, MOST_STEPS)

    def profile(self, fixed: Bools, values: Floats, guesses: Iterable[Floats]) -> Descent:
        """The lowest point at which the `fixed` parameters have these values."""
        starts = [np.array(guess) for guess in guesses]
        held, own = fixed[: self._size], starts[0][: self._size] / self.scales.units[: self._size]
        if self.likelihood.free_rates.any() and not held.all() and own[held].any():
            # Far out, a free rate leaves only the couplings' ratios to matter.
            wanted = (values / self.scales.units[fixed])[: held.sum()]
            starts.append(starts[0].copy())
            starts[-1][: self._size] *= wanted @ own[held] / (own[held] @ own[held])
        for start in starts:
            start[fixed] = values
            start[:] = self.landscape.with_rates(start, ~fixed)
        runs = [self.descend(start, fixed) for start in starts[: None if self.is_cheap else 1]]
        return self.lowest_beside(runs, fixed, starts)

    def lowest_beside(
        self, runs: Sequence[Descent], fixed: Bools, starts: Sequence[Floats] = ()
    ) -> Descent:
        """The lowest of these descents, and of any other minimum with the same `fixed` values."""
        if (count := int((~fixed[: self._size]).sum())) > 0:
            known = [self.landscape.descend(run.position, ~fixed) for run in runs]
            guesses = [dip.position for dip in known] + list(starts[len(runs) :])
            dips = self.landscape.dips(guesses, ~fixed, _scattered(count) // 2, _PROFILE_ROUNDS)
            new = self._promising(dips, known, _MOST_DIPS_IN_PROFILE)
            runs = self._followed(runs, new, ~fixed)
        return min(runs, key=lambda run: run.value)

    def with_free_rate(self, solution: Solution) -> tuple[float, float]:
        """The best factor on all rates, and -2 ln L with it, as found from the known minima."""
        stack = self.likelihood.stack
        powers = np.where(stack.term_counts > 0, 2.0, 1.0)  # Variances scale with its square.
        freed = stack._replace(
            centres=np.append(stack.centres, 0.0),
            constrained=np.append(stack.constrained, 0.0),
            log_factors=np.column_stack([stack.log_factors, powers]),
        )
        starts = [np.append(solution.best.position, 0.0)]
        if self.is_cheap:
            starts += [np.append(minimum.position, 0.0) for minimum in solution.minima[1:3]]
            starts.append(np.append(self.likelihood.centres, np.log(self.scales.excess)))
        free, sigmas = np.append(self._all, True), np.append(self.scales.sigmas, 1.0)
        runs = (Descent.run(freed, x, free, sigmas, SAME_POINT, MOST_STEPS) for x in starts)
        best = min(runs, key=lambda run: run.value)
        return float(np.exp(best.position[-1])), best.value

    def starts_around(self, point: Floats, free: Bools) -> Floats:
        """Starts for likelihoods much like this one: its dips, and where others may form."""
        count = _scattered(int(free[: self._size].sum())) // (1 if free.all() else 2)
        guesses = [point, np.where(free, self.likelihood.centres, point)]
        dips = self.landscape.dips(guesses, free, count, _ROUNDS)[:MOST_MINIMA]
        others = [
            guesses[1],
            *self.landscape.scattered(point, free, count),
            *self.landscape.mirror_images(point, free),
        ]
        doubtful = self.landscape.undecided(others, dips, free)
        starts = [*(dip.position for dip in dips), *doubtful]
        if self.hopeless_rise < np.inf:
            ends = [self.landscape.descend(start, free) for start in starts]
            pairs = zip(starts, ends, strict=True)
            starts = [start for start, end in pairs if not self._runs_off(end, ends, free)]
        return np.reshape(starts, (-1, len(point)))

    def _search(self) -> list[Descent]:
        """Search the landscape, and again once it has the errors of the best point."""
        likelihood = self.likelihood
        origin = self.landscape.with_rates(likelihood.centres, self._all)
        dips = self.landscape.dips([origin], self._all, _scattered(self._size), _ROUNDS)
        runs = self._followed([], self._promising(dips, [], MOST_MINIMA), self._all)
        if self.is_cheap or not runs:
            runs.append(self.descend(origin))
        best = min(runs, key=lambda run: run.value)
        is_near = np.abs(best.position / self.scales.units)[: self._size].max() < NEAR_UNITS
        if not np.isfinite(best.value) or (is_near and not self.landscape.feels_simulation_error):
            return runs
        before, self.landscape = self.landscape, Landscape(likelihood, self.scales, best.position)
        if self.landscape.differs_from(before):
            known = [self.landscape.descend(run.position, self._all) for run in runs]
            dips = self.landscape.dips(
                [x.position for x in known], self._all, _scattered(self._size), _ROUNDS
            )
            runs = self._followed(runs, self._promising(dips, known, MOST_MINIMA), self._all)
        if self.is_cheap:  # The landscape can smooth over a shallow ridge.
            best = min(runs, key=lambda run: run.value)
            runs += map(self.descend, self.landscape.along_valley(best, self._all))
        return runs

    def _followed(self, runs: Sequence[Descent], dips: list[Descent], free: Bools) -> list[Descent]:
        """The `runs`, and exact descents from those dips that do not run off."""
        found = list(runs)
        for dip in dips:
            is_lost = self._is_beyond(dip, free) and self._runs_off(
                self.descend(dip.position, ~free, APPROACH), found, free
            )
            if not is_lost:
                found.append(self.descend(dip.position, ~free))
        return found

    def has_stalled(self, positions: Floats, gains: Floats | float) -> Bools:
        """Whether descents ran out of steps on the slope to or from infinite couplings.

        Where a rate floats, that flattens as 1 / distance, and so passes for converged.
        """
        stretches = np.abs(positions / self.scales.units)[..., : self._size].max(axis=-1)
        floats = self.likelihood.free_rates.any()
        return np.asarray(floats & (stretches > _FAR_UNITS) & (gains >= TOLERANCE))

    def _is_beyond(self, run: Descent, free: Bools) -> bool:
        return bool((free & (np.abs(run.position) > self.scales.limits))[: self._size].any())

    def _runs_off(self, run: Descent, others: Sequence[Descent], free: Bools) -> bool:
        lowest = min((other.value for other in others), default=np.inf)
        return self._is_beyond(run, free) and lowest + self.hopeless_rise < run.value < np.inf

    def _promising(self, dips: list[Descent], known: list[Descent], most: int) -> list[Descent]:
        return [
            dip
            for dip in dips[:most]
            if (self.is_cheap or dip.value < dips[0].value + _COSTLY_MARGIN)
            and not any(other.is_near(dip, SAME_POINT) for other in known)
        ]

    def distance(self, position: Floats) -> tuple[float, float]:
        """From the Standard Model. Of two mirror images, the positive one counts as nearer."""
        couplings = (position / self.scales.units)[: self._size]
        return float(f"{np.linalg.norm(couplings):.3g}"), -float(couplings.sum())

    def _along_flat_directions(self, best: Descent) -> tuple[Descent, Curvature]:
        """The point of a flat valley that is nearest the Standard Model, and its shape."""
        curvature = curvature_at(best, self.likelihood, self.scales, self.descend)
        if not len(curvature.flat):
            return best, curvature
        start, units = best, self.scales.units[: self._size]
        for _ in range(_MOST_SLIDES if self.is_cheap else 1):
            flat = curvature.flat_at(best, self.scales)
            offset = best.position[: self._size] / units
            step = np.linalg.lstsq((flat[:, : self._size] / units).T, offset, 1e-3)[0] @ flat
            moved = self.descend(best.position - step)
            nearer = self.distance(moved.position)[0] < self.distance(best.position)[0] - 1e-6
            if not (nearer and _converged(moved) and moved.value < start.value + EQUAL_DEPTH):
                break
            best = moved
        if best is not start:
            curvature = curvature_at(best, self.likelihood, self.scales, self.descend)
        return best, curvature

    def _same_minimum(self, known: Descent, run: Descent) -> bool:
        """Whether no ridge parts two points."""
        if known.is_near(run, SAME_POINT):
            return True
        top = max(known.value, run.value) + LOWEST_RIDGE
        step = known.position - run.position
        return all(self.likelihood(run.position + share * step) <= top for share in RIDGE_SHARES)


def _scattered(couplings: int) -> int:
    return min(_SCATTERED + _SCATTERED * couplings // 2, _MOST_SCATTERED)


def _converged(run: Descent) -> bool:
    return bool(np.isfinite(run.value) and run.gain < CONVERGED)
