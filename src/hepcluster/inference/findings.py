"""Signs that a fit's numbers cannot be taken at face value."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from hepcluster._support.arrays import Floats
from hepcluster.binning.neighbours import nearest_two
from hepcluster.inference.analysis import Analysis
from hepcluster.inference.bins.placement import distinct_points
from hepcluster.inference.bins.spaces import by_category
from hepcluster.inference.inputs.categories import label
from hepcluster.inference.inputs.reduction import Key
from hepcluster.inference.inputs.samples import Sample
from hepcluster.inference.methods.base import Outcome
from hepcluster.polynomial.algebra import monomials

_SIGNIFICANT_SIGMAS = 5.0
_FALSE_ALARMS = 1e-4
_MOST_PROBES, _MOST_SIMULATED = 100, 8192
# Allows for a simulation that is made at other couplings than the data.
_MARGIN = 2


class Finding(NamedTuple):
    """A quality flag that is false, and why."""

    flag: str
    message: str


def findings(analysis: Analysis, data: Sample, outcome: Outcome) -> Iterator[Finding]:
    events = data.tally.entries.total()
    size = outcome.binned.effective_size(outcome.couplings)
    needed = analysis.method._simulated_per_event
    if size < needed * events:
        cost = f"The errors {'allow for' if analysis.predictor.simulation_error else 'ignore'} that"
        yield Finding(
            "enough_simulation",
            f"At the fitted couplings the simulated signal is worth {size:,.0f} events, less than "
            f"{needed} times the {events:,} data events. {cost}. Simulate more, or "
            "nearer to the fitted couplings, and do not ask for many bins.",
        )
    if outcome.binned.dropped:
        yield Finding(
            "data_covered",
            f"{outcome.binned.dropped:,.0f} data events lie in bins where the simulation has no "
            "events, and are left out of the fit. Use wider bins or more simulation, and the same "
            "cuts on data and simulation.",
        )
    elif outside := _events_outside(analysis, data):
        yield Finding(
            "data_covered",
            f"Data lie where the simulation has no events (categories: {'; '.join(outside)}). "
            "Check that both have the same cuts and units, and that no background is missing.",
        )
    yield from _rates(analysis, data, outcome)


def _rates(analysis: Analysis, data: Sample, outcome: Outcome) -> Iterator[Finding]:
    couplings, pulls = np.split(
        outcome.solution.best.position, [len(analysis.predictor.model.fitted)]
    )
    at = monomials(couplings)
    for category in analysis.predictor.simulation.events:
        expected, variance = 0.0, 0.0
        for key, sums in outcome.binned.sums.items():
            if key[1] == category:
                factor = np.exp(analysis.predictor.nuisances.log_factors(key) @ pulls)
                expected += factor * sums.expected(at).sum()
                variance += factor**2 * sums.variance(at).sum()
        # Shapes can change a rate too, which is not followed here.
        variance += (0.02 * expected) ** 2 * len(analysis.predictor.variations)
        observed = data.tally.entries[Key("data", category)]
        gap = 2 * abs(np.sqrt(observed + 0.375) - np.sqrt(max(expected, 0.0) + 0.375))
        if gap > _SIGNIFICANT_SIGMAS * np.sqrt(1 + variance / max(expected, 1.0)):
            yield Finding(
                "rates_agree",
                f"Category {label(category)!r} has {observed:,} data events, but the fit expects "
                f"{expected:,.1f}. Check the luminosity, the weights' units and the cuts.",
            )


def _events_outside(analysis: Analysis, data: Sample) -> list[str]:
    """The categories in which data lie beyond the simulation, or in holes of it."""
    measured, found = by_category(data), []
    for space in analysis.method._spaces(analysis.predictor):
        for category, projection in space.projections.items():
            if category not in measured:
                continue
            scale = 1.0 if space.metric is None else np.sqrt(space.metric)[:, None]
            variables = analysis.predictor.simulation.events[category].variables
            simulated = (
                projection(variables[:, :: variables.shape[1] // _MOST_SIMULATED + 1]) * scale
            )
            points = projection(measured[category].variables) * scale
            if _beyond(points, simulated) or _in_holes(points, simulated):
                found.append(label(category))
    return found


def _beyond(points: Floats, simulated: Floats) -> bool:
    low, high = simulated.min(axis=1, keepdims=True), simulated.max(axis=1, keepdims=True)
    beyond = np.maximum(low - points, points - high).max(axis=0) / ((high - low).max() or 1.0)
    # By chance, an event lies beyond one end of N others once in N times.
    each_end = _MARGIN * points.shape[1] / simulated.shape[1]
    far = _too_many(int((beyond > 1).sum()), 0.01 * each_end, 1e-2)
    return far or _too_many(int((beyond > 0).sum()), 2 * len(points) * each_end, _FALSE_ALARMS)


def _in_holes(points: Floats, simulated: Floats) -> bool:
    """Among n cells seeded by data, about n^2 / N or fewer hold none of N simulated events."""
    seeds = distinct_points(points[:, :: points.shape[1] // _MOST_PROBES + 1])
    cells = seeds.shape[1]
    empty = cells - np.count_nonzero(np.bincount(nearest_two(simulated, seeds).first))
    return _too_many(int(empty), _MARGIN * cells**2 / simulated.shape[1], _FALSE_ALARMS)


def _too_many(count: int, expected: float, chance: float) -> bool:
    return count > 0 and bool(pdtrc(count - 1, expected) < chance)
