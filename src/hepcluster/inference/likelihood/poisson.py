"""One row's factor in the likelihood: the integral of Eq. (16) and Eq. (22).

Each function takes the row's count n, its expectation delta and the simulation's variance sigma^2,
and returns a logarithm with its derivatives by delta and by sigma^2.
"""

import math
from typing import TypeAlias

from hepcluster._support.kernels import kernel, square

Factor: TypeAlias = tuple[float, float, float]

# What a row is, as bits: a cell in which events are scored, or else a Poisson bin; whether it has
# the factor of `_width_correction`; and whether it has the terms of `_far_tails`.
SCORED, UNBIASED, GUARDED = 1, 2, 4

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
NO_VARIANCE, _NO_EXPECTATION = 1e-200, 1e-100
# The slope of ln L for each event in a row that expects none: far worse than any allowed point.
_WALL = 1e3
# Once sigma^2 is this many times n + |delta|, the Poisson factor is a spike under the Gaussian.
_SPIKE = 1e4
_LONGEST_RECURRENCE = 32
# Beyond this many sigma, the bound at mu = 0 changes nothing in double precision.
_UNBOUNDED_SIGMAS = 9.0
# Below this (delta - sigma^2) / sigma, erfc loses digits and a continued fraction takes over.
_LOWEST_FOR_ERFC, _FRACTION_DEPTH = -4, 60
# Steps of the trapezoidal rule in widths of the peak. A small count gives a lopsided peak.
_STEP_FOR_MANY, _STEP_FOR_FEW, _MOST_NODES = 0.7, 0.25, 1000
# The most that a negative expectation in an empty bin can add to ln L.
_NEGATIVE_REWARD = 0.1
# A bin is in the far tail once the data ask for less than 1 / this of the simulated content.
_FAR_RATIO = 2.0


@kernel()
def row_factor(kind: int, count: float, mean: float, variance: float) -> Factor:
    """A bin gives I_n. A scored cell holds its event and a seed, so it gives (I_2 / I_0)^(n/2)."""
    if kind & SCORED:
        two, none = (
            bin_factor(kind & UNBIASED, 2.0, mean, variance),
            smeared_poisson(0.0, mean, variance),
        )
        half = 0.5 * count
        return half * (two[0] - none[0]), half * (two[1] - none[1]), half * (two[2] - none[2])
    return bin_factor(kind, count, mean, variance)


@kernel()
def bin_factor(kind: int, count: float, mean: float, variance: float) -> Factor:
    """ln(I_n / P(n | n)), with the corrections that `kind` asks for."""
    factor = smeared_poisson(count, mean, variance)
    if kind & UNBIASED and count > 0 and variance > NO_VARIANCE:
        factor = _sum(factor, _width_correction(count, mean, variance))
    return _sum(factor, _far_tails(count, mean, variance)) if kind & GUARDED else factor


@kernel()
def row_curvature(kind: int, count: float, mean: float, variance: float) -> float:
    """Nearly -d^2 ln L / d delta^2: n / (peak^2 + n sigma^2), as for the integrand's peak alone."""
    if variance > NO_VARIANCE:
        if kind & SCORED:
            return count / (square(_peak(1.0, mean + variance, variance)) + variance)
        if count == 0:
            return 1 / variance if mean < variance else 0.0
        return count / (square(_peak(count, mean, variance)) + count * variance)
    if count > 0:
        return count / square(mean) if mean > _NO_EXPECTATION else count * _WALL
    is_negative = kind & GUARDED and mean < 0
    return math.exp(mean / _NEGATIVE_REWARD) / _NEGATIVE_REWARD if is_negative else 0.0


@kernel()
def smeared_poisson(count: float, mean: float, variance: float) -> Factor:
    """ln(I_n / P(n | n)), where I_n = integral over mu >= 0 of P(n | mu) N(mu; delta, sigma^2).

    Integration by parts gives dI_n/ddelta = I_(n-1) - I_n, and by the heat equation dI/dsigma^2
    is half the second derivative. `count` is whole unless the variance is 0.
    """
    if not variance > NO_VARIANCE:
        if count == 0:
            return -mean, -1.0, 0.0
        if not mean > _NO_EXPECTATION:
            return count * _WALL * (mean - 1.0), count * _WALL, 0.0
        return _log_poisson(count, mean), count / mean - 1.0, 0.0
    if variance > _SPIKE * (count + 1.0 + abs(mean)):
        return _as_spike(count, mean, variance)
    if count > _LONGEST_RECURRENCE or (count > 1 and mean < variance):
        value, ratio, double_ratio = _by_quadrature(count, mean, variance)
    else:
        value, ratio, double_ratio = _by_recurrence(count, mean, variance)
    return value, ratio - 1.0, 0.5 * double_ratio - ratio + 0.5


@kernel()
def _width_correction(count: float, mean: float, variance: float) -> Factor:
    """ln sqrt(1 + n sigma^2 / peak^2).

    The integral alone rewards couplings at which the variance is small. That pulls a fit towards
    the point that the simulation was generated at, in proportion to the number of bins. This
    factor takes out the width of the integrand at its peak, which cancels the pull to first order.
    """
    shifted, peak = mean - variance, _peak(count, mean, variance)
    root = 2 * peak - shifted
    by_mean = 0.5 * (shifted - root) / (root * root)
    return 0.5 * math.log(root / peak), by_mean, count / root * (1 / root - 0.5 / peak) - by_mean


@kernel()
def _far_tails(count: float, mean: float, variance: float) -> Factor:
    """Terms that vanish wherever a bin's expectation is reasonable.

    A Gaussian lets k = delta^2 / sigma^2 effective simulated events stand for none at the price
    k / 2, however large delta is. For Poisson events the price is k ln u, with the ratio
    u = (delta + k) / (n + k). So beyond u = 2 we add -k (ln(u / 2) - 1 + 2 / u).

    Without a variance an empty bin gives -delta, which rewards a negative delta without bound.
    There it becomes w (1 - exp(delta / w)), which is at most w.
    """
    if not variance > NO_VARIANCE:
        if count > 0 or mean >= 0:
            return 0.0, 0.0, 0.0
        decay = math.expm1(mean / _NEGATIVE_REWARD)
        return mean - _NEGATIVE_REWARD * decay, -decay, 0.0
    size = mean * mean / variance
    if not mean + size > _FAR_RATIO * (count + size):
        return 0.0, 0.0, 0.0
    ratio = (mean + size) / (count + size)
    price = math.log(ratio / _FAR_RATIO) - 1 + _FAR_RATIO / ratio
    by_ratio = size * (ratio - _FAR_RATIO) / square(ratio)
    by_size = price + by_ratio * (1 - ratio) / (count + size)
    by_mean = by_ratio / (count + size) + by_size * 2 * size / mean
    return -size * price, -by_mean, by_size * size / variance


@kernel()
def _sum(one: Factor, other: Factor) -> Factor:
    return one[0] + other[0], one[1] + other[1], one[2] + other[2]


@kernel()
def _peak(count: float, mean: float, variance: float) -> float:
    """Where mu^n exp(-mu) N(mu; delta, sigma^2) is largest: a root of a quadratic equation."""
    shifted = mean - variance
    root = math.sqrt(shifted * shifted + 4 * count * variance)
    return 0.5 * (shifted + root) if shifted > 0 else 2 * count * variance / (root - shifted)


@kernel()
def _log_poisson(count: float, mean: float) -> float:
    """ln(P(count | mean) / P(count | count)), without cancellation at large counts."""
    excess = (mean - count) / count
    return count * ((math.log1p(excess) if excess > -0.5 else math.log(mean / count)) - excess)


@kernel()
def _as_spike(count: float, mean: float, variance: float) -> Factor:
    """As a function of mu, P(n | mu) has area 1, and mean and variance n + 1.

    So I_n = N(n + 1; delta, sigma^2 + n + 1). The other forms lose all their digits here.
    """
    total = variance + count + 1.0
    slope = (count + 1.0 - mean) / total
    saturated = count * math.log(count) - count - math.lgamma(count + 1.0) if count > 0 else 0.0
    value = -0.5 * (slope * slope * total + math.log(total)) - _LOG_ROOT_TWO_PI - saturated
    return value, slope, 0.5 * (slope * slope - 1 / total)


@kernel()
def _by_recurrence(count: float, mean: float, variance: float) -> tuple[float, float, float]:
    """Return the logarithm, I_(n-1) / I_n and I_(n-2) / I_n.

    With u = delta - sigma^2, q_n = n I_n / I_(n-1) obeys q_(n+1) = u + n sigma^2 / q_n. That is
    stable upwards for u >= 0, and downwards as a continued fraction for u << 0.
    """
    shifted = mean - variance
    value, ratio, quotient = 0.5 * variance - mean, 0.0, shifted
    if shifted < 0 or shifted * shifted < square(_UNBOUNDED_SIGMAS) * variance:
        sigma = math.sqrt(variance)
        z = shifted / sigma
        if z > _LOWEST_FOR_ERFC:
            above_zero = 0.5 * math.erfc(-z / math.sqrt(2))
            value += math.log(above_zero)
            ratio = math.exp(-0.5 * z * z - _LOG_ROOT_TWO_PI) / (above_zero * sigma)
            quotient = shifted + variance * ratio
        else:
            quotient = 0.0
            for order in range(_FRACTION_DEPTH, 0, -1):
                quotient = order * variance / (quotient - shifted)
            ratio = (quotient - shifted) / variance
            value = -0.5 * mean * mean / variance - _LOG_ROOT_TWO_PI - math.log(sigma * ratio)
    if count == 0:
        return value, ratio, -ratio * shifted / variance
    product, previous = 1.0, ratio
    for order in range(1, int(count) + 1):
        product *= quotient / count
        if not 1e-100 < product < 1e100:  # Keeps it from overflowing.
            value, product = value + math.log(product), 1.0
        previous, ratio = ratio, order / quotient
        quotient = shifted + variance * ratio
    return value + count + math.log(product), ratio, ratio * previous


@kernel()
def _by_quadrature(count: float, mean: float, variance: float) -> tuple[float, float, float]:
    """As `_by_recurrence`, for counts from 2: the trapezoidal rule in ln mu, out from the peak.

    With mu = peak (1 + e), the integrand over its peak is
    exp((n + 1) (ln(1 + e) - e) - (e peak / sigma)^2 / 2).
    """
    power = count + 1.0
    peak = _peak(power, mean, variance)
    sharpness = peak * peak / variance
    step = _STEP_FOR_MANY if count > _LONGEST_RECURRENCE else _STEP_FOR_FEW
    spacing = step / math.sqrt(power + sharpness)
    total, inverse, inverse_square = 1.0, 1.0, 1.0
    for side in (-spacing, spacing):
        for node in range(1, _MOST_NODES):
            excess = math.expm1(node * side)
            term = math.exp(power * (node * side - excess) - 0.5 * sharpness * excess * excess)
            shrink = 1.0 / (1.0 + excess) if excess > -0.5 else math.exp(-node * side)
            total += term
            inverse += term * shrink
            inverse_square += term * shrink * shrink
            if not term * (1.0 + shrink * shrink) > 1e-16:
                break
    # Two forms of (peak - delta) / sigma^2; each cancels where the other does not.
    slope = power / peak - 1.0 if variance < peak else (peak - mean) / variance
    value = _log_poisson(count, peak) - 0.5 * variance * square(slope)
    value += math.log(total * spacing * math.sqrt(sharpness)) - _LOG_ROOT_TWO_PI
    ratio = count / peak
    return value, ratio * inverse / total, ratio * (count - 1) / peak * inverse_square / total
