""" "iterative": a grid of the linear optimal variables, expanded again until it settles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster._support.checks import whole_number
from hepcluster._support.limits import MAX_BINS
from hepcluster.binning.cells import GridCells
from hepcluster.binning.grid import least_variance_edges
from hepcluster.inference.bins.asimov import with_expected_data
from hepcluster.inference.bins.placement import check_bins, default_cells
from hepcluster.inference.bins.predictor import Binned, Constraints, Filled, Predictor, with_data
from hepcluster.inference.bins.regions import Region
from hepcluster.inference.bins.spaces import Simulation, Space
from hepcluster.inference.inputs.samples import Sample
from hepcluster.inference.methods.base import Method, Outcome

# About half of a grid's bins lie in its empty corners.
_BINS_PER_CELL = 2
_MOST_DEFAULT_BINS_ON_AXIS = 32


@dataclass(frozen=True, kw_only=True)
class Iterative(Method):
    """A grid of the linear optimal variables (Eq. (10)), expanded again at each estimate.

    Args:
        bins: along each axis. The default follows the size of the simulation.
        around: the first expansion point. The default is 0.
        tolerance: it has settled when an estimate is within this many standard deviations of a
            point that it has expanded around, or rounds to one. Those points lie on a lattice
            whose spacing is 2 to 4 times this.
        max_iterations: a fit that has not settled by then is not valid.
        share_bins: one grid for all categories.

    Examples:
        >>> import hepcluster as hc
        >>> files = hc.demo_files()
        >>> data, signal = (hc.Source(files[n], diagrams="cc03") for n in ("data", "signal"))
        >>> setup = {"luminosity": 50.23, "couplings": ["lambda_gamma", "delta_g1z"]}
        >>> result = hc.fit(data, signal, **setup, method=hc.Iterative(bins=10))
        >>> result.flags["settled"], result.history[-1] == result.values
        (True, True)
    """

    name = "iterative"
    bins: int | None = None
    around: Mapping[str, float] | None = None
    tolerance: float = 0.25
    max_iterations: int = 20
    share_bins: bool = True

    def _fixed_bins(self, predictor: Predictor) -> Sequence[Region]:
        return _expanded_at(self, predictor.simulation, self._reference(predictor.model))

    def _fit(self, predictor: Predictor, data: Sample, constraints: Constraints) -> Outcome:
        outcome = super()._fit(predictor, data, constraints)
        start = self._reference(predictor.model)
        steps = predictor.once(
            ("steps", start.tobytes()), lambda: predictor.simulation.steps(start)
        )
        path, expanded = [start], [start]
        while True:
            path.append(outcome.couplings)
            if not (outcome.solution.converged and outcome.solution.positive_covariance):
                return replace(outcome, path=path)
            point = _rounded(outcome, start, steps, self.tolerance)
            # Any earlier point counts, not only the last: more steps would repeat a cycle.
            is_near = outcome.sigmas_from(expanded) < self.tolerance
            settled = is_near or any(np.array_equal(point, earlier) for earlier in expanded)
            if settled or len(path) > self.max_iterations:
                return replace(outcome, path=path, settled=settled)
            expanded.append(point)
            outcome = Outcome.of(with_data(self._at(predictor, point), data, constraints))

    def _expected(self, predictor: Predictor, seeds: Sample, truth: Floats) -> Binned:
        binned = with_data(self._at(predictor, truth), seeds, predictor.nuisances.constraints)
        return with_expected_data(binned, truth)

    def _at(self, predictor: Predictor, point: Floats) -> Filled:
        return predictor.fill(_expanded_at(self, predictor.simulation, point))


def _rounded(outcome: Outcome, origin: Floats, steps: Floats, tolerance: float) -> Floats:
    """The estimate on a lattice, so that a tiny change of it seldom changes the next grid.

    A coupling's spacing is its step times a power of 2, and from 2 to 4 times `tolerance` of its
    error with the other couplings fixed. One without an error stays at the origin.
    """
    point = origin.copy()
    for axis, shift in enumerate(np.diag(steps)):
        if (sigmas_per_step := outcome.sigmas_from([outcome.couplings + shift])) > 0:
            spacing = steps[axis] * 2 ** np.ceil(np.log2(2 * tolerance / sigmas_per_step))
            point[axis] += spacing * round((outcome.couplings[axis] - origin[axis]) / spacing)
    return point


def _expanded_at(method: Iterative, simulation: Simulation, point: Floats) -> list[Region]:
    """Grids of the linear optimal variables at `point`."""
    check_bins([whole_number(method.bins or 2, "bins", 1, MAX_BINS)] * len(point))
    regions = []
    for space in simulation.information_spaces(point, method.share_bins, linear=True):
        points, weights = space.points(simulation.events)
        # An axis along which no events differ has one bin, which leaves more for the others.
        axes = max(int(points.any(axis=1).sum()), 1)
        bins = method.bins or _default_bins(simulation, space, axes)
        edges = tuple(least_variance_edges(values, weights, bins) for values in points)
        regions.append(Region(space.projections, GridCells(edges, space.names)))
    return regions


def _default_bins(simulation: Simulation, space: Space, axes: int) -> int:
    """The number B along each of k axes, for N effective simulated events.

    The bins' width loses a share of the information that falls as 1 / B^2, and their noise one
    that rises as B^k / N. The sum is least near B = N^(1 / (k + 2)).
    """
    best = simulation.effective_size(space) ** (1 / (axes + 2))
    affordable = (_BINS_PER_CELL * default_cells(simulation, space)) ** (1 / axes)
    return int(np.clip(round(min(best, affordable)), 2, _MOST_DEFAULT_BINS_ON_AXIS))
