""" "grid": one fixed grid for each category."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hepcluster.binning.cells import GridCells
from hepcluster.binning.grid import equal_probability_edges
from hepcluster.errors import InputError
from hepcluster.inference.bins.placement import check_bins
from hepcluster.inference.bins.predictor import Predictor
from hepcluster.inference.bins.regions import Region
from hepcluster.inference.methods.base import Method

# By default an axis has up to this many bins, and fewer if the grid would have more than that.
_MOST_ON_AXIS, _MOST_IN_GRID = 8, 512


@dataclass(frozen=True, kw_only=True)
class Grid(Method):
    """One fixed grid for each category.

    Args:
        variables: fields to bin in. The default is the optimal variables at couplings of 0: both
            ratios for one coupling, and the linear ones for several.
        bins: a number for every axis, or for each axis a number or its edges. Numbers give bins
            of equal probability. The outer bins take in whatever lies beyond their edges.

    Examples:
        >>> import hepcluster as hc
        >>> files = hc.demo_files()
        >>> data, signal = (hc.Source(files[n], diagrams="cc03") for n in ("data", "signal"))
        >>> setup = {"luminosity": 50.23, "couplings": ["lambda_gamma", "delta_g1z"]}
        >>> angles = hc.Grid(variables=["cos_theta_w", "cos_theta_l"], bins=[6, [-1, 0, 1]])
        >>> result = hc.fit(data, signal, **setup, method=angles)
        >>> result.binnings["mu, 183 GeV"].values().shape
        (6, 2)
    """

    name = "grid"
    variables: Sequence[str] | None = None
    bins: int | Sequence[int | Sequence[float]] | None = None

    def _fixed_bins(self, predictor: Predictor) -> Sequence[Region]:
        simulation = predictor.simulation
        # After the constant come the linear terms, and for one coupling its square.
        spaces = simulation.plain_spaces(slice(1, max(len(simulation.couplings), 2) + 1))
        names = spaces[0].names
        default = max(
            n for n in range(2, _MOST_ON_AXIS + 1) if n == 2 or n ** len(names) <= _MOST_IN_GRID
        )
        bins = default if self.bins is None else self.bins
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
