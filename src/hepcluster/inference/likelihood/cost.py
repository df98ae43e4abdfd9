"""-2 ln L of all rows, with its gradient and Hessian, on flat arrays.

A row expects delta = sum_l A_l S_l . m with the variance sigma^2 = sum_l A_l m^T C_l m, where l
runs over *layers*, the amplitudes A_l depend on the nuisance parameters, and m on the couplings.

A point lists the couplings a, the nuisance parameters, and then any number of further *columns*
b, each as long as a. m holds the products x_i x_j of x = (1, a), plus those of each (0, b). The
further columns serve the search: see `search.landscape`.
"""

import math
from typing import NamedTuple

import numpy as np

from hepcluster._support.arrays import Floats, Ints
from hepcluster._support.kernels import kernel, square
from hepcluster.binning.sums import triangle_times
from hepcluster.inference.likelihood.poisson import NO_VARIANCE, SCORED, row_curvature, row_factor
from hepcluster.inference.likelihood.room import zero_table, zeros
from hepcluster.polynomial.algebra import term_count

# How the second derivatives of a row's factor are found.
VALUE_ONLY, FROM_PEAK, BY_DIFFERENCES = 0, 1, 2
_RELATIVE_STEP = 1e-4
_FAST = {"reassoc", "contract"}


class Stack(NamedTuple):
    """A likelihood for the kernels.

    Row r has the entries `starts[r]` to `starts[r + 1]`. An entry belongs to a layer. If that has
    `term_counts` of 0, the entry's offset is its row of `sums`; otherwise it is where its triangle
    C of the layer's `terms` starts in `moments`.

    A layer's amplitude is exp(`log_factors` . x), times x_s if it is the odd part of a shape
    with the parameter s = `shifted_by`, or times e(x_s) if it is the even part.

    With `floors`, the rows are plain Poisson terms times `weights`: see `_rough_factor`.
    """

    couplings: int
    centres: Floats
    constrained: Floats
    counts: Floats
    kinds: Ints
    starts: Ints
    layers: Ints
    offsets: Ints
    sums: Floats
    moments: Floats
    log_factors: Floats
    shifted_by: Ints
    is_even: Ints
    terms: Ints
    term_counts: Ints
    weights: Floats
    floors: Floats


def room_to_evaluate(stack: Stack, size: int) -> int:
    """How many numbers `evaluate` works in, at most, for a point of this size."""
    terms = max(stack.sums.shape[1], term_count(stack.couplings))
    layers, nuisances = stack.log_factors.shape
    triangles = sum(count * (count + 1) // 2 for count in stack.term_counts.tolist())
    by_layer = layers * (2 + nuisances + 2 * terms) + 1 + triangles
    return int(by_layer + (stack.couplings + 7) * terms + 4 * size)


@kernel(fastmath=_FAST, calls=(row_factor, triangle_times, zeros))
def evaluate(
    stack: Stack, point: Floats, order: int, gradient: Floats, hessian: Floats, room: Floats
) -> float:
    """Return -2 ln L. Unless `order` is VALUE_ONLY, fill in its first and second derivatives.

    With f(delta, sigma^2) for a row, J the gradient of delta and K that of sigma^2, the Hessian
    is the sum over rows of f_dd J J + f_dv (J K + K J) + f_vv K K, which is done here, and of f_d
    and f_v times the second derivatives of delta and sigma^2, which `_add_bending` does.
    """
    couplings, size, all_terms = stack.couplings, len(point), stack.sums.shape[1]
    nuisances, layer_count = len(stack.centres), len(stack.log_factors)
    starts, layers, offsets, sums = stack.starts, stack.layers, stack.offsets, stack.sums
    terms, term_counts, moments = stack.terms, stack.term_counts, stack.moments
    columns, room = zero_table(room, (size - nuisances) // couplings, couplings + 1)
    monomials, room = zeros(room, (couplings + 1) * (couplings + 2) // 2)
    _fill_monomials(point, nuisances, columns, monomials)
    amplitudes, room = zeros(room, layer_count)
    amplitude_slopes, room = zero_table(room, layer_count, nuisances)
    _fill_amplitudes(stack, point[couplings : couplings + nuisances], amplitudes, amplitude_slopes)
    is_rough, has_variance = len(stack.floors) > 0, len(moments) > 0

    # Each layer's sums and moments, added up over the rows with the weights f_d and f_v.
    layer_sums, room = zero_table(room, layer_count, all_terms)
    triangle_starts, room = zeros(room, layer_count + 1)
    used, room = zero_table(room, layer_count, terms.shape[1])
    for layer in range(layer_count):
        count = term_counts[layer]
        triangle_starts[layer + 1] = triangle_starts[layer] + count * (count + 1) // 2
        for i in range(count):
            used[layer, i] = monomials[terms[layer, i]]
    layer_moments, room = zeros(room, int(triangle_starts[-1]))

    mean_by_term, room = zeros(room, all_terms)
    variance_by_term, room = zeros(room, all_terms)
    product, room = zeros(room, all_terms)
    mean_slope, room = zeros(room, size)
    variance_slope, room = zeros(room, size)
    for i in range(size):
        gradient[i] = 0.0
        for j in range(size):
            hessian[i, j] = 0.0
    total = 0.0
    for row in range(len(stack.counts)):
        mean, variance = 0.0, 0.0
        for t in range(all_terms):
            mean_by_term[t] = variance_by_term[t] = 0.0
        for j in range(couplings, couplings + nuisances):
            mean_slope[j] = variance_slope[j] = 0.0
        for entry in range(starts[row], starts[row + 1]):
            layer, offset, content = layers[entry], offsets[entry], 0.0
            amplitude, count = amplitudes[layer], term_counts[layer]
            if count == 0:
                for t in range(all_terms):
                    content += sums[offset, t] * monomials[t]
                    mean_by_term[t] += amplitude * sums[offset, t]
                mean += amplitude * content
                for j in range(nuisances):
                    mean_slope[couplings + j] += amplitude_slopes[layer, j] * content
            else:
                triangle_times(moments[offset:], used[layer, :count], product)
                for i in range(count):
                    content += product[i] * used[layer, i]
                    variance_by_term[terms[layer, i]] += 2 * amplitude * product[i]
                variance += amplitude * content
                for j in range(nuisances):
                    variance_slope[couplings + j] += amplitude_slopes[layer, j] * content

        kind, observed = stack.kinds[row], stack.counts[row]
        f_v = f_dv = f_vv = 0.0
        if is_rough:
            f, f_d, f_dd = _rough_factor(
                kind, observed, mean, stack.weights[row], stack.floors[row]
            )
        else:
            f, f_d, f_v, f_dd, f_dv, f_vv = _exact_factor(kind, observed, mean, variance, order)
        total += f
        if order == VALUE_ONLY:
            continue

        for entry in range(starts[row], starts[row + 1]):
            layer, offset = layers[entry], offsets[entry]
            if term_counts[layer] == 0:
                for t in range(all_terms):
                    layer_sums[layer, t] += f_d * sums[offset, t]
            else:
                target = layer_moments[
                    int(triangle_starts[layer]) : int(triangle_starts[layer + 1])
                ]
                source = moments[offset:]
                for p in range(len(target)):
                    target[p] += f_v * source[p]
        if f_dd == 0 and f_dv == 0 and f_vv == 0:
            continue
        _slopes(mean_by_term, columns, nuisances, mean_slope)
        if has_variance:
            _slopes(variance_by_term, columns, nuisances, variance_slope)
        for i in range(size):
            on_mean = f_dd * mean_slope[i] + f_dv * variance_slope[i]
            on_variance = f_dv * mean_slope[i] + f_vv * variance_slope[i]
            for j in range(i + 1):
                hessian[i, j] += on_mean * mean_slope[j] + on_variance * variance_slope[j]

    if order != VALUE_ONLY:
        for layer in range(layer_count):
            by_term = layer_sums[layer]
            if term_counts[layer] > 0:
                triangle = layer_moments[
                    int(triangle_starts[layer]) : int(triangle_starts[layer + 1])
                ]
                own = terms[layer, : term_counts[layer]]
                amplitude = amplitudes[layer]
                _add_quartic(triangle, own, columns, monomials, amplitude, by_term, hessian, room)
            _add_bending(
                stack, point, layer, by_term, columns, monomials, mean_slope, gradient, hessian
            )
    for j in range(nuisances):
        i, pull = couplings + j, stack.constrained[j] * (point[couplings + j] - stack.centres[j])
        total += pull * pull
        gradient[i] += 2 * pull
        hessian[i, i] += 2 * stack.constrained[j]
    for i in range(size):
        for j in range(i):
            hessian[j, i] = hessian[i, j]
    return total if math.isfinite(total) else math.inf


@kernel(calls=(row_factor,))
def _exact_factor(
    kind: int, count: float, mean: float, variance: float, order: int
) -> tuple[float, float, float, float, float, float]:
    """f = -2 ln L of one row, and its derivatives by d = delta and v = sigma^2."""
    value, by_mean, by_variance = row_factor(kind, count, mean, variance)
    f_dd = f_dv = f_vv = 0.0
    if order == BY_DIFFERENCES and variance > NO_VARIANCE:
        step = _RELATIVE_STEP * math.sqrt(variance + min(abs(mean), mean * mean))
        up, down = (
            row_factor(kind, count, mean + step, variance),
            row_factor(kind, count, mean - step, variance),
        )
        f_dd, f_dv = (down[1] - up[1]) / step, (down[2] - up[2]) / step
        step = _RELATIVE_STEP * variance
        up, down = (
            row_factor(kind, count, mean, variance + step),
            row_factor(kind, count, mean, variance - step),
        )
        f_vv = (down[2] - up[2]) / step
    elif order != VALUE_ONLY:
        # The peak lies at delta + sigma^2 d ln L / d delta, which ties the three together.
        f_dd = 2 * row_curvature(kind, count, mean, variance)
        f_dv, f_vv = f_dd * by_mean, f_dd * square(by_mean)
    return -2 * value, -2 * by_mean, -2 * by_variance, f_dd, f_dv, f_vv


@kernel()
def _rough_factor(
    kind: int, count: float, mean: float, weight: float, floor: float
) -> tuple[float, float, float]:
    """f = 2 w (delta - n - n ln(delta / n)), or -2 w n ln delta if scored, and two derivatives.

    Below `floor` the logarithm goes on as a parabola, so f is finite and convex everywhere. An
    empty bin gives 2 w |delta|, rounded off within `floor` below 0.
    """
    if count == 0:
        below = min(max(-mean, 0.0), floor)
        rounding = 2 * weight * below * (-2 * mean - below) / floor
        return (
            2 * weight * mean + rounding,
            weight * (2 - 4 * below / floor),
            (4 * weight / floor if 0 < below < floor else 0.0),
        )
    inside = max(mean, floor)
    below = (mean - inside) / inside
    value = -count * (math.log(inside / count) + below - 0.5 * below * below)
    slope = -count * (1 - below) / inside
    if not kind & SCORED:
        value, slope = value + (mean - count), slope + 1.0
    return 2 * weight * value, 2 * weight * slope, 2 * weight * count / (inside * inside)


@kernel()
def _first_of(column: int, couplings: int, nuisances: int) -> int:
    """Where a column starts in a point."""
    return column * couplings + nuisances if column else 0


@kernel()
def _fill_monomials(point: Floats, nuisances: int, columns: Floats, monomials: Floats) -> None:
    """Into zeros: the columns (1, a) and each further (0, b), and the sums of their products."""
    length, columns[0, 0] = columns.shape[1], 1.0
    for c in range(len(columns)):
        for i in range(1, length):
            columns[c, i] = point[_first_of(c, length - 1, nuisances) + i - 1]
        term = 0
        for i in range(length):
            for j in range(i, length):
                monomials[term] += columns[c, i] * columns[c, j]
                term += 1


@kernel(fastmath=_FAST, forceinline=True)
def _slopes(coefficients: Floats, columns: Floats, nuisances: int, slopes: Floats) -> None:
    """Fill in the derivatives of coefficients . m by the couplings and the further columns."""
    one, length = np.uint64(1), np.uint64(columns.shape[1])
    for c in range(len(columns)):
        before = np.uint64(_first_of(c, columns.shape[1] - 1, nuisances)) - one
        for i in range(one, length):
            slopes[before + i] = coefficients[i] * columns[c, 0]
        start = length
        for i in range(one, length):
            own, offset, total = columns[c, i], start - i, 0.0
            for j in range(i, length):
                total += coefficients[offset + j] * columns[c, j]
                slopes[before + j] += coefficients[offset + j] * own
            slopes[before + i] += total
            start += length - i


@kernel()
def _shape(shifted_by: int, is_even: int, pulls: Floats) -> tuple[float, float, float]:
    """A layer's factor from its shape, with two derivatives: 1, x or e(x).

    e(x) is x^2, continued by its tangents beyond |x| = 1.
    """
    if shifted_by < 0:
        return 1.0, 0.0, 0.0
    pull = pulls[shifted_by]
    if not is_even:
        return pull, 1.0, 0.0
    if abs(pull) < 1:
        return pull * pull, 2 * pull, 2.0
    return 2 * abs(pull) - 1, math.copysign(2.0, pull), 0.0


@kernel()
def _rate(log_factors: Floats, pulls: Floats) -> float:
    exponent = 0.0
    for j in range(len(pulls)):
        exponent += log_factors[j] * pulls[j]
    return math.exp(exponent)


@kernel()
def _fill_amplitudes(stack: Stack, pulls: Floats, amplitudes: Floats, slopes: Floats) -> None:
    """Each layer's amplitude, and its derivatives by the nuisance parameters."""
    for layer in range(len(amplitudes)):
        log_factors, shifted_by = stack.log_factors[layer], stack.shifted_by[layer]
        rate = _rate(log_factors, pulls)
        shape, shape_slope, _ = _shape(shifted_by, stack.is_even[layer], pulls)
        amplitudes[layer] = rate * shape
        for j in range(len(pulls)):
            slopes[layer, j] = log_factors[j] * rate * shape
        if shifted_by >= 0:
            slopes[layer, shifted_by] += rate * shape_slope


@kernel()
def _add_quartic(
    triangle: Floats,
    terms: Ints,
    columns: Floats,
    monomials: Floats,
    amplitude: float,
    by_term: Floats,
    hessian: Floats,
    room: Floats,
) -> None:
    """For A m^T C m: add 2 A G C G^T with G = dm/da, and put 2 C m into `by_term`."""
    length, term = columns.shape[1], 0
    slopes, room = zero_table(room, length, len(monomials))
    for i in range(length):
        for j in range(i, length):
            slopes[i, term] += columns[0, j]
            slopes[j, term] += columns[0, i]
            term += 1
    used, room = zeros(room, len(terms))
    product, room = zeros(room, len(terms))
    for i in range(length):
        for t in range(len(terms)):
            used[t] = slopes[i, terms[t]] if i else monomials[terms[t]]
        triangle_times(triangle, used, product)
        for t in range(len(terms)):
            if i == 0:
                by_term[terms[t]] = 2 * product[t]
            for j in range(1, i + 1):
                hessian[i - 1, j - 1] += 2 * amplitude * product[t] * slopes[j, terms[t]]


@kernel(fastmath=_FAST)
def _add_bending(
    stack: Stack,
    point: Floats,
    layer: int,
    by_term: Floats,
    columns: Floats,
    monomials: Floats,
    slopes: Floats,
    gradient: Floats,
    hessian: Floats,
) -> None:
    """Add the gradient and the lower half of the Hessian of A(x) q(m), where dq/dm = `by_term`.

    `slopes` is room to work in.
    """
    couplings, nuisances = stack.couplings, len(stack.centres)
    pulls, log_factors = point[couplings : couplings + nuisances], stack.log_factors[layer]
    rate, shifted_by = _rate(log_factors, pulls), stack.shifted_by[layer]
    shape, shape_slope, shape_bend = _shape(shifted_by, stack.is_even[layer], pulls)
    content = 0.0
    for t in range(len(by_term)):
        content += by_term[t] * monomials[t]
    if stack.term_counts[layer] > 0:  # q is of second degree in m.
        content /= 2
    for j in range(nuisances):
        slopes[couplings + j] = 0.0
    _slopes(by_term, columns, nuisances, slopes)

    for i in range(len(point)):
        gradient[i] += rate * shape * slopes[i]
    for c in range(len(columns)):
        first, term = _first_of(c, couplings, nuisances), couplings + 1
        for i in range(couplings):
            for j in range(i, couplings):
                hessian[first + j, first + i] += rate * shape * by_term[term] * (2 if i == j else 1)
                term += 1
    for j in range(nuisances):
        own = couplings + j
        on_shape = 1.0 if j == shifted_by else 0.0
        slope = rate * (log_factors[j] * shape + on_shape * shape_slope)
        gradient[own] += slope * content
        for i in range(len(point)):
            hessian[max(i, own), min(i, own)] += slope * slopes[i]
        for i in range(j + 1):
            bend = log_factors[i] * slope
            if i == shifted_by:
                bend += rate * (log_factors[j] * shape_slope + on_shape * shape_bend)
            hessian[own, couplings + i] += bend * content
