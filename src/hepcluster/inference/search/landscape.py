"""Where the minima lie: the dips of a plain Poisson likelihood, which is cheap to descend.

With x = (1, a), a bin expects x^T Q x, which is linear in X = x x^T. The likelihood is therefore
convex in X, and only the demand that X has rank 1 makes several minima. So we *lift* that demand,
write X = x x^T + sum of b b^T over a few further columns b, and descend to the one minimum of the
convex problem. If the data follow the model, x lies near the lowest minimum, and the columns point
to its rivals. Mirror images and scattered starts find the higher minima.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from hepcluster._support.arrays import Bools, Floats
from hepcluster.inference.likelihood.cost import FROM_PEAK, Stack
from hepcluster.inference.likelihood.model import Likelihood
from hepcluster.inference.likelihood.newton import descend, room_for
from hepcluster.inference.search.rough import FLOOR, rough_stack
from hepcluster.inference.search.scales import Scales, typical_rows
from hepcluster.polynomial.algebra import monomials, symmetric_form

_MOST_FURTHER_COLUMNS = 3
# In -2 ln L. The lifted problem only has to point the way.
_TOLERANCE, _LIFTED_TOLERANCE = 1e-4, 1e-2
MOST_STEPS = 150
# Two points are one dip if the parabola of the first rises by less than this to the second.
SAME_DIP = 0.05
# Scattered starts lie between these radii, in units of the step that doubles the rate. Where a
# rate floats, the total no longer bounds the couplings.
_NEAREST, _FARTHEST, _FARTHEST_IF_RATE_FLOATS = 0.15, 3.0, 20.0
# No axis of the starts is longer than if it had this share of a coupling's own effect.
_WEAKEST_AXIS = 1e-3
# In errors: where a twin minimum is looked for, and how near a known dip no start is needed.
_VALLEY_SIGMAS, CLOSE_SIGMAS = (-3.0, 3.0), 1.0
# The root mean square of ln(weight / weight') from which two landscapes differ.
_OTHER_WEIGHTS = 0.1
# The gain of a Newton step that no fluctuation of the counts takes away, and the least curvature,
# in units of the rough errors, that makes a bowl.
_BEYOND_FLUCTUATIONS, _LEAST_BOWL = 16.0, 1e-6
# A dip within this much of the lowest is a rival. Hops start from the lowest few.
RIVAL, _HOPPED, _MOST_FRUITLESS_ROUNDS = 10.0, 4, 2


class Descent(NamedTuple):
    """Where a descent ended. `gain` is what one more step was predicted to gain."""

    position: Floats
    value: float
    gain: float
    gradient: Floats
    hessian: Floats

    @classmethod
    def run(
        cls, stack: Stack, start: Floats, free: Bools, sigmas: Floats, tolerance: float, steps: int
    ) -> "Descent":
        point, size = np.array(start, np.float64), len(start)
        gradient, hessian = np.empty(size), np.empty((size, size))
        value, gain = descend(
            stack,
            point,
            np.flatnonzero(free),
            sigmas,
            tolerance,
            steps,
            FROM_PEAK,
            gradient,
            hessian,
            room_for(stack, size),
        )
        return cls(point, value, gain, gradient, hessian)

    def is_near(self, other: "Descent", rise: float) -> bool:
        """Whether both -2 ln L and its parabola here change by less than `rise` to the other."""
        return abs(other.value - self.value) < rise and self.parabola(other.position) < rise

    def parabola(self, point: Floats) -> float:
        step = point - self.position
        return abs(float(step @ self.hessian @ step)) / 2


class Landscape:
    """The likelihood with the simulation's relative error frozen at the point `reference`."""

    def __init__(self, likelihood: Likelihood, scales: Scales, reference: Floats) -> None:
        self._scales, self._size = scales, len(likelihood.couplings)
        self.stack = rough_stack(likelihood, scales, reference)
        units = monomials(scales.units[: self._size])
        rows = np.concatenate([typical_rows(channel) for channel in likelihood.channels]) * units
        rows /= np.abs(rows[:, 0]).sum() or 1.0
        self._total = symmetric_form(rows.sum(axis=0), self._size)
        slopes = rows[:, 1 : self._size + 1]
        contents = np.abs(rows[:, 0]) + FLOOR / len(rows)
        self._change = _absolute(self._total[1:, 1:]) + (slopes.T / contents) @ slopes / 4
        self._rates = likelihood.free_rates
        floats = self._rates.any()
        self._farthest = _FARTHEST_IF_RATE_FLOATS if floats else _FARTHEST
        self._farthest *= 1.0 if floats else np.sqrt(max(scales.excess, 1.0))

    @property
    def feels_simulation_error(self) -> bool:
        return bool(np.log(self.stack.weights.min()) < -_OTHER_WEIGHTS / 2)

    def differs_from(self, other: "Landscape") -> bool:
        """Whether the rows' weights differ by enough to move the dips."""
        ratios = self.stack.weights / other.stack.weights
        return bool(np.sqrt(np.mean(np.log(ratios) ** 2)) > _OTHER_WEIGHTS)

    def descend(self, start: Floats, free: Bools) -> Descent:
        return self._run(self.with_rates(start, free), free)

    def with_rates(self, start: Floats, free: Bools) -> Floats:
        """With the free rates fitted. One that is far off would drag the couplings along."""
        return self._run(start, own).position if (own := free & self._rates).any() else start

    def _run(self, start: Floats, free: Bools, tolerance: float = _TOLERANCE) -> Descent:
        sigmas = self._scales.sigmas_at(start[: self._size])
        return Descent.run(self.stack, start, free, sigmas, tolerance, MOST_STEPS)

    def dips(
        self, guesses: Sequence[Floats], free: Bools, scattered: int, most_rounds: int
    ) -> list[Descent]:
        """The distinct dips, lowest first. What is not `free` stays as in the first guess.

        Few events and many couplings give many dips of nearly equal depth. So rounds of starts go
        on for as long as they find new ones near the lowest.
        """
        found: list[Descent] = []

        def add(starts: Iterable[Floats]) -> None:
            for start in starts:
                if found and self._is_inside(found[0], start):
                    continue
                dip = self.descend(start, free)
                if np.isfinite(dip.value) and not any(x.is_near(dip, SAME_DIP) for x in found):
                    found.append(dip)
            found.sort(key=lambda dip: dip.value)

        def rivals() -> int:
            return sum(dip.value < found[0].value + RIVAL for dip in found[1:])

        add(guesses)
        if not found:
            return []
        lifted, mirrored = self.lifted(found[0].position, free), None
        add(self._draws(lifted, free))
        add(self.scattered(found[0].position, free, scattered))
        rng, before, fruitless = np.random.default_rng(0), 0, 0
        for _ in range(most_rounds):
            while mirrored is not found[0]:
                mirrored = found[0]
                add(
                    [
                        *self.mirror_images(mirrored.position, free),
                        *self.along_valley(mirrored, free),
                    ]
                )
            fruitless = 0 if rivals() > before else fruitless + 1
            if fruitless > min(before // 2, _MOST_FRUITLESS_ROUNDS):
                break
            before = rivals()
            add(self._hops(found[: before + 1], lifted, free, scattered, rng))
        return found

    def undecided(
        self, starts: Iterable[Floats], dips: Sequence[Descent], free: Bools
    ) -> list[Floats]:
        """The starts that could lead to other dips if the counts fluctuated.

        Each is followed down while the slope is too steep for a fluctuation to level it. It is
        decided if it then lies in the bowl of a dip, so that one Newton step would reach that.
        """
        kept = []
        for start in starts:
            run = self._run(self.with_rates(start, free), free, _BEYOND_FLUCTUATIONS)
            hessian, end = np.nan_to_num(run.hessian[np.ix_(free, free)]), run.position.copy()
            scale = np.outer(*[self._scales.sigmas[free]] * 2)
            if np.linalg.eigvalsh(hessian * scale)[0] > _LEAST_BOWL:
                end[free] -= np.linalg.solve(hessian, run.gradient[free])
                if any(
                    dip.parabola(end) < CLOSE_SIGMAS**2
                    and run.value < dip.value + 2 * _BEYOND_FLUCTUATIONS
                    for dip in dips
                ):
                    continue
            kept.append(run.position)
        return kept

    def _is_inside(self, dip: Descent, start: Floats) -> bool:
        """Whether a start is so near that it would only find this dip again."""
        is_close = (np.abs(start - dip.position) < CLOSE_SIGMAS * self._scales.sigmas).all()
        return bool(is_close) and dip.parabola(start) < CLOSE_SIGMAS**2

    def lifted(self, start: Floats, free: Bools) -> Descent:
        """The minimum of the convex problem. No couplings give less than its value."""
        moving, units = free[: self._size], self._scales.units[: self._size]
        count = min(int(moving.sum()), _MOST_FURTHER_COLUMNS)
        columns = np.zeros((count, self._size))
        columns[:, moving] = _NEAREST * _directions(count, int(moving.sum())) @ self._axes(moving)
        couplings = start[: self._size]
        sigmas = self._scales.sigmas_at(couplings)
        return Descent.run(
            self.stack,
            np.append(start, columns * units * self._scales.stretch(couplings)),
            np.append(free, np.tile(moving, count)),
            np.append(sigmas, np.tile(sigmas[: self._size], count)),
            _LIFTED_TOLERANCE,
            MOST_STEPS,
        )

    def along_valley(self, run: Descent, free: Bools) -> Floats:
        """Starts a few errors away along the worst measured direction, where a twin may hide."""
        starts: Floats = self.along_valleys(run.position[None], run.hessian[None], free)[0]
        return starts

    def along_valleys(self, points: Floats, hessians: Floats, free: Bools) -> Floats:
        """As `along_valley`, for many points along a first axis."""
        units, count = self._scales.units[free], int(free[: self._size].sum())
        bends = np.nan_to_num(hessians[:, free][:, :, free] * np.outer(units, units) / 2)
        # Nuisance parameters follow the couplings.
        following = -np.linalg.pinv(bends[:, count:, count:], 1e-12) @ bends[:, count:, :count]
        own = bends[:, :count, :count] + bends[:, :count, count:] @ following
        strengths, axes = np.linalg.eigh(own)
        errors = np.hstack([axes[..., :1], following @ axes[..., :1]])[..., 0]
        errors *= units / np.sqrt(np.maximum(strengths[:, :1], 1.0))
        starts = np.repeat(points[:, None], len(_VALLEY_SIGMAS), axis=1)
        starts[..., free] += np.array(_VALLEY_SIGMAS)[:, None] * errors[:, None]
        return starts

    def _draws(self, lifted: Descent, free: Bools) -> Floats:
        """Couplings whose x x^T average to the lifted X: x plus the columns times unit numbers."""
        centre, columns = np.split(lifted.position, [len(free)])
        units = self._scales.units[: self._size]
        _, lengths, axes = np.linalg.svd(columns.reshape(-1, self._size) / units, False)
        count = len(lengths)
        along_widest = np.outer([0.0, 1.0, -1.0, 2.5, -2.5], np.eye(count)[0])
        amounts = np.vstack([along_widest, np.sqrt(count) * _directions(2 * count - 2, count)])
        starts = np.tile(centre, (len(amounts), 1))
        starts[:, : self._size] += (amounts * lengths) @ axes * units * free[: self._size]
        return starts

    def mirror_images(self, point: Floats, free: Bools) -> Floats:
        """Other points with the same total rate: across its valley, in each coupling and in all.

        Many points along a first axis give images with that axis too.
        """
        units, bowl = self._scales.units[: self._size], self._total[1:, 1:]
        bent = free[: self._size] & (np.diag(bowl) > _WEAKEST_AXIS)
        slopes = (self._total[1:, 0] + point[..., : self._size] / units @ bowl)[..., bent]
        steps = np.zeros((*point.shape[:-1], bent.sum() + (bent.sum() > 1), self._size))
        steps[..., np.arange(bent.sum()), bent] = slopes / np.diag(bowl)[bent]
        if bent.sum() > 1:
            own = np.nan_to_num(slopes).T
            steps[..., -1, bent] = np.linalg.lstsq(bowl[np.ix_(bent, bent)], own, 1e-6)[0].T
        starts = np.repeat(point[..., None, :], steps.shape[-2], axis=-2)
        starts[..., : self._size] -= 2 * steps * units
        return starts

    def scattered(self, point: Floats, free: Bools, count: int) -> Floats:
        """Starts around the Standard Model, at all radii that the rate allows."""
        moving = free[: self._size]
        stretch = self._scales.stretch(point[: self._size] * ~moving)
        count *= 2 if self._rates.any() else 1
        radii = np.geomspace(_NEAREST * stretch**0.5, self._farthest * stretch, count)[:, None]
        offsets = radii * _directions(count, int(moving.sum())) @ self._axes(moving)
        starts = np.tile(point, (count, 1))
        starts[:, np.flatnonzero(moving)] = offsets * self._scales.units[: self._size][moving]
        return starts

    def _hops(
        self,
        dips: Sequence[Descent],
        lifted: Descent,
        free: Bools,
        count: int,
        rng: np.random.Generator,
    ) -> Floats:
        """Random starts among the lowest dips, and as far around them as they lie apart."""
        moving, units = np.flatnonzero(free[: self._size]), self._scales.units[: self._size]
        positions = np.array([dip.position for dip in dips])
        columns = lifted.position[len(free) :].reshape(-1, self._size)
        spread = np.vstack([columns, np.diff(positions[:_HOPPED, : self._size], axis=0) / 2])
        steps = rng.normal(size=(count, len(spread))) @ spread[:, moving] / units[moving]
        anywhere = rng.normal(size=steps.shape) @ self._axes(free[: self._size])
        anywhere /= np.linalg.norm(anywhere, axis=1, keepdims=True)
        steps += (
            anywhere * np.linalg.norm(steps, axis=1, keepdims=True) * rng.random((count, 1)) * 2
        )
        starts = positions[rng.integers(min(len(dips), _HOPPED), size=count)]
        starts[:, moving] += steps * units[moving]
        return starts

    def _axes(self, moving: Bools) -> Floats:
        """Takes unit vectors to steps that change the bins by about their contents."""
        strengths, axes = np.linalg.eigh(self._change[np.ix_(moving, moving)])
        return np.asarray(axes / np.sqrt(np.maximum(strengths, _WEAKEST_AXIS)) @ axes.T)


def _absolute(form: Floats) -> Floats:
    strengths, axes = np.linalg.eigh(form)
    return np.asarray(axes * np.abs(strengths) @ axes.T)


@cache
def _directions(count: int, dimensions: int) -> Floats:
    """Fixed unit vectors, each as far as can be from the few before it."""
    rng, chosen = np.random.default_rng(0), np.zeros((count, dimensions))
    for number in range(count):
        candidates = rng.normal(size=(16, dimensions))
        candidates /= np.linalg.norm(candidates, axis=1)[:, None]
        recent = chosen[max(number - 2 * dimensions + 1, 0) : number]
        chosen[number] = candidates[(candidates @ recent.T).max(axis=1, initial=-1.0).argmin()]
    return chosen
