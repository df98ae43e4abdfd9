"""The five optimal variables of (lambda_gamma, delta_g1z), and the check of Eq. (20)."""

from typing import NamedTuple

import awkward as ak
import numpy as np
from scipy.stats import binned_statistic, sem

from hepcluster._support.arrays import Floats
from hepcluster.inference.results.estimates import Estimate
from hepcluster.paper.published import G1, LAMBDA, LAMBDA_G1
from hepcluster.polynomial.records import term_names, to_matrix

# The indices of c_ij, in the order of the paper's panels, and their terms.
TERMS = {
    "10": LAMBDA,
    "01": G1,
    "20": f"{LAMBDA}__{LAMBDA}",
    "02": f"{G1}__{G1}",
    "11": f"{LAMBDA}__{G1}",
}
# The ratios have long tails, in which a few events would decide a slope.
_CENTRAL = (0.01, 0.99)
_BINS = 12


class Response(NamedTuple):
    """Means of a ratio c_ij / c_00 in bins of its measured value. Eq. (20) says they are equal."""

    measured: Floats
    true: Floats
    errors: Floats
    slope: Estimate


def ratios(record: ak.Array) -> dict[str, Floats]:
    """c_ij / c_00, by ij."""
    matrix = to_matrix(record, LAMBDA_G1)
    by_term = dict(zip(term_names(LAMBDA_G1), matrix / matrix[0], strict=True))
    return {indices: by_term[term] for indices, term in TERMS.items()}


def responses(events: ak.Array) -> dict[str, Response]:
    """By ij, for unweighted events of the Standard Model."""
    measured, true = ratios(events["reco_coefficients"]), ratios(events["true_coefficients"])
    return {indices: response(measured[indices], true[indices]) for indices in TERMS}


def response(measured: Floats, true: Floats) -> Response:
    """The slope is by least squares, with an error that allows the scatter to vary."""
    low, high = np.quantile(measured, _CENTRAL)
    kept = (low <= measured) & (measured <= high)
    x, y = measured[kept], true[kept]
    means = binned_statistic(x, [x, y], bins=_BINS).statistic
    errors = binned_statistic(x, y, lambda part: sem(part) if len(part) > 1 else np.nan, _BINS)
    dx, dy = x - x.mean(), y - y.mean()
    slope = float(dx @ dy / (dx @ dx))
    error = float(np.linalg.norm(dx * (dy - slope * dx)) / (dx @ dx))
    return Response(means[0], means[1], errors.statistic, Estimate(slope, error))
