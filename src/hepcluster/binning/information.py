"""The information metric: two events are close if no resolvable coupling tells them apart.

An event's polynomial c is divided by its mean over a *ring* of couplings around the reference
point, v = c / (c . mean m). These likelihood ratios are bounded, unlike the paper's c / c_sm, and
carry the same information. The distance between two events is the mean over the ring of
(v . m - v' . m)^2, so the metric is M = mean m m^T.

Each category's v is first *calibrated*: replaced by the linear function of v that best predicts
the true ratios, background included. That is Eq. (19) to first order, in place of Eq. (20). Events
of different categories then lie together only if they say the same about the couplings, and so
they can share bins.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster.binning.projection import project
from hepcluster.polynomial.algebra import monomial_gradient, monomials, term_factors

# Smaller rings lose a little against the unbinned fit, and larger ones gain nothing.
RING_SIGMAS = (2.0, 4.0)
_MOST_DIMENSIONS = 9
_RAY = np.geomspace(1e-2, 1e2, 33)


class Weighted(NamedTuple):
    """A category's events: measured polynomials and expected counts, both (terms, events)."""

    coefficients: Floats
    weights: Floats


@dataclass(frozen=True)
class InformationSpace:
    """`calibrations` take each category's v to its calibrated v. `spread` is their sum w v v^T."""

    reference: Floats
    ring: Floats
    calibrations: tuple[Floats, ...]
    spread: Floats

    @classmethod
    def around(cls, reference: Floats, samples: Sequence[Weighted]) -> Self:
        """Find the ring from the information at a rough guess of it, and calibrate on that ring."""
        scales = _rough_scales(reference, samples)
        guess = reference + _directions(len(reference)) * scales
        return cls._on(
            reference, cls._on(reference, guess, samples)._resolved_ring(scales), samples
        )

    @classmethod
    def _on(cls, reference: Floats, points: Floats, samples: Sequence[Weighted]) -> Self:
        ring = monomials(points)
        parts = [_calibrate(sample, ring.mean(axis=0)) for sample in samples]
        return cls(reference, ring, tuple(p[0] for p in parts), np.sum([p[1] for p in parts], 0))

    @property
    def denominator(self) -> Floats:
        return np.asarray(self.ring.mean(axis=0))

    @property
    def information(self) -> Floats:
        """The Fisher information on the couplings at the reference point."""
        gradient = monomial_gradient(self.reference)
        return gradient @ self.spread @ gradient.T

    def metric_axes(self) -> Floats:
        """Rows that take v to coordinates with a Euclidean metric, the most telling first."""
        root: Floats = np.linalg.qr((self.ring - self.denominator) / np.sqrt(len(self.ring))).R
        dimensions = min(len(self.spread) - 1, max(_MOST_DIMENSIONS, 2 * len(self.reference)))
        return _principal_axes(root @ self._covariance() @ root.T)[:dimensions] @ root

    def linear_axes(self) -> Floats:
        """Rows that take v to the linear optimal variables (Eq. (10)), on their principal axes."""
        gradient = monomial_gradient(self.reference)
        if len(gradient) == 1:
            return gradient
        variance = np.diag(gradient @ self._covariance() @ gradient.T)
        scaled = gradient / np.sqrt(np.where(variance > 0, variance, 1.0))[:, None]
        return np.asarray(_principal_axes(scaled @ self._covariance() @ scaled.T) @ scaled)

    def _covariance(self) -> Floats:
        moment = self.spread @ self.denominator  # since v . denominator = 1
        total = moment @ self.denominator or 1.0
        return np.asarray(self.spread / total - np.outer(moment, moment) / total**2)

    def _resolved_ring(self, scales: Floats) -> Floats:
        """The points at which the expected chi-square first reaches each of `RING_SIGMAS`^2."""
        strengths, axes = np.linalg.eigh(self.information * np.outer(scales, scales))
        # The floor serves couplings that only their squares constrain.
        whitening = axes / np.sqrt(np.maximum(strengths, 0.0) + 0.01) @ axes.T
        rays = _directions(len(scales)) @ whitening * scales
        steps = monomials(self.reference + _RAY[:, None, None] * rays) - monomials(self.reference)
        chi_square = np.maximum.accumulate(((steps @ self.spread) * steps).sum(axis=-1))
        sigmas = np.sqrt(np.maximum(chi_square, 0.0)).T
        lengths = np.array([np.interp(RING_SIGMAS, along, _RAY) for along in sigmas])
        lengths[lengths >= _RAY[-1]] = 1.0  # The data say nothing in this direction.
        return np.asarray(self.reference + (lengths.T[:, :, None] * rays).reshape(-1, len(scales)))


@cache
def _directions(dimensions: int) -> Floats:
    """Unit vectors along the axes and the diagonals of each plane, both ways."""
    unit = np.eye(dimensions)
    first, second = (unit[side] for side in np.triu_indices(dimensions, 1))
    half = np.vstack([unit, (first + second) / np.sqrt(2), (first - second) / np.sqrt(2)])
    return np.vstack([half, -half])


def _rough_scales(reference: Floats, samples: Sequence[Weighted]) -> Floats:
    """For each coupling, the step that changes the events' weights by sqrt(N) in all."""
    first, second = term_factors(len(reference))
    squares = np.flatnonzero((first == second) & (first > 0))
    rows = np.vstack([monomial_gradient(reference), np.eye(len(first))[squares]])
    sizes = sum(np.abs(rows @ sample.weights).sum(axis=1) for sample in samples)
    slope, curvature = np.split(np.asarray(sizes), 2)
    total = sum(sample.weights.sum(axis=1) for sample in samples) @ monomials(reference)
    change = np.sqrt(max(float(total), 1.0))
    root = slope + np.sqrt(slope**2 + 4 * curvature * change)
    return np.asarray(2 * change / np.where(root > 0, root, 2 * change))


def _calibrate(sample: Weighted, denominator: Floats) -> tuple[Floats, Floats]:
    """Regress the true ratios on the measured ones. Returns the matrix and the new sum w v v^T."""
    terms = len(denominator)
    ratios = project(np.eye(terms), sample.coefficients, denominator)
    weights = denominator @ sample.weights
    # Magnitudes keep the covariance positive when some weights are negative.
    magnitudes = np.abs(weights)
    total = weights.sum()
    if not total > 0:
        return np.eye(terms), np.zeros((terms, terms))
    mean = ratios @ magnitudes / magnitudes.sum()
    ratios -= mean[:, None]
    covariance = (ratios * magnitudes) @ ratios.T / magnitudes.sum()
    true_mean = sample.weights.sum(axis=1) / total
    cross = (sample.weights @ ratios.T - np.outer(true_mean, ratios @ weights)) / total
    scale = np.sqrt(np.diag(covariance) + mean**2)
    scale[scale == 0] = 1.0
    strengths, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    varies = strengths > 1e-10
    basis = axes[:, varies] / np.sqrt(strengths[varies]) / scale[:, None]
    slope = cross @ basis @ basis.T
    matrix = slope + np.outer(true_mean - slope @ mean, denominator)
    return matrix, total * (np.outer(true_mean, true_mean) + slope @ covariance @ slope.T)


def _principal_axes(covariance: Floats) -> Floats:
    """Eigenvectors as rows, the widest first, with signs that rounding cannot flip."""
    axes = np.linalg.eigh(covariance)[1].T[::-1]
    signs = np.sign(axes @ np.sqrt(np.arange(2.0, len(axes) + 2)))
    return np.asarray(axes * np.where(signs == 0, 1.0, signs)[:, None])
