"""Quadratic polynomials as arrays of coefficients.

With k variables the terms are: the constant, each variable, then each pair (i, j) with i <= j in
row order. A pair's coefficient multiplies the product once.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from hepcluster._support.arrays import Floats, Ints


def term_count(variables: int) -> int:
    return (variables + 1) * (variables + 2) // 2


@cache
def term_factors(variables: int) -> tuple[Ints, Ints]:
    """For each term, the positions of its two factors in the vector (1, a_1, ..., a_k)."""
    first, second = np.triu_indices(variables + 1)
    return first, second


@cache
def term_positions(variables: int) -> Ints:
    """The inverse of `term_factors`: for each pair of factors, the position of their product."""
    first, second = term_factors(variables)
    position = np.zeros((variables + 1, variables + 1), np.int64)
    position[first, second] = position[second, first] = np.arange(len(first))
    return position


def terms_among(names: Sequence[str], chosen: Sequence[str]) -> Ints:
    """Where the terms of the `chosen` variables stand among those of all `names`."""
    order = np.array([0, *(1 + names.index(name) for name in chosen)])
    first, second = term_factors(len(chosen))
    return np.asarray(term_positions(len(names))[order[first], order[second]])


def _with_one(point: ArrayLike) -> Floats:
    values = np.asarray(point, dtype=np.float64)
    extended = np.empty((*values.shape[:-1], values.shape[-1] + 1))
    extended[..., 0], extended[..., 1:] = 1.0, values
    return extended


def monomials(point: ArrayLike) -> Floats:
    """The terms' values: shape (..., k) gives (..., terms)."""
    extended = _with_one(point)
    first, second = term_factors(extended.shape[-1] - 1)
    return extended[..., first] * extended[..., second]


def monomial_gradient(point: ArrayLike) -> Floats:
    """The terms' derivatives at one point, with shape (k, terms)."""
    extended = _with_one(point)
    first, second = term_factors(len(extended) - 1)
    unit = np.eye(len(extended))[1:]
    return unit[:, first] * extended[second] + unit[:, second] * extended[first]


def symmetric_form(coefficients: Floats, variables: int) -> Floats:
    """The symmetric matrix Q for which the polynomial is (1, a) Q (1, a)."""
    form = np.zeros((variables + 1, variables + 1))
    form[term_factors(variables)] = coefficients
    return (form + form.T) / 2


def substitution(matrix: ArrayLike, offset: ArrayLike) -> Floats:
    """The matrix that takes coefficients in a to coefficients in b, where a = matrix b + offset."""
    linear = np.asarray(matrix, dtype=np.float64)
    old, new = linear.shape
    affine = np.zeros((old + 1, new + 1))
    affine[0, 0], affine[1:, 0], affine[1:, 1:] = 1.0, offset, linear
    left, right = (affine[factor] for factor in term_factors(old))
    first, second = term_factors(new)
    crossed = left[:, second] * right[:, first] * (first != second)
    return np.asarray(left[:, first] * right[:, second] + crossed).T
