"""The principal directions of a fit: the eigenvectors of its covariance."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster._support.frozen import by_name
from hepcluster.inference.search.minimise import Solution


class Direction(NamedTuple):
    """A combination of the couplings, as factors of unit length, with its estimate."""

    combination: Mapping[str, float]
    value: float
    error: float


def principal_directions(names: tuple[str, ...], solution: Solution) -> tuple[Direction, ...]:
    """Best measured first. The flat ones come last, and the others are orthogonal to them."""
    size, (measured, flat) = len(names), solution.curvature
    flat = flat[:, :size][flat[:, :size].any(axis=1)]
    unit = flat / np.linalg.norm(flat, axis=1, keepdims=True)
    _, lengths, axes = np.linalg.svd(np.vstack([unit, np.zeros((1, size))]))
    flat, rest = np.split(axes, [np.count_nonzero(lengths > 1e-9)])
    variances, turns = np.linalg.eigh(rest @ measured[:size, :size] @ rest.T)
    errors = np.append(np.sqrt(np.maximum(variances, 0.0)), np.full(len(flat), np.inf))
    found, couplings = [], solution.best.position[:size]
    for axis, error in zip(np.vstack([turns.T @ rest, _simplest(flat)]), errors, strict=True):
        axis = axis * np.sign(axis[np.abs(axis).argmax()]) + 0.0
        found.append(Direction(by_name(names, axis), float(axis @ couplings), float(error)))
    return tuple(found)


def _simplest(axes: Floats) -> Floats:
    """Unit vectors that span the same space, each with a coupling that the others lack."""
    if len(axes) < 2:
        return axes
    from scipy.linalg import qr

    simple = np.linalg.solve(axes[:, qr(axes, pivoting=True)[2][: len(axes)]], axes)
    return np.asarray(simple / np.linalg.norm(simple, axis=1, keepdims=True))
