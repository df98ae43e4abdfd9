"""A plain Poisson likelihood with few rows, which stands in for the real one in the search."""

from dataclasses import replace

import numpy as np
from scipy.sparse import block_diag, csr_array

from hepcluster._support.arrays import Floats
from hepcluster.binning.kmeans import kmeans
from hepcluster.binning.neighbours import nearest_two
from hepcluster.binning.sums import Moments
from hepcluster.inference.likelihood.cost import Stack
from hepcluster.inference.likelihood.model import Channel, Likelihood
from hepcluster.inference.search.scales import Scales
from hepcluster.polynomial.algebra import monomials

# The logarithm goes over to a parabola at this share of a row's content.
FLOOR = 1e-2
_MOST_ROWS, _POOLED_ROWS = 8192, 512


def rough_stack(whole: Likelihood, scales: Scales, reference: Floats) -> Stack:
    """A bin with n events gets the weight 1 / (1 + n sigma^2 / delta^2) for its variance."""
    likelihood = Likelihood([_pooled(c, scales) for c in whole.channels], whole.constraints)
    expectations, weights, floors = likelihood.expectations(reference), [], []
    observed = sum(channel.counts.sum() for channel in likelihood.channels)
    expected = sum(np.abs(own.mean[: own.channel.bins]).sum() for own in expectations)
    for channel, _, _, mean, variance in expectations:
        is_bin = np.arange(len(mean)) < channel.bins
        relative = np.divide(variance, mean**2, out=np.ones(len(mean)), where=variance < mean**2)
        weights.append(1 / (1 + channel.counts * relative * is_bin * channel.simulation_error))
        content = np.where(mean > 0, mean, np.abs(mean).mean() or 1.0)
        content *= min(max(observed, 1.0) / (expected or 1.0), 1.0)
        held = np.where(is_bin & (channel.counts > 0), channel.counts, np.inf)
        floors.append(FLOOR * np.minimum(content, held))
    plain = [replace(channel, simulation_error=False) for channel in likelihood.channels]
    stack = Likelihood(plain, likelihood.constraints).stack
    return stack._replace(weights=np.concatenate(weights), floors=np.concatenate(floors))


def _pooled(channel: Channel, scales: Scales) -> Channel:
    """Bound the cost by adding up rows that depend on the couplings in nearly one way."""
    size, bins = len(channel.counts), channel.bins
    if size <= _MOST_ROWS and 1 < bins < size and not channel.counts[:bins].any():
        # Beside scored cells, the bins only add up the rate.
        def joined(table: Floats) -> Floats:
            return np.concatenate(
                [table[..., :bins, :].sum(-2, keepdims=True), table[..., bins:, :]], -2
            )

        return replace(
            channel,
            counts=channel.counts[bins - 1 :],
            bins=1,
            sums=joined(channel.sums),
            moments=(Moments.zeros(size - bins + 1),) * len(channel.sums),
            shifts=joined(channel.shifts),
        )
    if size <= _MOST_ROWS:
        return channel
    rows = channel.sums.sum(axis=0) * monomials(scales.units[: len(channel.couplings)])
    sizes = np.linalg.norm(rows, axis=1) + np.finfo(float).tiny
    # Bins add up. Scored rows count only by their shapes, which are averaged.
    parts, counts = [], []
    for own, is_scored in ((slice(channel.bins), False), (slice(channel.bins, None), True)):
        if not len(sizes[own]):
            continue
        shapes = np.array((rows[own] / sizes[own, None]).T, order="C")
        centres = kmeans(shapes, channel.counts[own] if is_scored else sizes[own], _POOLED_ROWS)
        cell = np.unique(nearest_two(shapes, centres).first, return_inverse=True)[1]
        shares = channel.counts[own] / sizes[own] if is_scored else np.ones(len(cell))
        parts.append(csr_array((shares, (cell, np.arange(len(cell))))))
        counts.append(np.bincount(cell, channel.counts[own]))
    membership = block_diag(parts, "csr")

    def added(table: Floats) -> Floats:
        flat = np.moveaxis(table, -2, 0)
        summed = membership @ flat.reshape(len(flat), -1)
        return np.moveaxis(np.reshape(summed, (len(summed), *flat.shape[1:])), 0, -2)

    return replace(
        channel,
        counts=np.concatenate(counts),
        bins=len(counts[0]),
        sums=added(channel.sums),
        moments=tuple(Moments(own.terms, membership @ own.table) for own in channel.moments),
        shifts=added(channel.shifts),
    )
