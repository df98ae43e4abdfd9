"""Descents of one likelihood for many sets of counts, each set keeping its distinct ends."""

import math
from typing import NamedTuple

import numpy as np

from hepcluster._support.arrays import Floats, Ints
from hepcluster._support.kernels import kernel, square
from hepcluster.inference.likelihood.cost import FROM_PEAK, Stack, evaluate
from hepcluster.inference.likelihood.newton import descend, room_for
from hepcluster.inference.likelihood.room import zero_table, zeros

# In -2 ln L: from this near its end it shows where a descent leads.
APPROACH = 0.3


class Observations(NamedTuple):
    """A row for each experiment: the `counts` and the `centres` of a `Stack`."""

    counts: Floats
    centres: Floats

    def taken(self, rows: Ints) -> "Observations":
        return Observations(self.counts[rows], self.centres[rows])


class Ends(NamedTuple):
    """Where descents ended, by experiment and then lowest first. Unused places have inf and NaN."""

    positions: Floats
    values: Floats
    gains: Floats
    hessians: Floats

    @classmethod
    def none(cls, experiments: int, places: int, size: int) -> "Ends":
        shape = experiments, places
        return cls(
            np.full((*shape, size), np.nan),
            np.full(shape, np.inf),
            np.full(shape, np.inf),
            np.zeros((*shape, size, size)),
        )


class Rules(NamedTuple):
    """How to descend. `rates` are fitted alone first, and then all that is `free`.

    Two ends are one if they differ by less than `same` in -2 ln L and in its parabola. A start
    within `close` errors of the lowest end is passed over. A descent is given up if it leads beyond
    a coupling's `limits`, and to more than `hopeless` above the lowest end.
    """

    free: Ints
    rates: Ints
    sigmas: Floats
    units: Floats
    tolerance: float
    steps: int
    same: float
    close: float
    limits: Floats
    hopeless: float


def descend_all(stack: Stack, seen: Observations, starts: Floats, rules: Rules, ends: Ends) -> None:
    """Add to `ends` from `starts`, of shape (experiments, starts, parameters). NaN means none."""
    room = _room_for(stack, starts.shape[2])
    _descend_all(_writable(stack), *seen, np.array(starts, order="C"), rules, ends, room)


def evaluate_all(
    stack: Stack, seen: Observations, points: Floats, order: int
) -> tuple[Floats, Floats]:
    """-2 ln L and its Hessian, at one point for each experiment."""
    count, size = points.shape
    values, hessians = np.empty(count), np.empty((count, size, size))
    points, room = np.array(points, order="C"), _room_for(stack, size)
    _evaluate_all(_writable(stack), *seen, points, order, values, hessians, room)
    return values, hessians


def _room_for(stack: Stack, size: int) -> Floats:
    """With a gradient, a Hessian and the errors."""
    return np.empty(len(room_for(stack, size)) + size * (size + 2))


def _writable(stack: Stack) -> Stack:
    return stack._replace(counts=stack.counts.copy(), centres=stack.centres.copy())


@kernel(calls=(evaluate,))
def _evaluate_all(
    stack: Stack,
    counts: Floats,
    centres: Floats,
    points: Floats,
    order: int,
    values: Floats,
    hessians: Floats,
    room: Floats,
) -> None:
    gradient, room = zeros(room, points.shape[1])
    for number in range(len(points)):
        _copy(counts[number], stack.counts)
        _copy(centres[number], stack.centres)
        values[number] = evaluate(stack, points[number], order, gradient, hessians[number], room)


@kernel(calls=(descend,))
def _descend_all(
    stack: Stack,
    counts: Floats,
    centres: Floats,
    starts: Floats,
    rules: Rules,
    ends: Ends,
    room: Floats,
) -> None:
    size, steps = starts.shape[2], rules.steps
    gradient, room = zeros(room, size)
    hessian, room = zero_table(room, size, size)
    sigmas, room = zeros(room, size)
    _copy(rules.sigmas, sigmas)
    for number in range(len(starts)):
        _copy(counts[number], stack.counts)
        _copy(centres[number], stack.centres)
        for place in range(starts.shape[1]):
            point = starts[number, place]
            if math.isnan(point[0]) or _is_inside(ends, number, point, rules):
                continue
            stretch = 1.0
            for i in range(stack.couplings):
                stretch = max(stretch, abs(point[i] / rules.units[i]))
            for i in range(stack.couplings):
                sigmas[i] = stretch * rules.sigmas[i]
            value = gain = math.inf
            may_return = ends.values[number, 0] < math.inf
            for stage in range(3):  # The rates, a rough approach, and the rest of the way.
                if (stage == 0 and not len(rules.rates)) or (stage == 1 and not may_return):
                    continue
                free = rules.free if stage else rules.rates
                tolerance = APPROACH if stage == 1 else rules.tolerance
                value, gain = descend(
                    stack, point, free, sigmas, tolerance, steps, FROM_PEAK, gradient, hessian, room
                )
                if stage == 1 and (
                    _has_returned(ends, number, point, value)
                    or _runs_off(point, value - ends.values[number, 0], rules)
                ):
                    value = math.inf
                    break
            if value < math.inf and not _is_known(ends, number, point, value, rules.same):
                _insert(ends, number, point, value, gain, hessian)


@kernel()
def _copy(source: Floats, target: Floats) -> None:
    """An assignment to a slice takes seconds to compile."""
    for i in range(len(source)):
        target[i] = source[i]


@kernel()
def _parabola(ends: Ends, number: int, place: int, point: Floats) -> float:
    centre, hessian, rise = ends.positions[number, place], ends.hessians[number, place], 0.0
    for i in range(len(point)):
        for j in range(len(point)):
            rise += (point[i] - centre[i]) * hessian[i, j] * (point[j] - centre[j])
    return abs(rise) / 2


@kernel()
def _is_inside(ends: Ends, number: int, start: Floats, rules: Rules) -> bool:
    for i in range(len(start)):
        if not abs(start[i] - ends.positions[number, 0, i]) < rules.close * rules.sigmas[i]:
            return False
    return _parabola(ends, number, 0, start) < square(rules.close)


@kernel()
def _has_returned(ends: Ends, number: int, point: Floats, value: float) -> bool:
    """Whether a point lies on the parabola of a known end, and near its bottom."""
    for place in range(ends.values.shape[1]):
        rise = value - ends.values[number, place]
        if abs(rise) < 2 * APPROACH:
            parabola = _parabola(ends, number, place, point)
            if abs(rise - parabola) < APPROACH / 4 and parabola < 2 * APPROACH:
                return True
    return False


@kernel()
def _runs_off(point: Floats, rise: float, rules: Rules) -> bool:
    is_beyond = False
    for i in rules.free:
        is_beyond |= i < len(rules.limits) and abs(point[i]) > rules.limits[i]
    return is_beyond and rise > rules.hopeless


@kernel()
def _is_known(ends: Ends, number: int, point: Floats, value: float, same: float) -> bool:
    for place in range(ends.values.shape[1]):
        is_level = abs(value - ends.values[number, place]) < same
        if is_level and _parabola(ends, number, place, point) < same:
            return True
    return False


@kernel()
def _insert(
    ends: Ends, number: int, point: Floats, value: float, gain: float, hessian: Floats
) -> None:
    """In order of value. The highest end drops out if no place is left."""
    positions, values = ends.positions[number], ends.values[number]
    gains, hessians = ends.gains[number], ends.hessians[number]
    place = len(values) - 1
    if not value < values[place]:
        return
    while place > 0 and value < values[place - 1]:
        if values[place - 1] < math.inf:
            values[place], gains[place] = values[place - 1], gains[place - 1]
            _copy(positions[place - 1], positions[place])
            for i in range(len(point)):
                _copy(hessians[place - 1, i], hessians[place, i])
        place -= 1
    values[place], gains[place] = value, gain
    _copy(point, positions[place])
    for i in range(len(point)):
        _copy(hessian[i], hessians[place, i])
