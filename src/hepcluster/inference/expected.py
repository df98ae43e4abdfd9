"""The result that a fit is expected to give, without data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster.errors import InputError
from hepcluster.inference.analysis import Analysis
from hepcluster.inference.diagnostics.projection import (
    expectation_findings,
    expectation_note,
    scatter_of_errors,
)
from hepcluster.inference.drawing import Bootstrap, Truth, generator, urns
from hepcluster.inference.fit import record_of, views_of
from hepcluster.inference.inputs.processes import Processes
from hepcluster.inference.methods.base import Outcome
from hepcluster.inference.preparation import Preparation, Setup
from hepcluster.inference.results.result import FitResult

# No method's bins change with more data events than this.
_MOST_SEEDS = 300_000


def expected(
    signal: Processes, *, at: Mapping[str, float] | None = None, **arguments: Any
) -> FitResult:
    """The fit of data that equal their expectation (Asimov data): its errors are the expected ones.

    By default they are those of a fit with this very simulation, its statistical error included.
    With `simulation_error=False` the result is a **projection**: the errors of an experiment that
    has ample simulation. The given one then only stands in for that, and may be far smaller than
    the data. A note says how well it determines the errors.

    Methods whose cells are seeded by the data take their seeds from one pseudo-experiment.

    Args:
        signal: as for `hc.fit`.
        at: the true values of the fitted couplings. The default is 0.
        arguments: those of `hc.fit`, of which `luminosity` and `couplings` are needed.

    Examples:
        >>> import hepcluster as hc
        >>> signal = hc.Source(hc.demo_files()["signal"], diagrams="cc03")
        >>> result = hc.expected(signal, luminosity=50.23, couplings="lambda_gamma")
        >>> round(result.errors["lambda_gamma"], 1)
        0.2
        >>> far = hc.expected(signal, luminosity=5e6, couplings="delta_g1z", simulation_error=False)
        >>> print(f"{far.errors['delta_g1z']:.1e}")
        4.5e-04
    """
    preparation = Preparation(Setup.of(signal=signal, **arguments))
    point = preparation.model.point(at, "at")
    analysis = preparation.analysis()
    if not analysis.predictor.simulation_error:
        analysis = replace(analysis, predictor=replace(analysis.predictor, stands_in=True))
    events, outcome = expectation(analysis, point)
    share = None if analysis.predictor.simulation_error else scatter_of_errors(outcome).max()
    findings = expectation_findings(analysis, events, outcome, share)
    record = record_of(preparation, analysis, outcome, preparation.doubts(analysis), findings)
    record.events["expected"] = events
    record.notes.append(expectation_note(share))
    return FitResult(outcome.binned.likelihood, outcome.solution, record, views_of(outcome))


def expectation(analysis: Analysis, couplings: Floats) -> tuple[float, Outcome]:
    """The number of events that these couplings give, and the fit of exactly those."""
    truth = Truth(couplings, np.zeros(len(analysis.predictor.nuisances.names)))
    pool = urns(analysis.predictor, truth)
    if not pool:
        raise InputError("No events are expected at these true couplings. Choose others.")
    events = float(sum(urn.expected.sum() for urn in pool))
    drawn = [urn._replace(expected=urn.expected * min(1.0, _MOST_SEEDS / events)) for urn in pool]
    return events, analysis.expected(Bootstrap(drawn).draw(generator(0)), couplings)
