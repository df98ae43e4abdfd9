"""Data that equal their expectation."""

from dataclasses import replace

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster.binning.sums import variance_of
from hepcluster.inference.bins.assembly import total
from hepcluster.inference.bins.predictor import Binned
from hepcluster.inference.bins.regions import within
from hepcluster.inference.likelihood.model import Channel, Likelihood
from hepcluster.polynomial.algebra import monomials


def with_expected_data(binned: Binned, couplings: Floats) -> Binned:
    """The same bins, holding what they expect at these couplings."""
    at, likelihood = monomials(couplings), binned.likelihood
    channels = [_asimov(channel, at) for channel in likelihood.channels]
    parts = [list(within(region, binned.sums).values()) for region in binned.regions]
    return binned._replace(
        likelihood=Likelihood(channels, likelihood.constraints),
        counts=[total(own, own[0]).expected(at) for own in parts],
    )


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
