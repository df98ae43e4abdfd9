"""The minima of many likelihoods that differ only in their counts and their constraints' centres.

They share one landscape, and each stage of the search runs for all of them in one call. Whatever
is not plain, such as a flat direction or a crowd of dips, is left to a `Minimiser` of its own.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hepcluster._support.arrays import Bools, Floats, Ints
from hepcluster.inference.likelihood.cost import BY_DIFFERENCES, VALUE_ONLY
from hepcluster.inference.likelihood.model import Likelihood
from hepcluster.inference.search import landscape, minimise
from hepcluster.inference.search.curvature import plain_covariances, saddles
from hepcluster.inference.search.descents import (
    Ends,
    Observations,
    Rules,
    descend_all,
    evaluate_all,
)
from hepcluster.inference.search.minimise import EQUAL_DEPTH, MOST_MINIMA, Minimiser

# In -2 ln L. A dip is only where an exact descent starts.
_DIP_TOLERANCE = 1e-3
# With more rivals of the lowest dip than this, others may hide among them.
_MOST_RIVALS = 1
# How often the search goes on from a new lowest dip.
_MOST_MOVES = 3


class Solutions(NamedTuple):
    """A row for each experiment. `minima` has its positions, best first, and NaN after the last.

    `sound` says that the fit converged where every bin with data can expect some.
    """

    minima: Floats
    values: Floats
    covariances: Floats
    sound: Bools

    @property
    def best(self) -> Floats:
        return self.minima[:, 0]


class ManyMinimiser:
    """For experiments around `truth`, a point of `typical`, whose counts are their mean."""

    def __init__(self, typical: Likelihood, truth: Floats) -> None:
        self.likelihood, self._truth, self._size = typical, truth, len(typical.couplings)
        self._one = Minimiser(typical, truth)
        self._landscape, self._scales = self._one.landscape, self._one.scales
        self._starts: dict[bytes, Floats] = {}
        # A large likelihood has a landscape of pooled rows, and its time goes into the kernels.
        rows = len(self._landscape.stack.counts)
        self._can_share = self._one.is_cheap and rows == len(typical.stack.counts)

    def solve(self, seen: Observations) -> Solutions:
        """As `Minimiser.solve`."""
        count, size = len(seen.counts), len(self._truth)
        found = Solutions(
            np.full((count, MOST_MINIMA, size), np.nan),
            np.empty(count),
            np.empty((count, size, size)),
            np.ones(count, np.bool_),
        )
        plain = self._solve_together(seen, found) if self._can_share else ~found.sound
        for number, minimiser in self._alone(seen, ~plain):
            solution = minimiser.solve()
            found.minima[number] = np.nan
            found.minima[number, : len(solution.minima)] = [x.position for x in solution.minima]
            found.values[number] = solution.best.value
            found.covariances[number] = solution.covariance
            is_positive = minimiser.likelihood.is_positive(solution.best.position)
            found.sound[number] = solution.converged and is_positive
        return found

    def profile(self, seen: Observations, fixed: Bools, guesses: Floats) -> Floats:
        """As `Minimiser.profile`, with the `fixed` parameters at the truth: the lowest values."""
        values, plain = np.full(len(guesses), np.nan), np.zeros(len(guesses), np.bool_)
        if self._can_share:
            starts = np.where(fixed & ~np.isnan(guesses), self._truth, guesses)
            ends, plain = self._search(seen, ~fixed, starts)
            values = ends.values[:, 0].copy()
        for number, minimiser in self._alone(seen, ~plain & np.isfinite(guesses[:, 0]).all(1)):
            own = guesses[number][~np.isnan(guesses[number, :, 0])]
            values[number] = minimiser.profile(fixed, self._truth[fixed], own).value
        return values

    def _alone(self, seen: Observations, chosen: Bools) -> Iterator[tuple[int, Minimiser]]:
        for number in np.flatnonzero(chosen).tolist():
            own = self.likelihood.with_counts(seen.counts[number], seen.centres[number])
            yield number, Minimiser(own)

    def _solve_together(self, seen: Observations, found: Solutions) -> Bools:
        """Fill in `found`, and return the experiments for which it is right."""
        free = np.ones(len(self._truth), np.bool_)
        ends, plain = self._search(seen, free, np.tile(self._truth, (len(seen.counts), 1, 1)))
        places = self._distinct(seen, ends)
        rows = np.arange(len(places))[:, None]
        found.minima[:] = np.where(places[..., None] < 0, np.nan, ends.positions[rows, places])
        found.values[:] = ends.values[rows, places][:, 0]
        best = np.where(plain[:, None], found.best, self._truth)
        hessians = evaluate_all(self.likelihood.stack, seen, best, BY_DIFFERENCES)[1]
        found.covariances[:] = plain_covariances(hessians, self._scales, self._size)
        plain &= np.isfinite(found.covariances).all(axis=(1, 2))
        return plain & self.likelihood.expects_data(best, seen.counts)

    def _search(self, seen: Observations, free: Bools, guesses: Floats) -> tuple[Ends, Bools]:
        """The ends of exact descents, and for which experiments the lowest can be trusted."""
        count, size = len(guesses), len(free)
        ends, plain = Ends.none(count, MOST_MINIMA, size), np.ones(count, np.bool_)
        exact = self._rules(free, minimise.TOLERANCE, minimise.MOST_STEPS, minimise.SAME_POINT, 0.0)
        if free[: self._size].any():
            dips, plain = self._dips(seen, free, guesses)
            starts = np.where(plain[:, None, None], dips.positions, np.nan)
            exact = exact._replace(rates=exact.rates[:0], hopeless=self._one.hopeless_rise)
            descend_all(self.likelihood.stack, seen, starts, exact, ends)
            # The landscape can smooth over a shallow ridge.
            descend_all(self.likelihood.stack, seen, self._along_valley(ends, free), exact, ends)
        else:
            descend_all(self.likelihood.stack, seen, guesses, exact, ends)
        return ends, plain & (ends.gains[:, 0] < minimise.CONVERGED)

    def _dips(self, seen: Observations, free: Bools, guesses: Floats) -> tuple[Ends, Bools]:
        """As `Landscape.dips`, but for its random hops."""
        count, stack = len(guesses), self._landscape.stack
        dips = Ends.none(count, MOST_MINIMA, len(free))
        rules = self._rules(
            free, _DIP_TOLERANCE, landscape.MOST_STEPS, landscape.SAME_DIP, landscape.CLOSE_SIGMAS
        )
        descend_all(stack, seen, guesses, rules, dips)
        if (key := free.tobytes()) not in self._starts:
            self._starts[key] = self._one.starts_around(self._truth, free)
        shared = self._starts[key]
        descend_all(stack, seen, np.tile(shared, (count, 1, 1)), rules, dips)
        before = np.full(count, np.inf)
        for _ in range(_MOST_MOVES):
            moved, before = dips.values[:, 0] < before, dips.values[:, 0].copy()
            # Near the truth, its own mirror images have served.
            offsets = np.abs((dips.positions[:, 0] - self._truth) / self._scales.units)
            moved &= offsets[:, : self._size].max(axis=1) > minimise.NEAR_UNITS
            if moved.any():
                images = self._landscape.mirror_images(dips.positions[:, 0], free)
                starts = np.hstack([images, self._along_valley(dips, free)])
                descend_all(
                    stack, seen, np.where(moved[:, None, None], starts, np.nan), rules, dips
                )
        lowest = dips.values[:, 0]
        rivals = (dips.values[:, 1:] < lowest[:, None] + landscape.RIVAL).sum(axis=1)
        return dips, np.isfinite(lowest) & (lowest == before) & (rivals <= _MOST_RIVALS)

    def _rules(self, free: Bools, tolerance: float, steps: int, same: float, close: float) -> Rules:
        moving, rates = np.flatnonzero(free), np.flatnonzero(free & self.likelihood.free_rates)
        sigmas, units = self._scales.sigmas, self._scales.units
        limits = self._scales.limits[: self._size]
        return Rules(moving, rates, sigmas, units, tolerance, steps, same, close, limits, np.inf)

    def _along_valley(self, ends: Ends, free: Bools) -> Floats:
        return self._landscape.along_valleys(ends.positions[:, 0], ends.hessians[:, 0], free)

    def _distinct(self, seen: Observations, ends: Ends) -> Ints:
        """The places of each experiment's minima, in the order of `Minimiser.solve`, then -1."""
        places = np.full(ends.values.shape, -1)
        places[:, 0] = 0
        several = np.flatnonzero(np.isfinite(ends.values[:, 1]))
        usable = ends.gains[several] < minimise.CONVERGED
        usable &= ~self._one.has_stalled(ends.positions[several], ends.gains[several])
        usable[usable] = ~saddles(ends.hessians[several][usable], self._scales)
        usable[:, 0] = True
        pairs = []
        for number, own in zip(several.tolist(), usable, strict=True):
            order, values = np.flatnonzero(own).tolist(), ends.values[number]
            level = [place for place in order if values[place] <= values[0] + EQUAL_DEPTH]
            if len(level) > 1:
                distances = {p: self._one.distance(ends.positions[number, p]) for p in level}
                order[: len(level)] = sorted(level, key=distances.__getitem__)
            places[number, : len(order)] = order
            pairs += [(number, i, j) for j in range(len(order)) for i in range(j)]
        numbers, first, second = np.reshape(np.array(pairs, np.int64), (-1, 3)).T
        joined = self._joined(seen, ends, numbers, places[numbers, first], places[numbers, second])
        for number, i, j in zip(numbers[joined], first[joined], second[joined], strict=True):
            if places[number, i] >= 0:
                places[number, j] = -1
        return np.take_along_axis(places, np.argsort(places < 0, axis=1, kind="stable"), axis=1)

    def _joined(
        self, seen: Observations, ends: Ends, numbers: Ints, known: Ints, other: Ints
    ) -> Bools:
        """For pairs of ends, whether no ridge parts them."""
        top = np.maximum(ends.values[numbers, known], ends.values[numbers, other])
        start = ends.positions[numbers, other]
        step, joined = ends.positions[numbers, known] - start, np.ones(len(top), np.bool_)
        for share in minimise.RIDGE_SHARES:
            own, points = seen.taken(numbers[joined]), (start + share * step)[joined]
            values = evaluate_all(self.likelihood.stack, own, points, VALUE_ONLY)[0]
            joined[joined] = values <= top[joined] + minimise.LOWEST_RIDGE
        return joined
