"""How coarsely weights were rounded when they were stored, told from their values.

A file keeps 5 to 8 digits, a float32, or in NanoAOD 14 bits. The weights may since have been
multiplied by any factor for each event, but those of one event are still whole multiples of one
step, which Euclid's algorithm finds from their differences. It fails only if they lie millions of
steps apart, and then the rounding does no harm.
"""

import numpy as np

from hepcluster._support.arrays import Floats

EPSILON = float(np.finfo(np.float64).eps)
_EVENTS, _DIFFERENCES = 100, 8
# The error of a weight that was read and multiplied a few times, relative to its size.
_FLOAT_ERROR = 2 * EPSILON
# A remainder vanishes by chance with a probability of about its error over the divisor.
_MAX_CHANCE = 0.02
# Relative steps span a factor of 2 or 10. In both cases this quantile is near their root mean
# square, and unlike that it ignores the events whose differences share a factor by chance.
_TYPICAL = 2 / 3
# Coarser steps are those of exact numbers, such as small integers.
_COARSEST = 2e-3
# Exact ratios, as in a toy, also have a common step, but the same one in every event.
_MIN_DISTINCT_EVENTS = 5
# The closest of many pairs lies where the relative step is finest, at the top of a decade.
_CLOSEST_TO_TYPICAL, _FINE = 4, 1e-6


def relative_step(sample: Floats) -> float:
    """The typical step between stored values over their size, or 0 if none shows.

    Args:
        sample: weights with a row for each point and a column for each event.
    """
    varying = np.flatnonzero(np.ptp(abs(sample), axis=0) > 0)
    chosen = varying[np.linspace(0, len(varying) - 1, min(len(varying), _EVENTS)).astype(int)]
    events = [values[values > 0] for values in map(np.unique, abs(sample[:, chosen]).T)]
    events = [values for values in events if len(values) > 1]
    if len({round(values[0] / values[-1], 12) for values in events}) < _MIN_DISTINCT_EVENTS:
        return 0.0
    steps = [step for step in map(_step_of, events) if step]
    step = float(np.quantile(steps, _TYPICAL)) if 2 * len(steps) >= len(events) else 0.0
    return step if step <= _COARSEST else 0.0


def shared_step(sample: Floats) -> float:
    """An upper estimate of a step too fine for `relative_step`, or 0 if none shows.

    All events together have closer pairs than one, and share a step if one factor scaled them all.
    """
    values = np.unique(abs(sample))
    step = _step_of(values[values > 0]) * _CLOSEST_TO_TYPICAL
    return step if step <= _FINE else 0.0


def _step_of(values: Floats) -> float:
    """The relative step, from the closest pairs among sorted, distinct weights."""
    gaps, sizes = np.diff(values), values[1:]
    # Pairs that differ by floating-point error alone tell nothing.
    apart = np.flatnonzero(gaps * _MAX_CHANCE > 100 * _FLOAT_ERROR * sizes)
    if not len(apart):
        return 0.0
    closest = apart[np.argmin(gaps[apart] / sizes[apart])]
    size = float(sizes[closest])
    # Weights of very different sizes have different steps.
    alike = apart[(sizes[apart] < 2 * size) & (sizes[apart] > size / 2)]
    multiples: list[float] = sorted(gaps[alike].tolist())[:_DIFFERENCES]
    error = 2 * _FLOAT_ERROR * size
    step, step_error, checks = multiples[0], error, 0
    for multiple in (*multiples[1:], size):
        divisor = _common_divisor(multiple, error, step, step_error)
        if not divisor:
            # The weight itself may be too many steps to count; the differences then have to do.
            return step / size if multiple == size and checks >= 2 else 0.0
        count = round(multiple / divisor)
        step, step_error, checks = multiple / count, error / count, checks + 1
    return step / size


def _common_divisor(large: float, large_error: float, small: float, small_error: float) -> float:
    """Euclid's algorithm on numbers with errors; 0 if the errors catch up with the remainders."""
    while True:
        quotient = round(large / small)
        rest, rest_error = abs(large - quotient * small), large_error + quotient * small_error
        if rest_error > _MAX_CHANCE * small:
            return 0.0
        if rest <= rest_error:
            return small
        large, large_error, small, small_error = small, small_error, rest, rest_error
