"""What is learned: a few combinations of the terms of each event's weight.

An event's polynomial w is divided by a positive size D. Least squares with the weights D then
converge to sum(w) / sum(D) over the events near each measured point, whatever D is. The paper's
D = w_sm fails for negative weights and for those that are 0 in the Standard Model, and has long
tails. Here D is the event's mean weight over a cloud of couplings that the data can just resolve.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster.binning.projection import principal_axes
from hepcluster.polynomial.algebra import term_factors

# The cloud's radius, in steps that change the weights by the square root of their sum.
_CLOUD_RADIUS = 3.0
# A weight that is positive for all couplings scatters over the cloud by less than this many means.
_MOST_SCATTER = 3.0
# Beside one target for each coupling. This keeps every term of up to three couplings.
_FURTHER_TARGETS = 6
# Variances below these, relative to the leading target's and to 1, are not worth a model.
_NEGLIGIBLE, _ROUNDING = 1e-5, 1e-16


@dataclass(frozen=True)
class Cloud:
    """Gaussian couplings around 0: the `mean` of each monomial, and its standard deviation."""

    steps: Floats
    mean: Floats
    scatter: Floats

    @classmethod
    def resolved_by(cls, samples: Sequence[Floats], couplings: int) -> Self:
        """Each sample holds expected numbers of events, as (terms, events)."""
        first, second = term_factors(couplings)
        is_square = (first == second) & (first > 0)
        sizes = np.sum([np.abs(weights).sum(axis=1) for weights in samples], axis=0)
        slope, curvature = sizes[1 : couplings + 1], sizes[is_square]
        change = np.sqrt(max(sizes[0], 1.0))
        # The root of slope a + curvature a^2 = change, and 0 for a coupling without effect.
        root = slope + np.sqrt(slope**2 + 4 * curvature * change)
        steps = np.divide(2 * change, root, out=np.zeros(couplings), where=root > 0)
        widths = np.append(1.0, _CLOUD_RADIUS * steps / np.sqrt(couplings))
        products = widths[first] * widths[second]
        scatter = products * np.where(is_square, np.sqrt(2), second > 0)
        return cls(steps, products * (first == second), scatter)

    def sizes(self, weights: Floats) -> Floats:
        """D. An event that holds only interference has a mean of 0, so its scatter counts too."""
        variance = np.einsum("t,te,te->e", self.scatter**2, weights, weights)
        return np.asarray(np.maximum(np.abs(self.mean @ weights), variance**0.5 / _MOST_SCATTER))


@dataclass(frozen=True)
class Targets:
    """The `rows` take a polynomial to its mean over the cloud, and then to the targets.

    The targets are the leading principal components of w / D, with each term in units of its
    scatter over the cloud. `expansion` leads back to the polynomial that fits them best.
    """

    cloud: Cloud
    rows: Floats
    expansion: Floats

    @classmethod
    def of(cls, samples: Sequence[Floats], couplings: int) -> Self:
        cloud = Cloud.resolved_by(samples, couplings)
        moment, total = np.zeros((len(cloud.mean),) * 2), 0.0
        for weights in samples:
            sizes = cloud.sizes(weights)
            scaled = weights / np.sqrt(np.where(sizes > 0, sizes, 1.0))
            moment, total = moment + scaled @ scaled.T, total + sizes.sum()
        moment /= total
        average = moment @ cloud.mean / (cloud.mean @ moment @ cloud.mean)
        centred = cloud.scatter[:, None] * (np.eye(len(moment)) - np.outer(average, cloud.mean))
        variances, axes = principal_axes(centred @ moment @ centred.T)
        kept = variances > max(_NEGLIGIBLE * variances[0], _ROUNDING)
        kept[couplings + _FURTHER_TARGETS :] = False
        variances, axes = variances[kept], axes[kept]
        # Halfway to equal variances: a model of all targets then heeds the small ones too.
        units = (variances * variances[:1]) ** 0.25
        rows = np.vstack([cloud.mean, axes @ centred / units[:, None]])
        cross = moment @ rows.T
        return cls(cloud, rows, cross / np.diag(rows @ cross))

    def summands(self, weights: Floats) -> Floats:
        """For each event D, then D times its mean's sign and times each target."""
        return np.vstack([self.cloud.sizes(weights), self.rows @ weights])
