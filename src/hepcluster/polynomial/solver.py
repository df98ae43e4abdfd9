"""The matrix that turns weights at given points into the terms of their polynomial."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from hepcluster._support.arrays import Floats
from hepcluster._support.checks import warn
from hepcluster.errors import InputError
from hepcluster.polynomial.algebra import monomials, substitution, term_count
from hepcluster.polynomial.records import term_names
from hepcluster.polynomial.rounding import EPSILON

# Condition numbers of the scaled points: the first eats the digits of a float32, the second all.
_POOR, _SINGULAR = 1e5, 1e11
_CURE = "Give the origin, two values of each coupling alone, and one point for each pair."
# Below this share of entries that are not 0, a sparse product is the faster one.
_SPARSE = 0.05
# An entry this far below the largest of its row is the inversion's own rounding.
_STRAY_ENTRY = 1e-13
# The floating-point error of a term, in units of the last bit of what was added up for it.
_LAST_BITS = 64


@dataclass(frozen=True)
class Solver:
    # A row for each term and a column for each point.
    matrix: Floats
    # The same, in the form that multiplies fastest.
    operator: Any
    # The rows span the weights that no polynomial gives.
    beyond: Floats

    @property
    def gain(self) -> Floats:
        """For each term, the most that it moves if every weight moves by 1."""
        return np.asarray(abs(self.matrix).sum(axis=1))

    def terms(self, weights: Floats) -> Floats:
        """The terms of weights with a row for each point. Mere floating-point error becomes 0."""
        # Solving for differences keeps a large common weight from costing precision.
        terms: Floats = self.operator @ (weights - weights[0])
        terms[0] += weights[0]
        error = np.outer(_LAST_BITS * EPSILON * self.gain, abs(weights).max(axis=0))
        terms[abs(terms) <= error] = 0.0
        return terms

    def misfit(self, weights: Floats) -> Floats:
        """For each event, how far the best polynomial is from its weights at the worst point."""
        residuals = self.beyond.T @ (self.beyond @ (weights - weights[0]))
        return np.asarray(abs(residuals).max(axis=0))


def solver_for(couplings: Sequence[str], values: Floats, aside: str = "") -> Solver:
    """The least-squares solution for these points, a row each. `aside` ends any refusal."""
    terms = term_count(len(couplings))
    if len(values) < terms:
        raise InputError(
            f"{len(values)} points do not determine a quadratic polynomial in "
            f"{', '.join(couplings)}, which has {terms} terms. {_CURE}{aside}"
        )
    # Each coupling is mapped to [-1, 1], so that its scale and offset cost no precision. One whose
    # range holds 0 stays centred there, which keeps the usual points' matrix sparse.
    low, high = values.min(axis=0), values.max(axis=0)
    centre = np.where((low <= 0) & (high >= 0), 0.0, (low + high) / 2)
    reach = abs(values - centre).max(axis=0)
    reach[reach == 0] = 1.0
    design = monomials((values - centre) / reach)
    left, singular, right = np.linalg.svd(design)
    if singular[-1] * _SINGULAR < singular[0]:
        raise InputError(_undetermined(couplings, values) + aside)
    if singular[-1] * _POOR < singular[0]:
        warn(
            "The points barely determine the polynomial: rounding in the weights is magnified "
            f"{singular[0] / singular[-1]:.0e} times. Spread the points more evenly."
        )
    inverse = (right.T / singular) @ left[:, :terms].T
    # One step of Newton's iteration leaves each row good to its last bits.
    inverse += (np.eye(terms) - inverse @ design) @ inverse
    inverse[abs(inverse) < _STRAY_ENTRY * abs(inverse).max(axis=1, keepdims=True)] = 0.0
    matrix = substitution(np.diag(1 / reach), -centre / reach) @ inverse
    is_sparse = np.count_nonzero(matrix) < _SPARSE * matrix.size
    return Solver(
        matrix, scipy.sparse.csr_array(matrix) if is_sparse else matrix, left[:, terms:].T
    )


def _undetermined(couplings: Sequence[str], values: Floats) -> str:
    reach = abs(values).max(axis=0)
    design = monomials(values / np.where(reach > 0, reach, 1))
    _, singular, directions = np.linalg.svd(design, full_matrices=False)
    free = directions[singular <= max(singular[0] / _SINGULAR, singular[-1])]
    terms = np.array(term_names(couplings))[abs(free).max(axis=0) > 1e-6]
    return (
        f"The points do not determine the polynomial: they leave {', '.join(terms[:10])} open. "
        + _CURE
    )
