"""Where each method puts its bins."""

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster._support.checks import whole_number
from hepcluster._support.limits import MAX_BINS
from hepcluster.binning.cells import GridCells, LeaveOneOutCells, VoronoiCells
from hepcluster.binning.cluster import ClusterBinning
from hepcluster.binning.grid import equal_probability_edges, least_variance_edges
from hepcluster.binning.kmeans import kmeans
from hepcluster.errors import InputError
from hepcluster.inference.bins.regions import Region
from hepcluster.inference.bins.spaces import Simulation, Space, inverse_variances
from hepcluster.inference.inputs.categories import Category
from hepcluster.inference.inputs.reduction import Block
from hepcluster.inference.methods.base import Grid, Iterative, check_bins

# Effective simulated events in a bin of a default binning.
SIMULATED_PER_BIN = 150
FEWEST_DEFAULT_CELLS, MOST_DEFAULT_CELLS = 32, 512
# A cell for each event needs this many effective simulated events for each, at couplings of 0 and
# at the estimate: with 15, the 68% region covers 58% of the time. It also needs few events.
SIMULATED_PER_EVENT = 40
MOST_EVENTS_WITH_OWN_CELLS = 4096
_TOLERATED_PULL = 0.05
PAPER_MARGIN_IN_RMS = 0.1


def _binning(space: Space, centres: Floats) -> ClusterBinning:
    return ClusterBinning(centres.T, space.metric, names=space.names)


def one_cell(space: Space) -> Region:
    return Region(space.projections, VoronoiCells(_binning(space, np.zeros((len(space.names), 1)))))


def distinct_points(points: Floats) -> Floats:
    """The points without repeats, in an order that does not depend on theirs."""
    ordered = points[:, np.lexsort(points[::-1])]
    return ordered[
        :, np.append(True, (ordered[:, 1:] != ordered[:, :-1]).any(axis=0))[: len(ordered.T)]
    ]


def can_leave_one_out(simulation: Simulation, space: Space, events: int) -> bool:
    enough = simulation.effective_size(space) >= SIMULATED_PER_EVENT * events
    return enough and events <= MOST_EVENTS_WITH_OWN_CELLS


def leave_one_out(space: Space, data: dict[Category, Block]) -> Region:
    seeds = distinct_points(space.points(data)[0])
    if seeds.shape[1] < 2:
        return one_cell(space)
    return Region(space.projections, LeaveOneOutCells(_binning(space, seeds)))


def as_printed(space: Space, data: dict[Category, Block], events: int) -> Region:
    whole_number(events, 'The number of data events for "cluster-paper"', 0, 30_000)
    points, weights = space.points(data)
    if len(weights) < 2:
        return one_cell(space)
    metric = inverse_variances(points, weights)
    margin = PAPER_MARGIN_IN_RMS * points.std(axis=1)
    box = points.min(axis=1) - margin, points.max(axis=1) + margin
    binning = _binning(space._replace(metric=metric), distinct_points(points))
    return Region(space.projections, VoronoiCells(binning, merge=False, box=box))


def default_cells(simulation: Simulation, space: Space) -> int:
    """As many as the simulation can fill without biasing the fit.

    Eq. (22) takes a bin's simulated content for Gaussian. For n expected events, r for each
    simulated one, each bin's skewness pulls the rate by r^2 / sqrt(n (1 + r)^3) errors.
    """
    size, expected = simulation.effective_size(space), max(simulation.expected(space), 1.0)
    ratio = expected / max(size, 1.0)
    unbiased = _TOLERATED_PULL * np.sqrt(expected * (1 + ratio) ** 3) / ratio**2
    cells = min(size / SIMULATED_PER_BIN, max(unbiased, FEWEST_DEFAULT_CELLS))
    return int(np.clip(cells, 2, MOST_DEFAULT_CELLS))


def grouped(space: Space, events: dict[Category, Block], cells: int) -> Region:
    """Cells around the K-means centres of data or simulation."""
    points, weights = space.points(events, ordered=True)
    if not len(weights):
        return one_cell(space)
    scale = np.ones(len(points)) if space.metric is None else np.sqrt(space.metric)
    centres = kmeans(points * scale[:, None], weights, min(cells, len(weights)))
    centres /= np.where(scale > 0, scale, 1.0)[:, None]
    return Region(space.projections, VoronoiCells(_binning(space, centres)))


def expanded_at(method: Iterative, simulation: Simulation, point: Floats) -> list[Region]:
    """Grids of the linear optimal variables at `point`."""
    if method.bins is not None:
        check_bins([whole_number(method.bins, "bins", 1, MAX_BINS)] * len(point))
    regions = []
    for space in simulation.information_spaces(point, method.share_bins, linear=True):
        # About half of a grid's bins lie in its empty corners.
        affordable = 2 * default_cells(simulation, space)
        bins = method.bins or int(np.clip(round(affordable ** (1 / len(point))), 2, 32))
        check_bins([bins] * len(point))
        points, weights = space.points(simulation.events)
        edges = tuple(least_variance_edges(values, weights, bins) for values in points)
        regions.append(Region(space.projections, GridCells(edges, space.names)))
    return regions


def fixed_grids(method: Grid, simulation: Simulation) -> list[Region]:
    spaces = simulation.plain_spaces(slice(1, max(len(simulation.couplings), 2) + 1))
    names = spaces[0].names
    default = int(np.clip(512.5 ** (1 / len(names)), 2, 8))
    bins = default if method.bins is None else method.bins
    axes = [bins] * len(names) if isinstance(bins, int) else list(bins)
    if len(axes) != len(names):
        raise InputError(
            f"bins must have one entry for each of {', '.join(names)}, but it has {len(axes)}."
        )
    check_bins([axis if isinstance(axis, int) else len(axis) - 1 for axis in axes])
    regions = []
    for space in spaces:
        points, weights = space.points(simulation.events)
        edges = tuple(
            equal_probability_edges(values, weights, axis)
            if isinstance(axis, int)
            else np.array(axis)
            for values, axis in zip(points, axes, strict=True)
        )
        automatic = any(isinstance(axis, int) for axis in axes)
        regions.append(Region(space.projections, GridCells(edges, names, merge=automatic)))
    return regions
