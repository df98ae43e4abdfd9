"""Whether the fitted model describes the data.

The couplings can take up a wrong luminosity or a missing background, so the fitted total may agree
all the same. Three tests look at the rest.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, xlogy

from hepcluster._support.arrays import Floats, Ints
from hepcluster.inference.diagnostics.finding import Finding
from hepcluster.inference.likelihood.model import Expectation
from hepcluster.inference.search.minimise import Minimiser, Solution
from hepcluster.polynomial.algebra import monomial_gradient, monomials, term_count

# The chance that a test fails a sound fit. Together they stay well below 1%.
_FALSE_ALARMS, _FALSE_ALARMS_OF_RATE = 5e-4, 1e-3
# Events that a group of bins must expect for its deviance to follow a chi-square.
_EVENTS_IN_FINE_GROUP, _EVENTS_IN_COARSE_GROUP = 10.0, 25.0
_MOST_HALVINGS = 3
# The outermost of eight groups lies about this many spreads from the middle.
_SORTING_SIGMAS = 1.5
_CURE = "Check the luminosity, the weights' units, the cuts, and that no background is missing."


def agreement_findings(minimiser: Minimiser, solution: Solution) -> Iterator[Finding]:
    if (
        cause := _by_rate(minimiser, solution)
        or _by_deviance(minimiser, solution)
        or _by_bound(minimiser, solution)
    ):
        yield Finding(
            "model_describes_data",
            f"The model does not describe the data, so the couplings may stand in for something "
            f"else: {cause}. {_CURE}",
        )


def _by_rate(minimiser: Minimiser, solution: Solution) -> str | None:
    """The likelihood ratio to a fit with one more free factor on all rates."""
    rate, value = minimiser.with_free_rate(solution)
    rise = solution.best.value - value
    if rise > 0 and chdtrc(1, rise) < _FALSE_ALARMS_OF_RATE:
        return f"a factor of {rate:.3g} on all rates would lower -2 ln L by {rise:,.1f}"
    return None


def _by_deviance(minimiser: Minimiser, solution: Solution) -> str | None:
    """The deviance in groups of similar bins, with the constraints' pulls.

    A few large groups see smooth faults, and many small ones see narrow faults. No degrees of
    freedom are taken off for the parameters, which errs on the side of silence.
    """
    likelihood, position = minimiser.likelihood, solution.best.position
    size = len(likelihood.couplings)
    gradient = monomial_gradient(position[:size]) * minimiser.scales.sigmas[:size, None]
    pulls = (position - likelihood.centres)[likelihood.constrained]
    coarse, fine = [pulls**2], [pulls**2]
    for own in likelihood.expectations(position):
        is_bin = np.arange(len(own.mean)) < own.channel.bins
        expected = np.maximum(own.mean, 0.0) * is_bin
        groups, slack = [np.arange(len(expected))], np.zeros(len(expected))
        if own.channel.bins > 1 and expected.any():
            scores, slack = _scores(own, position[:size], gradient, expected)
            groups = _halved(groups[0], scores, expected, _MOST_HALVINGS)
        order = np.concatenate(groups)
        index = np.repeat(np.arange(len(groups)), list(map(len, groups)))
        coarse.append(_deviances(own, order, index, slack))
        if is_bin.all():  # Scored cells overlap, so their counts scatter more on a small scale.
            middles = np.cumsum(expected[order]) - expected[order] / 2
            index = np.unique(middles // _EVENTS_IN_FINE_GROUP, return_inverse=True)[1]
        fine.append(_deviances(own, order, index, slack))
    for parts in map(np.concatenate, (coarse, fine)):
        if chdtrc(len(parts), parts.sum()) < _FALSE_ALARMS:
            return f"the deviance is {parts.sum():,.0f}, where about {len(parts):,} is expected"
    return None


def _scores(
    own: Expectation, couplings: Floats, gradient: Floats, expected: Floats
) -> tuple[Floats, Floats]:
    """The rows' scores t = d ln delta / da, and how far sorting by them can bias each delta.

    The simulation's errors of t and delta are correlated, so rows with a high t have a delta that
    is off by about Cov(t, delta) / spread(t), all the same way.
    """
    content = np.abs(own.mean) + np.sqrt(own.variance) + np.finfo(float).tiny
    scores = gradient @ own.polynomials.T / content
    centred = scores - (scores @ expected / expected.sum())[:, None]
    spreads = np.sqrt(centred**2 @ expected / expected.sum())
    with_content = own.channel.covariances(monomials(couplings), own.pulls)
    covariances = (gradient @ with_content.T - scores * own.variance) / content
    bias = np.abs(covariances) / np.where(spreads > 0, spreads, np.inf)[:, None]
    return scores, np.minimum(_SORTING_SIGMAS * bias.max(axis=0), np.sqrt(own.variance))


def _halved(rows: Ints, scores: Floats, expected: Floats, times: int) -> list[Ints]:
    """Split rows into halves of equal expectation along their widest score, again and again."""
    weights = expected[rows]
    if len(rows) < 2 or not weights.sum() > 0:
        return [rows]
    own = scores[:, rows]
    widths = np.abs(own - (own @ weights / weights.sum())[:, None]) @ weights
    rows = rows[np.argsort(own[widths.argmax()], kind="stable")]
    below = np.cumsum(expected[rows])
    cut = int(np.abs(below[:-1] - below[-1] / 2).argmin())
    if not times or min(below[cut], below[-1] - below[cut]) < _EVENTS_IN_COARSE_GROUP:
        return [rows]
    halves = rows[: cut + 1], rows[cut + 1 :]
    return [group for half in halves for group in _halved(half, scores, expected, times - 1)]


def _deviances(own: Expectation, rows: Ints, group: Ints, slack: Floats) -> Floats:
    """2 (delta - n + n ln(n / delta)), times delta / (delta + sigma^2), for each group."""
    is_bin = rows < own.channel.bins
    counts, mean, variance = (
        np.bincount(group, column)
        for column in (
            own.channel.counts[rows],
            own.mean[rows] * is_bin,
            own.variance[rows] * is_bin,
        )
    )
    variance = (
        variance * own.channel.simulation_error + np.bincount(group, slack[rows] * is_bin) ** 2
    )
    # A sum that is 0 within its error can still hold events.
    mean = np.maximum(mean, np.sqrt(variance) / 2 + 1e-9)
    deviance = 2 * (mean - counts + xlogy(counts, counts / mean))
    return np.asarray(deviance * mean / (mean + variance))[(counts > 0) | (mean > 1e-6)]


def _by_bound(minimiser: Minimiser, solution: Solution) -> str | None:
    """Where events are scored there are few bins or none, but there is the convex lower bound.

    It sets every term of the polynomial free, as far as the rate stays positive.
    """
    likelihood, free = minimiser.likelihood, np.ones(len(solution.best.position), np.bool_)
    if all(channel.bins == len(channel.counts) for channel in likelihood.channels):
        return None
    dip = minimiser.landscape.descend(solution.best.position, free)
    rise = dip.value - minimiser.landscape.lifted(dip.position, free).value
    size = len(likelihood.couplings)
    if rise > 0 and chdtrc(term_count(size) - 1 - size, rise) < _FALSE_ALARMS:
        return f"-2 ln L lies {rise:,.1f} above what a mixture of several couplings would reach"
    return None
