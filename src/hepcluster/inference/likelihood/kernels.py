"""The likelihood's compiled core: the integral of Eq. (16), and its sum over rows."""

import math

import numpy as np

from hepcluster._support.arrays import Floats, Ints
from hepcluster._support.kernels import kernel

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_LONGEST_RECURRENCE = 32
_TINY_EXPECTATION = 1e-100


@kernel()
def smeared_poisson(count: float, mean: float, variance: float) -> tuple[float, float, float]:
    """Return ln(I_n / P(n | n)), and its derivatives by `mean` and by `variance`.

    I_n is the integral over mu >= 0 of P(n | mu) N(mu; mean, variance), which is one factor of
    Eq. (16) and Eq. (22). Integration by parts gives dI_n/dmean = I_(n-1) - I_n, and the heat
    equation gives dI/dvariance as half the second derivative. `count` is whole unless the
    variance is 0.
    """
    if not variance > 1e-200:
        if count == 0:
            return -mean, -1.0, 0.0
        if not mean > _TINY_EXPECTATION:  # Far worse than any allowed point, and sloping to them.
            return count * 1e3 * (mean - 1.0), count * 1e3, 0.0
        return _log_poisson(count, mean), count / mean - 1.0, 0.0
    if count > _LONGEST_RECURRENCE or (count > 1 and mean < variance):
        value, ratio, double_ratio = _by_quadrature(count, mean, variance)
    else:
        value, ratio, double_ratio = _by_recurrence(count, mean, variance)
    return value, ratio - 1.0, 0.5 * double_ratio - ratio + 0.5


@kernel()
def bin_factor(
    count: float, mean: float, variance: float, unbiased: bool
) -> tuple[float, float, float]:
    """As `smeared_poisson`, and if `unbiased` times sqrt(1 + n variance / peak^2).

    The integral alone rewards couplings at which the variance is small. That pulls a fit towards
    the point that the simulation was generated at, in proportion to the number of bins. The factor
    takes out the width of the integrand at its peak, which cancels the pull to first order.
    """
    value, by_mean, by_variance = smeared_poisson(count, mean, variance)
    if unbiased and count > 0 and variance > 1e-200:
        shifted = mean - variance
        root = math.sqrt(shifted * shifted + 4 * count * variance)
        peak = 0.5 * (shifted + root) if shifted > 0 else 2 * count * variance / (root - shifted)
        by_shifted = 0.5 * (shifted - root) / (root * root)
        value += 0.5 * math.log(root / peak)
        by_mean += by_shifted
        by_variance += count / root * (1 / root - 0.5 / peak) - by_shifted
    return value, by_mean, by_variance


@kernel()
def _log_poisson(count: float, mean: float) -> float:
    """ln(P(count | mean) / P(count | count)), without cancellation at large counts."""
    excess = (mean - count) / count
    return count * ((math.log1p(excess) if excess > -0.5 else math.log(mean / count)) - excess)


@kernel()
def _by_recurrence(count: float, mean: float, variance: float) -> tuple[float, float, float]:
    """Return the logarithm, I_(n-1) / I_n and I_(n-2) / I_n.

    With u = mean - variance, q_n = n I_n / I_(n-1) obeys q_(n+1) = u + n variance / q_n. That is
    stable upwards for u >= 0, and downwards as a continued fraction for u << 0.
    """
    shifted = mean - variance
    value, ratio, step = 0.5 * variance - mean, 0.0, shifted
    if shifted < 0 or shifted * shifted < 81 * variance:  # The bound at mu = 0 matters.
        sigma = math.sqrt(variance)
        z = shifted / sigma
        if z > -4:
            kept = 0.5 * math.erfc(-z / math.sqrt(2))
            value += math.log(kept)
            ratio = math.exp(-0.5 * z * z - _LOG_ROOT_TWO_PI) / (kept * sigma)
            step = shifted + variance * ratio
        else:
            step = 0.0
            for order in range(60, 0, -1):
                step = order * variance / (step - shifted)
            ratio = (step - shifted) / variance
            value = -0.5 * mean * mean / variance - _LOG_ROOT_TWO_PI - math.log(sigma * ratio)
    if count == 0:
        return value, ratio, -ratio * shifted / variance
    product, previous = 1.0, ratio
    for order in range(1, int(count) + 1):
        product *= step / count
        if not 1e-100 < product < 1e100:
            value, product = value + math.log(product), 1.0
        previous, ratio = ratio, order / step
        step = shifted + variance * ratio
    return value + count + math.log(product), ratio, ratio * previous


@kernel()
def _by_quadrature(count: float, mean: float, variance: float) -> tuple[float, float, float]:
    """As `_by_recurrence`, for counts from 2: the trapezoidal rule in ln mu, out from the peak."""
    shifted, power = mean - variance, count + 1.0
    root = math.sqrt(shifted * shifted + 4 * power * variance)
    peak = 0.5 * (shifted + root) if shifted > 0 else 2 * power * variance / (root - shifted)
    sharpness = peak * peak / variance
    spacing = (0.7 if count > _LONGEST_RECURRENCE else 0.25) / math.sqrt(power + sharpness)
    total, inverse, inverse_square = 1.0, 1.0, 1.0
    for side in (-spacing, spacing):
        for node in range(1, 1000):
            excess = math.expm1(node * side)
            term = math.exp(power * (node * side - excess) - 0.5 * sharpness * excess * excess)
            shrink = 1.0 / (1.0 + excess) if excess > -0.5 else math.exp(-node * side)
            total += term
            inverse += term * shrink
            inverse_square += term * shrink * shrink
            if not term * (1.0 + shrink * shrink) > 1e-16:
                break
    value = _log_poisson(count, peak) - 0.5 * variance * (power / peak - 1.0) ** 2
    value += math.log(total * spacing * math.sqrt(sharpness)) - _LOG_ROOT_TWO_PI
    ratio = count / peak
    return value, ratio * inverse / total, ratio * (count - 1) / peak * inverse_square / total


@kernel(fastmath={"reassoc", "contract"})
def channel_cost(
    point: Floats,
    counts: Floats,
    bins: int,
    unbiased: bool,
    sums: Floats,
    moments: Floats,
    log_factors: Floats,
    shifts: Floats,
    shifted_by: Ints,
    gradient: Floats,
) -> float:
    """Return -2 ln L of one `Channel`, whose docstring has the model, and fill in its gradient."""
    groups, rows, terms = sums.shape
    nuisances, products = log_factors.shape[1], moments.shape[2]
    couplings = len(point) - nuisances

    extended = np.ones(couplings + 1)
    for i in range(couplings):
        extended[i + 1] = point[i]
    monomial, pair = np.empty(terms), np.empty(terms * (terms + 1) // 2)
    _upper_products(extended, 1.0, monomial)
    _upper_products(monomial, 2.0, pair)
    factor = np.ones(groups)
    for g in range(groups):
        for j in range(nuisances):
            factor[g] *= math.exp(log_factors[g, j] * point[couplings + j])
    amount, slope = np.empty((len(shifted_by), 2)), np.ones((len(shifted_by), 2))
    for s in range(len(shifted_by)):
        pull = point[couplings + shifted_by[s]]
        amount[s, 0] = pull
        amount[s, 1] = pull * pull if abs(pull) < 1 else 2 * abs(pull) - 1
        slope[s, 1] = 2 * min(max(pull, -1.0), 1.0)

    by_monomial, by_pair, by_factor = np.zeros(terms), np.zeros(len(pair)), np.zeros(groups)
    content, spread = np.empty(groups), np.empty(groups)
    change = np.empty((len(shifted_by), 2))
    for i in range(len(gradient)):
        gradient[i] = 0.0
    log_likelihood = 0.0
    for row in range(rows):
        mean, variance = 0.0, 0.0
        for s in range(len(shifted_by)):
            change[s, 0] = change[s, 1] = 0.0
        for g in range(groups):
            first, second = 0.0, 0.0
            for t in range(terms):
                first += sums[g, row, t] * monomial[t]
            for p in range(products):
                second += moments[g, row, p] * pair[p]
            for s in range(len(shifted_by)):
                for parity in range(2):
                    step = 0.0
                    for t in range(terms):
                        step += shifts[s, parity, g, row, t] * monomial[t]
                    first += amount[s, parity] * step
                    change[s, parity] += factor[g] * step
            content[g], spread[g] = factor[g] * first, factor[g] ** 2 * second
            mean, variance = mean + content[g], variance + spread[g]

        if row < bins:
            value, by_mean, by_variance = bin_factor(counts[row], mean, variance, unbiased)
        elif counts[row] > 0:
            two, none = (
                bin_factor(2.0, mean, variance, unbiased),
                smeared_poisson(0.0, mean, variance),
            )
            half = 0.5 * counts[row]
            value = half * (two[0] - none[0])
            by_mean, by_variance = half * (two[1] - none[1]), half * (two[2] - none[2])
        else:
            continue

        log_likelihood += value
        for g in range(groups):
            by_factor[g] += by_mean * content[g] + 2 * by_variance * spread[g]
            on_sums, on_moments = by_mean * factor[g], by_variance * factor[g] ** 2
            for t in range(terms):
                by_monomial[t] += on_sums * sums[g, row, t]
            for p in range(products):
                by_pair[p] += on_moments * moments[g, row, p]
            for s in range(len(shifted_by)):
                for parity in range(2):
                    for t in range(terms):
                        by_monomial[t] += on_sums * amount[s, parity] * shifts[s, parity, g, row, t]
        for s in range(len(shifted_by)):
            along = change[s, 0] * slope[s, 0] + change[s, 1] * slope[s, 1]
            gradient[couplings + shifted_by[s]] -= 2 * by_mean * along

    by_extended = np.zeros(couplings + 1)
    _pull_back(monomial, 2.0, by_pair, by_monomial)
    _pull_back(extended, 1.0, by_monomial, by_extended)
    for i in range(couplings):
        gradient[i] = -2 * by_extended[i + 1]
    for g in range(groups):
        for j in range(nuisances):
            gradient[couplings + j] -= 2 * by_factor[g] * log_factors[g, j]
    return -2 * log_likelihood


@kernel()
def _upper_products(vector: Floats, off_diagonal: float, products: Floats) -> None:
    """Fill in v_i v_j for i <= j, times `off_diagonal` where i < j."""
    position = 0
    for i in range(len(vector)):
        for j in range(i, len(vector)):
            products[position] = vector[i] * vector[j] * (1.0 if i == j else off_diagonal)
            position += 1


@kernel()
def _pull_back(vector: Floats, off_diagonal: float, by_product: Floats, by_vector: Floats) -> None:
    """The chain rule through `_upper_products`, added to `by_vector`."""
    position = 0
    for i in range(len(vector)):
        for j in range(i, len(vector)):
            derivative = by_product[position] * (1.0 if i == j else off_diagonal)
            by_vector[i] += derivative * vector[j]
            by_vector[j] += derivative * vector[i]
            position += 1
