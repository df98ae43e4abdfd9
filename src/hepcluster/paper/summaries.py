"""The figures by which an ensemble is judged, each with its statistical error."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr
from scipy.stats import sem

from hepcluster._support.arrays import Floats
from hepcluster.inference.results.estimates import Estimate
from hepcluster.inference.results.report import LEVELS
from hepcluster.toys.summary import Study

_RESAMPLES = 1000


def summary(study: Study, unbinned: Study | None = None) -> dict[str, Estimate]:
    """Of the valid fits, by "figure" or "figure/qualifier". The truth is 0, so a bias is a mean.

    `unbinned` holds the fits of the same sets with which the RMS errors are compared.
    """
    by_coupling = {
        "mean": study.bias,
        "spread": study.spread,
        "mean_error": study.mean_error,
        "pull_mean": study.pull_mean,
        "pull_width": study.pull_width,
    }
    found = {f"{figure}/{n}": x for figure, each in by_coupling.items() for n, x in each.items()}
    for column, name in enumerate(study.couplings):
        found[f"core_width/{name}"] = core_width(study.values[study.valid, column])
        if unbinned is not None:
            both = study.valid & unbinned.valid
            pair = study.values[both, column], unbinned.values[both, column]
            found[f"rms_over_unbinned/{name}"] = rms_ratio(*pair)
    if len(study.couplings) == 2:
        found["correlation"] = study.correlation(*study.couplings)
        found["mean_correlation"] = _mean(reported(study)[2])
    found |= {f"coverage/{cl}": study.coverage(cl) for cl in LEVELS}
    found |= {f"slope/{kind}": slope(p) for kind, p in study.probabilities.items()}
    return found | {"several_minima": study.several_minima}


def reported(study: Study) -> Floats:
    """The two errors and the correlation that each fit reports, with shape (3, valid fits)."""
    first, second = study.errors[study.valid].T
    return np.array([first, second, study.covariances[study.valid, 0, 1] / (first * second)])


def core_width(values: Floats) -> Estimate:
    """Half the range of the central 68.3%: a Gaussian's width, whatever the far tails do."""

    def width(x: Floats) -> Floats:
        low, high = np.quantile(x, ndtr([-1.0, 1.0]), axis=-1)
        return np.asarray((high - low) / 2)

    return _resampled(width, values)


def rms_ratio(values: Floats, reference: Floats) -> Estimate:
    """Of paired estimates around 0. What the two have in common cancels in the error."""
    return _resampled(lambda x, y: np.sqrt((x**2).sum(-1) / (y**2).sum(-1)), values, reference)


def slope(probabilities: Floats) -> Estimate:
    """The s of the straight line 1 + s (p - 1/2) that is nearest to their density."""
    return _mean(12 * (probabilities - 0.5))


def _mean(values: Floats) -> Estimate:
    return Estimate(float(values.mean()), float(sem(values)))


def _resampled(statistic: Callable[..., Floats], *columns: Floats) -> Estimate:
    size = len(columns[0])
    rows = np.random.default_rng(0).integers(size, size=(_RESAMPLES, size))
    again = statistic(*(column[rows] for column in columns))
    return Estimate(float(statistic(*columns)), float(again.std(ddof=1)))
