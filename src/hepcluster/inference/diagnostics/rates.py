"""Numbers of events that disagree, or that only a free rate makes agree."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from hepcluster.inference.diagnostics.finding import Finding
from hepcluster.inference.inputs.categories import Category, label
from hepcluster.inference.inputs.reduction import Key
from hepcluster.inference.inputs.samples import Sample
from hepcluster.inference.methods.base import Outcome

_SIGNIFICANT_SIGMAS = 5.0
# With this added, the square root of a Poisson count has the variance 1/4 (Anscombe).
_OFFSET = 0.375
# A common rate that is off by more than this factor, and this many errors, is no small correction.
_ODD_FACTOR, _ODD_SIGMAS = 2.0, 3.0


def rate_findings(data: Sample, outcome: Outcome) -> Iterator[Finding]:
    expected, variances = Counter[Category](), Counter[Category]()
    for key, (mean, variance) in outcome.yields.items():
        expected.update({key.category: mean})
        variances.update({key.category: variance})
    for category, mean in expected.items():
        observed = data.tally.entries[Key("data", category)]
        gap = 2 * abs(np.sqrt(observed + _OFFSET) - np.sqrt(max(mean, 0.0) + _OFFSET))
        if gap > _SIGNIFICANT_SIGMAS * np.sqrt(1 + variances[category] / max(mean, 1.0)):
            yield Finding(
                "rates_agree",
                f"Category {label(category)!r} has {observed:,} data events, but the fit expects "
                f"{mean:,.1f}. Check the luminosity, the weights' units and the cuts.",
            )
    yield from _common_rate(outcome)


def _common_rate(outcome: Outcome) -> Iterator[Finding]:
    """A factor on several processes at once hides that one of them has a wrong normalisation."""
    binned, size = outcome.binned, len(outcome.couplings)
    nuisances, solution = binned.ingredients.nuisances, outcome.solution
    for number, name in enumerate(nuisances.names):
        scaled = {(k.role, k.process) for k in binned.sums if nuisances.log_factors(k)[number]}
        if nuisances.constraints[name] is not None or len(scaled) < 2:
            continue
        logarithm = solution.best.position[size + number]
        error = np.sqrt(solution.curvature.measured[size + number, size + number])
        if abs(logarithm) > max(np.log(_ODD_FACTOR), _ODD_SIGMAS * error):
            yield Finding(
                "rates_agree",
                f"The free rate {name!r} came out as {np.exp(logarithm):.3g}. It scales several "
                "processes alike, so if only one of them has a wrong normalisation, their shares "
                "and the couplings are wrong too. Check the luminosity and the weights' units.",
            )
