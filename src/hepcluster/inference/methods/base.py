"""The methods as users choose them: small frozen objects, or their short names."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from hepcluster._support.checks import positive_number, require_known, whole_number
from hepcluster._support.frozen import FrozenMapping
from hepcluster._support.limits import MAX_BINS
from hepcluster.binning.grid import are_edges
from hepcluster.errors import InputError
from hepcluster.inference.inputs.couplings import names_of, numbers_by_name


@dataclass(frozen=True, kw_only=True)
class Method:
    """Checks the options that methods have in common."""

    name: ClassVar[str]

    def __post_init__(self) -> None:
        for field in fields(self):
            if (value := getattr(self, field.name)) is not None:
                object.__setattr__(self, field.name, _checked(field.name, value))


@dataclass(frozen=True, kw_only=True)
class _InformationCells(Method):
    variables: Sequence[str] | None = None
    around: Mapping[str, float] | None = None
    share_bins: bool = True


@dataclass(frozen=True, kw_only=True)
class Cluster(_InformationCells):
    """A cell for each data event; each is scored in the cells that the other events seed.

    It goes over to mega-bins, and says so, when the simulation cannot fill that many cells.

    Args:
        variables: fields to bin in, each scaled by its spread in the simulation. The default is
            the optimal variables in the information metric.
        around: the couplings near which that metric is best. The default is 0.
        share_bins: let categories share cells in the optimal variables. In other variables they
            are always binned apart.
    """

    name = "cluster"


@dataclass(frozen=True, kw_only=True)
class KMeans(_InformationCells):
    """Mega-bins around K-means groups of the data. The other options are those of `Cluster`.

    Args:
        cells: their number. The default follows the sizes of the data and the simulation.
    """

    name = "kmeans"
    cells: int | None = None


@dataclass(frozen=True, kw_only=True)
class ClusterMC(_InformationCells):
    """K-means cells of the simulation, fixed before the data are seen. Options as for `KMeans`."""

    name = "cluster-mc"
    cells: int | None = None


@dataclass(frozen=True, kw_only=True)
class ClusterPaper(Method):
    """The estimator as printed (Eq. (21), Eq. (22)). It is biased, and its errors do not cover.

    Each event is scored in its own cell, the metric is diagonal with the data's RMS, and the
    simulation is trimmed to the data's range.
    """

    name = "cluster-paper"
    variables: Sequence[str] | None = None


@dataclass(frozen=True, kw_only=True)
class Iterative(Method):
    """A grid of the linear optimal variables (Eq. (10)), expanded again at each estimate.

    Args:
        bins: along each axis. The default follows the size of the simulation.
        around: the first expansion point. The default is 0.
        tolerance: it has settled when an estimate is within this many standard deviations of a
            point that it has expanded around.
        max_iterations: a fit that has not settled by then is not valid.
        share_bins: one grid for all categories.
    """

    name = "iterative"
    bins: int | None = None
    around: Mapping[str, float] | None = None
    tolerance: float = 0.25
    max_iterations: int = 20
    share_bins: bool = True


@dataclass(frozen=True, kw_only=True)
class Grid(Method):
    """One fixed grid for each category.

    Args:
        variables: fields to bin in. The default is the optimal variables at couplings of 0: both
            ratios for one coupling, and the linear ones for several.
        bins: a number for every axis, or for each axis a number or its edges. Numbers give bins
            of equal probability. The outer bins take in whatever lies beyond their edges.
    """

    name = "grid"
    variables: Sequence[str] | None = None
    bins: int | Sequence[int | Sequence[float]] | None = None


@dataclass(frozen=True, kw_only=True)
class Unbinned(Method):
    """The extended likelihood of `reco_coefficients`: right for a perfect detector only.

    It takes no background, and ignores the simulation's statistical error.
    """

    name = "unbinned"


METHODS = {
    kind.name: kind
    for kind in (Cluster, ClusterPaper, KMeans, ClusterMC, Iterative, Grid, Unbinned)
}


def resolve(method: str | Method) -> Method:
    if isinstance(method, Method):
        return method
    return METHODS[require_known(method, METHODS, "method")]()


def options_of(method: Method) -> dict[str, Any]:
    """The options as plain values, for JSON."""
    values = {field.name: getattr(method, field.name) for field in fields(method)}
    return {name: dict(x) if isinstance(x, Mapping) else x for name, x in values.items()}


def _checked(option: str, value: Any) -> Any:
    match option:
        case "variables" if names := names_of(value, option):
            return names
        case "variables":
            raise InputError("variables must name at least one field.")
        case "around":
            return FrozenMapping(numbers_by_name(value, option))
        case "tolerance":
            return positive_number(value, option)
        case "max_iterations":
            return whole_number(value, option, 1, 1000)
        case "share_bins" if not isinstance(value, bool):
            raise InputError(f"share_bins must be True or False, not {value!r}.")
        case "bins" if isinstance(value, list | tuple | np.ndarray):
            axes = tuple(map(_checked_axis, value))
            check_bins([axis if isinstance(axis, int) else len(axis) - 1 for axis in axes])
            return axes
        case "bins" | "cells":
            return whole_number(value, option, 1, MAX_BINS)
    return value


def _checked_axis(axis: Any) -> int | tuple[float, ...]:
    if not isinstance(axis, list | tuple | np.ndarray):
        return whole_number(
            axis, "The bins of an axis (or give a list of edges for it)", 1, MAX_BINS
        )
    edges = np.asarray(axis)
    if not are_edges(edges):
        raise InputError(f"Edges must be two or more finite numbers that rise, not {axis!r}.")
    return tuple(map(float, edges))


def check_bins(shape: Sequence[int]) -> None:
    whole_number(math.prod(shape), "The number of bins in a grid", 1, MAX_BINS)
