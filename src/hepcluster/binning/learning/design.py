"""Cells in learned variables: their metric, their number and their centres."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster.binning.information import InformationSpace, Weighted
from hepcluster.binning.kmeans import kmeans
from hepcluster.binning.learning.examples import Examples
from hepcluster.binning.learning.targets import Targets
from hepcluster.binning.learning.variables import Committee, LearnedVariables
from hepcluster.binning.projection import principal_axes, project
from hepcluster.polynomial.algebra import monomials

# The default cells' noise may feign this share of the information, on average over the couplings.
_TOLERATED_NOISE = 0.01
_FEWEST_CELLS_PER_COUPLING = 16
_POINTS_FOR_RING, _POINTS_FOR_CELLS = 4096, 65536
# Coordinates with less than this share of the leading one's variance decide no cell.
_NEGLIGIBLE = 1e-6


class Design(NamedTuple):
    """A category's coordinates, and its cells' centres in them as (dimensions, cells)."""

    variables: LearnedVariables
    centres: Floats


class _Judged(NamedTuple):
    """Some examples, with sums that stand for all, and predictions that have not seen them."""

    examples: Examples
    predicted: Floats

    @property
    def expected(self) -> Floats:
        """The number of events that each stands for, with negative weights spread over all."""
        sizes, net = self.examples.sums[:2]
        return np.asarray(sizes * max(net.sum() / sizes.sum(), 1e-3))

    @property
    def with_ones(self) -> Floats:
        return np.vstack([np.ones(self.predicted.shape[1]), self.predicted])


def designs(
    samples: Sequence[Examples],
    targets: Targets,
    committee: Committee,
    most_cells: Sequence[int],
    exactly: bool,
) -> list[Design]:
    """For each category `most_cells`, or unless `exactly` fewer if their noise would show.

    A discrete point at which events pile up always has a cell of its own.

    Nothing here is fitted to the events' targets: the metric and the centres follow from the
    predictions, so no calibration can carry an event's weights into its cell.
    """
    judged = []
    for number, sample in enumerate(samples):
        part = _first(sample, _POINTS_FOR_CELLS)
        variables = LearnedVariables.of(committee, number, sample)
        judged.append(_Judged(part, variables(part.points.astype(np.float64))))
    root = _metric_root(judged, targets)
    found = []
    for number, (sample, own, most) in enumerate(zip(samples, judged, most_cells, strict=True)):
        cells = most if exactly else min(most, _affordable_cells(own, sample, targets))
        axes = _telling_axes(root @ own.predicted, own.expected) @ root
        variables = LearnedVariables.of(committee, number, sample).along(axes)
        centres = project(variables.axes, variables.at_piles)
        if (free := ~np.isin(own.examples.keys, variables.piles)).any():
            points = project(variables.axes, own.predicted[:, free])
            rest = max(cells - len(variables.piles), (cells + 1) // 2)
            centres = np.hstack([centres, kmeans(points, own.expected[free], rest)])
        found.append(Design(variables, centres))
    return found


def _first(sample: Examples, count: int) -> Examples:
    """A random part of about `count` points, which stands for the whole."""
    if len(sample.keys) <= count:
        return sample
    part = sample.where(np.arange(count))
    return replace(part, sums=part.sums * len(sample.keys) / count)


def _metric_root(judged: Sequence[_Judged], targets: Targets) -> Floats:
    """A with A^T A the information metric, on the rings that the predictions can resolve."""
    samples = []
    for own in judged:
        polynomials = targets.expansion @ own.with_ones[:, :_POINTS_FOR_RING]
        expected = own.expected[:_POINTS_FOR_RING]
        samples.append(
            Weighted(polynomials, polynomials * expected * own.expected.sum() / expected.sum())
        )
    ring = InformationSpace.around(np.zeros(len(targets.cloud.steps)), samples).ring
    changes = ring @ targets.expansion[:, 1:]
    return np.asarray(np.linalg.qr(changes / np.sqrt(len(ring))).R)


def _telling_axes(points: Floats, weights: Floats) -> Floats:
    variances, axes = principal_axes(np.atleast_2d(np.cov(points, aweights=weights, ddof=0)))
    return axes[: max(np.count_nonzero(variances > _NEGLIGIBLE * abs(variances[0])), 1)]


def _affordable_cells(judged: _Judged, sample: Examples, targets: Targets) -> int:
    """So many that their noise is a small part of the information that has been learned.

    A step in one coupling changes an event's weight w by c, and by the share p of it as predicted.
    The step's chi-square is sum(p c), and each cell's noise adds sum((c - p w)^2) / sum(w).
    """
    steps = np.diag(targets.cloud.steps)[targets.cloud.steps > 0]
    at_zero = monomials(np.zeros(steps.shape[1]))
    changes = (monomials(np.array([steps, -steps])) - at_zero) @ targets.expansion
    sums = judged.examples.sums[1:]
    true, predicted = changes @ sums, changes @ judged.with_ones
    chi_square = (predicted * true).sum(axis=(0, 2))
    thinning = len(judged.examples.keys) / len(sample.keys)
    noise = (
        np.square(true - predicted * sums[0]).sum(axis=(0, 2)) / judged.expected.sum() * thinning
    )
    share = np.mean(noise / np.maximum(chi_square, noise + 1e-300))
    return max(int(_TOLERATED_NOISE / max(share, 1e-9)), _FEWEST_CELLS_PER_COUPLING * len(steps))
