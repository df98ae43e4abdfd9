"""What the rounding of stored weights does to each term of their polynomial."""

from dataclasses import dataclass

import numpy as np

from hepcluster._support.arrays import Bools, Floats
from hepcluster.polynomial.algebra import term_factors

# A term is spoilt if rounding is more than this fraction of it.
SPOILT = 0.1
# Rounding alone gives a term up to this many times its estimate, since the step varies with size.
_NOISE_MARGIN = 2.0
# A coupling that shows no effect passes for idle if rounding could hide less than this fraction
# of the weight at a value of 1.
_HIDDEN = 0.01
# A term is set to 0 only if its rounding is below this fraction of its natural size.
_NEGLIGIBLE = 0.01
_STANDARD_ERRORS = 5.0


@dataclass(frozen=True)
class Assessment:
    # For each term, the error from rounding over the size that the term has or should have.
    errors: Floats
    # The terms that look like nothing but rounding, and are too small to matter.
    negligible: Bools


def assess(
    solver: Floats, sample: Floats, terms: Floats, step: float, points: Floats
) -> Assessment:
    """Compare each term with its rounding, as root mean squares over the events that it touches.

    A weight w has the error w step / sqrt(12), which `solver` carries to the terms. A term that is
    truly 0 is all rounding, and that does no harm. So a term is also held against its natural size:
    if the weight is |A_0 + a_1 A_1 + ...|^2, that of the term a_i a_j is 2 |A_i| |A_j|.

    Args:
        solver: the matrix that turns weights into terms.
        sample: weights, with a row for each point and a column for each event.
        terms: their terms, with a row for each.
        step: the step of the stored weights, relative to their size.
        points: a row for each point and a column for each coupling.
    """
    largest = abs(sample).max(axis=0)
    largest[largest == 0] = 1.0
    couplings = points.shape[1]
    first, second = term_factors(couplings)
    linear, square = np.arange(couplings + 1), np.flatnonzero(first == second)
    # In an event that a coupling leaves alone, the roundings are equal, and cancel.
    feels = (terms[linear] != 0) | (terms[square] != 0)
    feels[0] = True
    touched = feels[first] & feels[second]
    touched[~touched.any(axis=1)] = True

    def typical(squares: Floats) -> Floats:
        return np.asarray(np.sqrt(np.mean(squares, axis=1, where=touched)))

    size = typical((terms / largest) ** 2)
    noise = typical(solver**2 @ (sample / largest) ** 2) * step / np.sqrt(12)
    is_noise = size <= _NOISE_MARGIN * noise
    measured = np.where(is_noise, 0.0, size)
    amplitude = np.sqrt(measured[square])
    if amplitude[0]:
        amplitude[1:] = np.maximum(amplitude[1:], measured[linear[1:]] / (2 * amplitude[0]))
    natural = amplitude[first] * amplitude[second] * np.where(first == second, 1, 2)
    is_idle = (amplitude == 0) & (linear > 0)
    for coupling in np.flatnonzero(is_idle):
        is_idle[coupling] = not _moves_weights(sample, np.delete(points, coupling - 1, axis=1))
    of_idle = is_idle[first] | is_idle[second]
    natural[of_idle] = np.inf
    natural[square[is_idle]] = natural[linear[is_idle]] = size[0] * _HIDDEN / SPOILT
    reference = np.maximum(size, natural)
    errors = np.divide(noise, reference, out=np.where(noise > 0, 1.0, 0.0), where=reference > 0)
    # Without a Standard Model there is no interference with it to measure.
    errors[linear[1:]] *= size[0] > 0
    # Rounding averages out. A real term below it may not, and many events would measure it.
    mean = np.mean(terms / largest, axis=1, where=touched)
    averages_out = abs(mean) * np.sqrt(touched.sum(axis=1)) <= _STANDARD_ERRORS * noise
    is_harmless = errors <= np.where(of_idle, SPOILT, _NEGLIGIBLE)
    return Assessment(errors, is_noise & averages_out & is_harmless)


def _moves_weights(sample: Floats, others: Floats) -> bool:
    """Whether points that agree in all other couplings have different weights."""
    first_at: dict[tuple[float, ...], int] = {}
    twins = [first_at.setdefault(tuple(point), row) for row, point in enumerate(others.tolist())]
    return bool((sample != sample[twins]).any(axis=0).mean() > _NEGLIGIBLE)
