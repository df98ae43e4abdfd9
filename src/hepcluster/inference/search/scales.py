"""How large each coupling is in the likelihood's own terms, so that no step depends on its unit."""

from typing import NamedTuple, Self

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster.inference.likelihood.model import Channel, Likelihood
from hepcluster.polynomial.algebra import term_factors

# A coupling counts as unbounded once it is this many times what would double the rate alone.
_FARTHEST_REACHES = 100.0
_FEWEST_EVENTS = 10.0


class Scales(NamedTuple):
    """For each parameter, the step that alone changes the bins by so many events in all.

    Attributes:
        sigmas: by sqrt(N): a rough standard deviation.
        units: by as many as the Standard Model expects.
        limits: far beyond both that and the data.
        excess: the observed over the expected events.
    """

    sigmas: Floats
    units: Floats
    limits: Floats
    excess: float

    @classmethod
    def of(cls, likelihood: Likelihood) -> Self:
        size = len(likelihood.couplings)
        sizes = np.sum([np.abs(typical_rows(c)).sum(axis=0) for c in likelihood.channels], axis=0)
        first, second = term_factors(size)
        shares = sizes / (sizes[0] or 1.0)
        slopes, bends = shares[1 : size + 1], shares[(first == second) & (first > 0)]

        def steps(change: float) -> Floats:
            """The root s of slope s + bend s^2 = change. A nuisance parameter has 1."""
            root = slopes + np.sqrt(slopes**2 + 4 * bends * change)
            found = np.divide(2 * change, root, out=np.ones(size), where=root > 0)
            return np.append(found, np.ones(len(likelihood.constraints)))

        observed = max(sum(channel.counts.sum() for channel in likelihood.channels), 1.0)
        expected = sum(c.sums[:, : c.bins, 0].sum() for c in likelihood.channels)
        expected = expected if expected > 0 else observed
        limits = _FARTHEST_REACHES * steps(max(1.0, max(observed, _FEWEST_EVENTS) / expected))
        return cls(steps(observed**-0.5), steps(1.0), limits, observed / expected)

    def stretch(self, couplings: Floats) -> float:
        """Far out the squares alone count, so all steps grow with the distance."""
        return float(max([1.0, *np.abs(couplings / self.units[: len(couplings)]).tolist()]))

    def sigmas_at(self, couplings: Floats) -> Floats:
        sigmas = self.sigmas.copy()
        sigmas[: len(couplings)] *= self.stretch(couplings)
        return sigmas


def typical_rows(channel: Channel) -> Floats:
    """Polynomials that add up to the channel's rate, and show how its events differ.

    Those are its bins, unless it has one bin and scores events: then they share that bin.
    """
    rows = channel.sums.sum(axis=0)
    scored = (channel.counts > 0) & (rows[:, 0] > 0) & (np.arange(len(rows)) >= channel.bins)
    if channel.bins > 1 or not scored.any():
        return np.asarray(rows[: channel.bins])
    shares = channel.counts[scored] / channel.counts[scored].sum()
    return np.asarray(rows[scored] * (rows[0, 0] * shares / rows[scored, 0])[:, None])
