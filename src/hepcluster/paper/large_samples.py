"""Fits of thousands of muon events: the iteration's fixed point, and mega-bins."""

import math
from itertools import product
from typing import NamedTuple

import awkward as ak
import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster.inference.fit import fit
from hepcluster.inference.methods.base import Method
from hepcluster.inference.methods.iterative import Iterative
from hepcluster.inference.methods.kmeans import KMeans
from hepcluster.inference.methods.unbinned import Unbinned
from hepcluster.inference.results.result import FitResult
from hepcluster.paper.ensembles import warnings_as_notes
from hepcluster.paper.published import LAMBDA_G1, MEGA_BINS
from hepcluster.paper.samples import Samples, luminosity_of

_BINS_PER_AXIS = math.isqrt(MEGA_BINS)
_REACH = 1.0


class Deviations(NamedTuple):
    """The estimate of one step minus its expansion point, on a grid of such points.

    `surfaces` has the shape (coupling, x, y), and NaN where a fit did not converge. `settled` is
    the whole iteration, begun at the Standard Model.
    """

    truth: tuple[float, float]
    x: Floats
    y: Floats
    surfaces: Floats
    settled: FitResult


def deviations(samples: Samples, true_lambda: float, points: int) -> Deviations:
    data, signal = samples.muons[true_lambda].measured, samples.signal.muons().measured
    y = np.linspace(-_REACH, _REACH, points)
    x = true_lambda + y
    surfaces = np.full((2, points, points), np.nan)
    for i, j in product(range(points), repeat=2):
        around = dict(zip(LAMBDA_G1, (x[i], y[j]), strict=True))
        step = _fit(data, signal, Iterative(bins=_BINS_PER_AXIS, around=around, max_iterations=1))
        if step.flags["converged"]:
            surfaces[:, i, j] = [step.values[name] - around[name] for name in LAMBDA_G1]
    settled = _fit(data, signal, Iterative(bins=_BINS_PER_AXIS))
    return Deviations((true_lambda, 0.0), x, y, surfaces, settled)


def mega_bin_fits(samples: Samples) -> list[FitResult]:
    """Standard Model muons in 64 bins of each technique, and unbinned with a perfect detector."""
    data, signal = samples.muons[0.0], samples.signal.muons()
    return [
        _fit(data.measured, signal.measured, Iterative(bins=_BINS_PER_AXIS)),
        _fit(data.measured, signal.measured, KMeans(cells=MEGA_BINS)),
        _fit(data.perfect, signal.perfect, Unbinned()),
    ]


def _fit(data: ak.Array, signal: ak.Array, method: Method) -> FitResult:
    with warnings_as_notes():
        return fit(data, signal, luminosity=luminosity_of(data), couplings=LAMBDA_G1, method=method)
