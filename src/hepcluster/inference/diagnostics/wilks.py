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
# The most that the squares may add to the bins at a step of one error, in standard deviations.
_MOST_BENDING = 0.5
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
            f"At the estimate, bins without data expect {negative:.2g} events: it lies at the edge "
            f"of where the model is positive, or beyond. {cure}",
        )
    elif len(solution.minima) > 1 and (rise := solution.minima[1].value - lowest) < _RIVAL:
        cause = f"Another minimum lies only {max(rise, 0.0):.2f} higher in -2 ln L"
        yield Finding("wilks_holds", f"{cause}, so {cure}", warns=False)
    elif bending(position[: len(likelihood.couplings)], information) > _MOST_BENDING:
        cause = "The quadratic terms matter within the errors"
        yield Finding("wilks_holds", f"{cause}, so {cure}", warns=False)


def bending(couplings: Floats, information: Information) -> float:
    """The largest change of the bins by the squares alone, at a step of one linear error."""
    gradient = monomial_gradient(couplings)
    steps, blind = whitening(gradient @ information.apparent @ gradient.T)
    if len(blind):
        return np.inf
    first, second = (steps[side] for side in np.triu_indices(len(steps), 1))
    nearest = slice(len(steps) - 1)  # The planes of the weakest axis.
    planes = [(first[nearest] + sign * second[nearest]) / np.sqrt(2) for sign in (1, -1)]
    squares = monomials(np.vstack([steps, *planes]))
    squares[:, : len(couplings) + 1] = 0.0
    return float(np.sqrt(((squares @ information.apparent) * squares).sum(axis=1).max().clip(0)))


def _negative_events(likelihood: Likelihood, position: Floats) -> float:
    """The sum of the expectations in empty bins that are negative beyond their errors."""
    total = 0.0
    for channel, _, _, mean, variance in likelihood.expectations(position):
        is_empty = (channel.counts == 0) & (np.arange(len(mean)) < channel.bins)
        leeway = NEGATIVE_SIGMAS * np.sqrt(variance) + _NEGATIVE_EVENTS
        total += mean[is_empty & (mean + leeway < 0)].sum()
    return float(total)
