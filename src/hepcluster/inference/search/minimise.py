"""Every minimum of a likelihood, by Minuit from each dip of a scan."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from iminuit import Minuit

from hepcluster._support.arrays import Bools, Floats
from hepcluster.inference.likelihood.model import Likelihood
from hepcluster.inference.search.scan import Landscape

# Minuit stops at an expected distance to the minimum of 0.002 times this, in -2 ln L.
_TOLERANCE = 1e-5
_CONVERGED_DISTANCE = 1e-3
_SAME_POINT_SIGMAS = 0.05
# Eigenvalues of the Hessian, once it has ones on its diagonal.
_FLAT, _NEARLY_FLAT = 1e-7, 1e-3
_NEWTON_STEPS = 6


class Point(NamedTuple):
    """All parameters, couplings first, and -2 ln L there."""

    position: Floats
    value: float


@dataclass(frozen=True)
class Solution:
    """The minima, lowest first, and what Minuit says of the lowest."""

    minima: tuple[Point, ...]
    covariance: Floats
    converged: bool
    positive_covariance: bool
    minuit: Minuit | None

    @property
    def best(self) -> Point:
        return self.minima[0]


class _Cost:
    """Minuit asks for value and gradient apart, at the same points; they are computed together."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood = likelihood
        self._last: tuple[bytes, tuple[float, Floats]] | None = None

    def _at(self, point: Floats) -> tuple[float, Floats]:
        point = np.asarray(point, dtype=np.float64)
        last, key = self._last, point.tobytes()
        if last is None or last[0] != key:
            self._last = last = key, self._likelihood.value_and_gradient(point)
        return last[1]

    def __call__(self, point: Floats) -> float:
        return self._at(point)[0]

    def gradient(self, point: Floats) -> Floats:
        return self._at(point)[1]


class Minimiser:
    """Minimises one likelihood, over all its parameters or with some of them fixed."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        self._landscape = Landscape(likelihood)
        self._couplings = len(likelihood.couplings)

    def solve(self) -> Solution:
        """Search widely, then again around the best point."""
        free = np.ones(self._couplings, dtype=np.bool_)
        nominal = self.likelihood.centres
        runs: list[Minuit] = []

        def descend_from(starts: Floats) -> None:
            for start in starts:
                if not any(self._in_basin(start, run) for run in runs):
                    run = self.descend(np.concatenate([start, nominal[self._couplings :]]))
                    runs.append(run)
            runs.sort(key=lambda run: _point(run).value)

        descend_from(self._landscape.wide_starts(nominal[: self._couplings], free))
        if np.isfinite(_point(runs[0]).value):
            descend_from(self._landscape.near_starts(self._coupling_part(runs[0]), free))
        return self._assess(runs[0], runs[1:])

    def _assess(self, minuit: Minuit, others: Iterable[Minuit]) -> Solution:
        """Minuit's own verdict is not enough: it can call a cost that is always NaN valid."""
        covariance, kept = self._covariance(_point(minuit).position), [minuit]
        for run in others:
            new = _converged(run) and not any(self._same_minimum(run, known) for known in kept)
            # A descent can also come to rest on a saddle.
            if new and np.isfinite(self._covariance(_point(run).position)).all():
                kept.append(run)
        positive = bool(np.isfinite(covariance).all())
        return Solution(tuple(map(_point, kept)), covariance, _converged(minuit), positive, minuit)

    def _covariance(self, point: Floats) -> Floats:
        """Twice the inverse Hessian, or NaN unless that is positive.

        HESSE is too coarse for that verdict: it gives finite errors along a flat valley. Just off
        the floor of a curved one the Hessian is positive too, so Newton steps go down to it first.
        """
        for _ in range(_NEWTON_STEPS if self.likelihood.measurements >= len(point) else 0):
            hessian = self._hessian(point)
            if not (np.isfinite(hessian).all() and (np.diag(hessian) > 0).all()):
                break
            scale = np.sqrt(np.diag(hessian))
            strengths, axes = np.linalg.eigh(hessian / np.outer(scale, scale))
            if strengths[0] < _FLAT:
                break
            axes, stiff = axes / scale[:, None], strengths > _NEARLY_FLAT
            slopes = self.likelihood.value_and_gradient(point)[1] @ axes[:, stiff]
            if stiff.all() or np.abs(slopes).max() < _FLAT / 100:
                return np.asarray(2 * axes / strengths @ axes.T)
            point = point - axes[:, stiff] @ (slopes / strengths[stiff])
        return np.full((len(point), len(point)), np.nan)

    def _hessian(self, point: Floats) -> Floats:
        """By central differences of the analytic gradient."""
        rows = []
        for step in np.diag(1e-4 * self._steps(point)):
            up, down = (self.likelihood.value_and_gradient(point + s)[1] for s in (step, -step))
            rows.append((up - down) / (2 * step.sum()))
        return np.asarray((rows + np.transpose(rows)) / 2)

    def _steps(self, point: Floats) -> Floats:
        steps = np.full(len(point), 0.1)
        steps[: self._couplings] = self._landscape.steps(point[: self._couplings])
        return np.where(np.isfinite(steps) & (steps > 0), steps, 1.0)

    def descend(self, start: Floats, fixed: Bools | None = None) -> Minuit:
        """Run MIGRAD to the nearest minimum."""
        cost = _Cost(self.likelihood)
        minuit = Minuit(cost, start, grad=cost.gradient, name=self.likelihood.parameters)
        minuit.errors = self._steps(start)
        minuit.errordef, minuit.tol, minuit.strategy = 1.0, _TOLERANCE, 0
        if fixed is not None:
            minuit.fixed = fixed
        minuit.migrad(iterate=2, use_simplex=False)
        minuit.strategy = 1
        if not _converged(minuit):
            minuit.migrad()
        return minuit

    def profile(self, fixed: Bools, values: Floats, guesses: Iterable[Floats]) -> Point:
        """The lowest point at which the `fixed` parameters have these values."""
        starts = [np.array(guess) for guess in guesses]
        for start in starts:
            start[fixed] = values
        if fixed.all():
            return Point(starts[0], self.likelihood(starts[0]))
        runs = [self.descend(start, fixed) for start in starts]
        free = ~fixed[: self._couplings]
        if free.any():
            for dip in self._landscape.wide_starts(starts[0][: self._couplings], free):
                if not any(self._in_basin(dip, run) for run in runs):
                    start = np.concatenate([dip, starts[0][self._couplings :]])
                    runs.append(self.descend(start, fixed))
        return min(map(_point, runs), key=lambda point: point.value)

    def _coupling_part(self, run: Minuit) -> Floats:
        return np.array(run.values)[: self._couplings]

    def _in_basin(self, start: Floats, run: Minuit) -> bool:
        """Whether the likelihood is convex on the line from `start` down to a known minimum."""
        known = _point(run)
        step = np.zeros(len(known.position))
        step[: self._couplings] = start - known.position[: self._couplings]
        slope = 0.0
        for fraction in (0.25, 0.5, 0.75, 1.0):
            value, gradient = self.likelihood.value_and_gradient(known.position + fraction * step)
            if not (value >= known.value - 1e-6 and gradient @ step >= slope - 1e-3):
                return False
            slope = float(gradient @ step)
        return True

    def _same_minimum(self, run: Minuit, known: Minuit) -> bool:
        """Whether no ridge parts two points."""
        one, other = _point(run), _point(known)
        distance = np.abs(one.position - other.position)
        if (distance <= _SAME_POINT_SIGMAS * np.array(known.errors)).all():
            return True
        between = np.linspace(one.position, other.position, 17)[1:-1]
        return max(map(self.likelihood, between)) <= max(one.value, other.value) + 1e-6


def _point(minuit: Minuit) -> Point:
    value = minuit.fval
    usable = value is not None and np.isfinite(value)
    return Point(np.array(minuit.values), float(value) if value is not None and usable else np.inf)


def _converged(minuit: Minuit) -> bool:
    point, state = _point(minuit), minuit.fmin
    finite = np.isfinite(point.value) and np.isfinite(point.position).all()
    return bool(finite and state is not None and 0 <= state.edm < _CONVERGED_DISTANCE)
