"""Checks on the options that methods have in common."""

from typing import Any

import numpy as np

from hepcluster._support.checks import positive_number, whole_number
from hepcluster._support.frozen import FrozenMapping
from hepcluster._support.limits import MAX_BINS
from hepcluster.binning.grid import are_edges
from hepcluster.errors import InputError
from hepcluster.inference.bins.placement import check_bins
from hepcluster.inference.inputs.couplings import names_of, numbers_by_name


def checked_option(option: str, value: Any) -> Any:
    """The value in a form that cannot change. An option that is not known here passes."""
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
        case "folds":
            return whole_number(value, option, 2, 20)
        case "seed":
            return whole_number(value, option, 0, 2**63)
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
