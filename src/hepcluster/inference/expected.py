"""The result that a fit is expected to give, without data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster.binning.sums import variance_of
from hepcluster.inference.analysis import Analysis, Binned, solved
from hepcluster.inference.bins.assembly import total, unbinned_channel
from hepcluster.inference.bins.regions import within
from hepcluster.inference.drawing import Bootstrap, Truth, generator, urns
from hepcluster.inference.fit import record_of, views_of
from hepcluster.inference.inputs.samples import Events
from hepcluster.inference.likelihood.model import Channel, Likelihood
from hepcluster.inference.methods import base as options
from hepcluster.inference.preparation import Preparation, Setup
from hepcluster.inference.results.result import FitResult
from hepcluster.polynomial.algebra import monomials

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
    nuisances = analysis.nuisances
    truth = Truth(point, np.zeros(len(nuisances.names)))
    pool = urns(analysis, truth)
    events = float(sum(urn.expected.sum() for urn in pool))
    drawn = [urn._replace(expected=urn.expected * min(1.0, _MOST_SEEDS / events)) for urn in pool]
    binned = analysis.bin(Bootstrap(drawn).draw(generator(0)), nuisances.constraints, point)
    if isinstance(analysis.method, options.Unbinned):
        channels = _unbinned(analysis, monomials(point))
    else:
        channels = [_asimov(channel, monomials(point)) for channel in binned.likelihood.channels]
    likelihood = Likelihood(channels, nuisances.constraints)
    outcome = solved(
        binned._replace(likelihood=likelihood, counts=_counts(binned, monomials(point)))
    )
    record = record_of(preparation, analysis, outcome, preparation.doubts(analysis))
    record.events["expected"] = events
    record.notes.append("Expected result: the data are the simulation's own prediction.")
    return FitResult(likelihood, outcome.solution, record, views_of(outcome))


def _asimov(channel: Channel, at: Floats) -> Channel:
    """Counts that are not whole need another form of the simulation's error.

    A bin scaled by delta / (delta + sigma^2) has the same relative variance as with that error.
    """
    bins = slice(channel.bins)
    sums, moments = channel.sums[:, bins], channel.moments[:, bins]
    mean = np.maximum(sums.sum(axis=0) @ at, 0.0)
    variance = variance_of(moments.sum(axis=0), at) if moments.size else 0.0
    scale = np.divide(mean, mean + variance, out=np.zeros(len(mean)), where=mean > 0)
    return replace(
        channel,
        counts=scale * mean,
        sums=sums * scale[:, None],
        moments=np.zeros((*sums.shape[:2], 0)),
        shifts=channel.shifts[..., bins, :] * scale[:, None],
    )


def _unbinned(analysis: Analysis, at: Floats) -> list[Channel]:
    """Each simulated event stands for its expected number of data events."""
    channels, (_, given) = [], analysis.fixed_bins()
    for key, (coefficients, weights) in analysis.samples["signal"].design.items():
        density = at @ coefficients
        counts = np.where(density > 0, np.abs(at @ weights), 0.0)
        counts *= max((at @ weights).sum(), 0.0) / counts.sum()
        rate = coefficients @ (counts / np.where(density > 0, density, 1.0))
        channel = unbinned_channel(key, rate, coefficients, given)
        channels.append(replace(channel, counts=np.append(0.0, counts)))
    return channels


def _counts(binned: Binned, at: Floats) -> list[Floats]:
    parts = [list(within(region, binned.sums).values()) for region in binned.regions]
    return [total(own, own[0]).expected(at) for own in parts]
