"""Data that lie where the simulation has no events."""

from collections.abc import Iterator

import numpy as np
from scipy.special import pdtrc

from hepcluster._support.arrays import Floats
from hepcluster.binning.neighbours import nearest_two
from hepcluster.inference.analysis import Analysis
from hepcluster.inference.bins.placement import distinct_points
from hepcluster.inference.bins.spaces import by_category
from hepcluster.inference.diagnostics.finding import Finding
from hepcluster.inference.inputs.categories import label
from hepcluster.inference.inputs.samples import Sample
from hepcluster.inference.methods.base import Outcome

# The chance of a warning for sound data, and the most events that are compared.
_FALSE_ALARMS = 1e-4
_MOST_PROBES, _MOST_SIMULATED = 100, 8192
# Allows for a simulation that is made at other couplings than the data.
_MARGIN = 2


def coverage_findings(analysis: Analysis, data: Sample, outcome: Outcome) -> Iterator[Finding]:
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
