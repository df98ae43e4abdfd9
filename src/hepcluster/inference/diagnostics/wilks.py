"""Whether Wilks' theorem, on which the intervals rest, can be trusted."""

from collections.abc import Iterator

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster.inference.diagnostics.finding import Finding
from hepcluster.inference.likelihood.information import Information, whitening
from hepcluster.inference.likelihood.model import NEGATIVE_SIGMAS, Likelihood
from hepcluster.inference.search.minimise import Solution
from hepcluster.polynomial.algebra import monomial_gradient, monomials

# A second minimum matters up to three standard deviations.
_RIVAL = 9.0
# The most that the squares may add to the bins at a step of one error, in standard deviations:
# in all, and along the step's own effect, where b makes the bins turn back after 1 / (2 b) errors.
_MOST_BENDING, _MOST_TURNING = 0.6, 1 / 6
_NEGATIVE_EVENTS = 0.05


def wilks_findings(
    likelihood: Likelihood, solution: Solution, information: Information
) -> Iterator[Finding]:
    """It needs one minimum, away from any bound, around which the bins change linearly."""
    position, lowest = solution.best
    cure = "Wilks' intervals may not cover. Use hc.feldman_cousins, or --feldman-cousins."
    if negative := _negative_events(likelihood, position):
        yield Finding(
            "wilks_holds",
            f"At the estimate, some bins expect {negative:,.1f} events: it lies at the edge "
            f"of where the model is positive, or beyond. {cure}",
        )
    elif not solution.positive_covariance:
        yield Finding("wilks_holds", f"A direction is flat, so {cure}", warns=False)
    elif len(solution.minima) > 1 and (rise := solution.minima[1].value - lowest) < _RIVAL:
        cause = f"Another minimum lies only {max(rise, 0.0):.2f} higher in -2 ln L"
        yield Finding("wilks_holds", f"{cause}, so {cure}", warns=False)
    elif _is_bent(position[: len(likelihood.couplings)], information):
        cause = "The quadratic terms matter within the errors"
        yield Finding("wilks_holds", f"{cause}, so {cure}", warns=False)


def _is_bent(couplings: Floats, information: Information) -> bool:
    """Tries steps of one linear error: along each axis, and in the planes of the weakest."""
    gradient = monomial_gradient(couplings)
    axes, blind = whitening(gradient @ information.apparent @ gradient.T)
    if len(blind):
        return True
    steps = np.vstack([axes, *((axes[0] + sign * axes[1:]) / np.sqrt(2) for sign in (1, -1))])
    squares = monomials(steps)
    squares[:, : len(couplings) + 1] = 0.0
    effects = squares @ information.apparent
    bending, turning = ((effects * other).sum(axis=1) for other in (squares, steps @ gradient))
    return bool(bending.max() > _MOST_BENDING**2 or np.abs(turning).max() > _MOST_TURNING)


def _negative_events(likelihood: Likelihood, position: Floats) -> float:
    """The sum of the bins' expectations that are negative beyond their errors."""
    total = 0.0
    for channel, _, _, mean, variance in likelihood.expectations(position):
        is_bin = np.arange(len(mean)) < channel.bins
        leeway = NEGATIVE_SIGMAS * np.sqrt(variance) + _NEGATIVE_EVENTS
        total += mean[is_bin & (mean + leeway < 0)].sum()
    return float(total)
