"""The result that a fit is expected to give, without data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hepcluster.inference.drawing import Bootstrap, Truth, generator, urns
from hepcluster.inference.fit import record_of, views_of
from hepcluster.inference.inputs.samples import Events
from hepcluster.inference.preparation import Preparation, Setup
from hepcluster.inference.results.result import FitResult

# No method's bins change with more data events than this.
_MOST_SEEDS = 300_000


def expected(
    signal: Events, *, at: Mapping[str, float] | None = None, **arguments: Any
) -> FitResult:
    """The fit of data that equal their expectation (Asimov data): its errors are the expected ones.

    Methods whose cells are seeded by the data take their seeds from one pseudo-experiment.

    Args:
        signal: as for `hc.fit`.
        at: the true values of the fitted couplings. The default is 0.
        arguments: those of `hc.fit`, of which `luminosity` and `couplings` are needed.
    """
    preparation = Preparation(Setup.of(signal=signal, **arguments))
    point = preparation.model.point(at, "at")
    analysis = preparation.analysis()
    nuisances = analysis.predictor.nuisances
    truth = Truth(point, np.zeros(len(nuisances.names)))
    pool = urns(analysis.predictor, truth)
    events = float(sum(urn.expected.sum() for urn in pool))
    drawn = [urn._replace(expected=urn.expected * min(1.0, _MOST_SEEDS / events)) for urn in pool]
    outcome = analysis.expected(Bootstrap(drawn).draw(generator(0)), point)
    record = record_of(preparation, analysis, outcome, preparation.doubts(analysis))
    record.events["expected"] = events
    record.notes.append("Expected result: the data are the simulation's own prediction.")
    return FitResult(outcome.binned.likelihood, outcome.solution, record, views_of(outcome))
