"""Ways to place bins that several methods use."""

import math
from collections.abc import Sequence

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster._support.checks import whole_number
from hepcluster._support.limits import MAX_BINS
from hepcluster.binning.cells import VoronoiCells
from hepcluster.binning.cluster import ClusterBinning
from hepcluster.binning.kmeans import kmeans
from hepcluster.inference.bins.regions import Region
from hepcluster.inference.bins.spaces import Simulation, Space
from hepcluster.inference.inputs.categories import Category
from hepcluster.inference.inputs.reduction import Block

# Effective simulated events in a bin of a default binning.
SIMULATED_PER_BIN = 150
FEWEST_DEFAULT_CELLS, MOST_DEFAULT_CELLS = 32, 512
_TOLERATED_PULL = 0.05


def binning_in(space: Space, centres: Floats) -> ClusterBinning:
    return ClusterBinning(centres.T, space.metric, names=space.names)


def one_cell(space: Space) -> Region:
    return Region(
        space.projections, VoronoiCells(binning_in(space, np.zeros((len(space.names), 1))))
    )


def distinct_points(points: Floats) -> Floats:
    """The points without repeats, in an order that does not depend on theirs."""
    ordered = points[:, np.lexsort(points[::-1])]
    return ordered[
        :, np.append(True, (ordered[:, 1:] != ordered[:, :-1]).any(axis=0))[: len(ordered.T)]
    ]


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
    return Region(space.projections, VoronoiCells(binning_in(space, centres)))


def check_bins(shape: Sequence[int]) -> None:
    whole_number(math.prod(shape), "The number of bins in a grid", 1, MAX_BINS)
