"""Down to the nearest minimum, by Newton steps with Levenberg's and Marquardt's damping."""

import math

import numpy as np

from hepcluster._support.arrays import Floats, Ints
from hepcluster._support.kernels import kernel, square
from hepcluster.inference.likelihood.cost import Stack, evaluate, room_to_evaluate
from hepcluster.inference.likelihood.room import zero_table, zeros

# The damping is relative to the Hessian's diagonal. The least keeps steps out of flat directions.
_LEAST_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 1e-11, 1e-4, 1e12
_DAMPING_FACTOR = 4.0
# A step whose gain is this share of the predicted one, or more, lowers the damping.
_GOOD_GAIN, _POOR_GAIN = 0.6, 0.2


def room_for(stack: Stack, size: int) -> Floats:
    """What `descend` and `evaluate` work in, for points of this size. Threads cannot share it."""
    return np.empty(room_to_evaluate(stack, size) + size * (3 + 2 * size))


def evaluated(stack: Stack, point: Floats, order: int) -> tuple[float, Floats, Floats]:
    """-2 ln L and its derivatives, by a descent of no steps: so `evaluate` is compiled once."""
    gradient, hessian = np.empty(len(point)), np.empty((len(point), len(point)))
    none, room = np.empty(0, np.int64), room_for(stack, len(point))
    value, _ = descend(stack, point, none, point, 0.0, 0, order, gradient, hessian, room)
    return value, gradient, hessian


@kernel(calls=(evaluate,))
def descend(
    stack: Stack,
    point: Floats,
    free: Ints,
    sigmas: Floats,
    tolerance: float,
    most_steps: int,
    order: int,
    gradient: Floats,
    hessian: Floats,
    room: Floats,
) -> tuple[float, float]:
    """Move the `free` parameters of `point` until a step would gain less than `tolerance`.

    Each step s solves (H + damping D) s = -g, with D_ii = |H_ii| + 1 / sigma_i^2, so it does not
    depend on the parameters' units. Returns -2 ln L, and the gain that was last predicted; the
    derivatives at the point are filled in, as `order` asks.
    """
    size = len(point)
    trial, room = zeros(room, size)
    trial_gradient, room = zeros(room, size)
    trial_hessian, room = zero_table(room, size, size)
    step, room = zeros(room, len(free))
    factor, room = zero_table(room, len(free), len(free))
    for i in range(size):
        trial[i] = point[i]
    value = evaluate(stack, point, order, gradient, hessian, room)
    damping, gain, is_last_try = _LEAST_DAMPING, math.inf, False
    for _ in range(most_steps if value < math.inf else 0):
        while not _solve(hessian, gradient, free, sigmas, damping, factor, step):
            damping = max(_DAMPING_FACTOR * damping, _FIRST_DAMPING if gain > 1 else 0.0)
            if damping > _MOST_DAMPING:
                return value, math.inf
        gain = 0.0
        for a, i in enumerate(free):
            trial[i] = point[i] + step[a]
            gain -= gradient[i] * step[a]
            for b, j in enumerate(free):
                gain -= 0.5 * step[a] * hessian[i, j] * step[b]
        if gain < tolerance:
            if damping > _LEAST_DAMPING and not is_last_try:  # The damping may hide a slope.
                damping, is_last_try = _LEAST_DAMPING, True
                continue
            if not is_last_try and _is_short(step, free, sigmas):
                _take_unseen(point, step, free, gradient, hessian)
                value -= gain
            break
        trial_value = evaluate(stack, trial, order, trial_gradient, trial_hessian, room)
        share = (value - trial_value) / gain
        if share > 0:
            is_last_try = is_last_try and value - trial_value < tolerance
            value = trial_value
            for i in range(size):
                point[i], gradient[i] = trial[i], trial_gradient[i]
                for j in range(size):
                    hessian[i, j] = trial_hessian[i, j]
        if share > _GOOD_GAIN:
            damping = max(damping / square(_DAMPING_FACTOR), _LEAST_DAMPING)
        elif not share > _POOR_GAIN:
            damping = _more_damping(damping, gain, step, free, hessian, sigmas)
    return value, gain


@kernel()
def _more_damping(
    damping: float, gain: float, step: Floats, free: Ints, hessian: Floats, sigmas: Floats
) -> float:
    """Enough to shorten this step to about a third: twice the curvature that it met."""
    length = 0.0
    for a, i in enumerate(free):
        length += (abs(hessian[i, i]) + 1 / square(sigmas[i])) * square(step[a])
    return max(_DAMPING_FACTOR * damping, _DAMPING_FACTOR * gain / length)


@kernel()
def _is_short(step: Floats, free: Ints, sigmas: Floats) -> bool:
    """Whether the parabola can be trusted over the step. In a flat valley it cannot."""
    longest = 0.0
    for a, i in enumerate(free):
        longest = max(longest, abs(step[a]) / sigmas[i])
    return longest < 1


@kernel()
def _take_unseen(
    point: Floats, step: Floats, free: Ints, gradient: Floats, hessian: Floats
) -> None:
    """The last step needs no evaluation."""
    for a, i in enumerate(free):
        point[i] += step[a]
        for j in range(len(point)):
            gradient[j] += hessian[j, i] * step[a]


@kernel(fastmath={"reassoc", "contract"})
def _solve(
    hessian: Floats,
    gradient: Floats,
    free: Ints,
    sigmas: Floats,
    damping: float,
    factor: Floats,
    step: Floats,
) -> bool:
    """Fill in the step by Cholesky's method, or return False if the matrix is not positive."""
    for a, i in enumerate(free):
        for b in range(a + 1):
            rest = hessian[i, free[b]]
            for c in range(b):
                rest -= factor[a, c] * factor[b, c]
            if b < a:
                factor[a, b] = rest / factor[b, b]
                continue
            rest += damping * (abs(hessian[i, i]) + 1 / square(sigmas[i]))
            if not rest > 0:
                return False
            factor[a, a] = math.sqrt(rest)
        rest = -gradient[i]
        for b in range(a):
            rest -= factor[a, b] * step[b]
        step[a] = rest / factor[a, a]
    for a in range(len(free) - 1, -1, -1):
        for b in range(a + 1, len(free)):
            step[a] -= factor[b, a] * step[b]
        step[a] /= factor[a, a]
    return True
