"""What a bin holds: sums of coefficients and of their products, which add across chunks."""

from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from hepcluster._support.arrays import Floats, Ints
from hepcluster._support.kernels import kernel, map_blocks
from hepcluster.polynomial.algebra import term_factors, term_positions

# From this many terms on, a matrix product for each bin beats the loop over events.
_FEWEST_TERMS_FOR_BLAS = 40
_NUMBERS_SORTED_AT_ONCE = 2**25


def product_count(terms: int) -> int:
    return terms * (terms + 1) // 2


@cache
def _multiplicities(terms: int) -> Floats:
    """How often each element of the upper triangle stands in a symmetric matrix."""
    first, second = term_factors(terms - 1)
    return np.where(first == second, 1.0, 2.0)


@dataclass(frozen=True)
class Moments:
    """For each bin the matrix C_ij = sum of w_i w_j over its events, as an upper triangle.

    It covers only the `terms` that are in use, in rising order: a process often depends on few
    of the couplings.
    """

    terms: Ints
    table: Floats

    @classmethod
    def zeros(cls, bins: int) -> Self:
        return cls(np.zeros(0, np.int64), np.zeros((bins, 0)))

    def variance(self, monomials: Floats) -> Floats:
        """sigma^2 = m^T C m for each bin."""
        used = monomials[self.terms]
        first, second = term_factors(len(used) - 1)
        products = used[first] * used[second] * _multiplicities(len(used))
        return np.maximum(self.table @ products, 0.0)

    def times(self, monomials: Floats) -> Floats:
        """C m for each bin, with shape (bins, all terms)."""
        full = np.zeros((len(self.table), len(monomials)))
        products = np.empty((len(self.table), len(self.terms)))
        _times(self.table, monomials[self.terms], products)
        full[:, self.terms] = products
        return full

    def total(self, weights: Floats, terms: int) -> Floats:
        """The sum over the bins of weight times C, as a full matrix of all terms."""
        full = np.zeros((terms, terms))
        full[np.ix_(self.terms, self.terms)] = (weights @ self.table)[
            term_positions(len(self.terms) - 1)
        ]
        return full

    def taken(self, terms: Ints) -> Self:
        """The moments of a polynomial that has only these terms, in this order."""
        kept = np.flatnonzero(np.isin(terms, self.terms))
        if np.array_equal(terms[kept], self.terms):
            return type(self)(kept, self.table)
        place = np.searchsorted(self.terms, terms[kept])
        first, second = term_factors(len(kept) - 1)
        columns = term_positions(len(self.terms) - 1)[place[first], place[second]]
        return type(self)(kept, self.table.take(columns, axis=1))

    def __add__(self, other: Self) -> Self:
        if not (len(self.terms) and len(other.terms)):
            return self if len(self.terms) else other
        if np.array_equal(self.terms, other.terms):
            return type(self)(self.terms, self.table + other.table)
        terms = np.union1d(self.terms, other.terms)
        table = np.zeros((len(self.table), product_count(len(terms))))
        for part in (self, other):
            if np.array_equal(part.terms, terms):
                table += part.table
            else:
                place = np.searchsorted(terms, part.terms)
                first, second = term_factors(len(place) - 1)
                table[:, term_positions(len(terms) - 1)[place[first], place[second]]] += part.table
        return type(self)(terms, table)


@dataclass(frozen=True)
class BinSums:
    """For each bin its entries, the sums S_i of the weights' coefficients, and their moments."""

    entries: Floats
    coefficients: Floats
    moments: Moments

    @classmethod
    def zeros(cls, bins: int, terms: int) -> Self:
        return cls(np.zeros(bins), np.zeros((bins, terms)), Moments.zeros(bins))

    @classmethod
    def filled(cls, index: Ints, weights: Floats, bins: int) -> Self:
        """Sum `weights`, of shape (terms, events). An event with a negative index is in no bin."""
        used = np.flatnonzero([row[:1].any() or row.any() for row in weights])
        entries, sums = np.zeros(bins), np.zeros((bins, len(used)))
        table = np.zeros((bins, product_count(len(used))))
        if len(used) < _FEWEST_TERMS_FOR_BLAS:
            own = weights if len(used) == len(weights) else weights[used]
            _fill_by_event(
                index, np.ascontiguousarray(own), entries, sums, table, np.empty(len(own))
            )
        else:
            _fill_by_bin(index, weights, used, entries, sums, table)
        coefficients = np.zeros((bins, len(weights)))
        coefficients[:, used] = sums
        return cls(entries, coefficients, Moments(used, table))

    @property
    def terms(self) -> int:
        return int(self.coefficients.shape[1])

    def expected(self, monomials: Floats) -> Floats:
        """Each bin's content, delta = S . m."""
        return self.coefficients @ monomials

    def variance(self, monomials: Floats) -> Floats:
        """The content's variance from the finite simulation, sigma^2 = m^T C m."""
        return self.moments.variance(monomials)

    def regrouped(self, membership: Any) -> Self:
        """The sums of other bins, given a sparse matrix of ones with a row for each."""
        if membership.shape == (membership.nnz,) * 2 and membership.diagonal().all():
            return self  # A copy can take gigabytes.
        moments = Moments(self.moments.terms, membership @ self.moments.table)
        return type(self)(membership @ self.entries, membership @ self.coefficients, moments)

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.entries + other.entries,
            self.coefficients + other.coefficients,
            self.moments + other.moments,
        )

    def absorb(self, other: Self) -> Self:
        """As `+`, but it may reuse the memory of these sums, which can be gigabytes."""
        is_writable = all(own.flags.writeable for own in self._arrays)
        if not (is_writable and np.array_equal(self.moments.terms, other.moments.terms)):
            return self + other
        for own, more in zip(self._arrays, other._arrays, strict=True):
            own += more
        return self

    @property
    def _arrays(self) -> tuple[Floats, ...]:
        return self.entries, self.coefficients, self.moments.table


@kernel()
def _fill_by_event(
    index: Ints, weights: Floats, entries: Floats, sums: Floats, table: Floats, weight: Floats
) -> None:
    # Unsigned indices spare every access numba's test for counting from the end.
    terms = np.uint64(len(weights))
    for event in range(np.uint64(len(index))):
        if index[event] < 0:
            continue
        row, column = np.uint64(index[event]), np.uint64(0)
        entries[row] += 1.0
        for i in range(terms):
            weight[i] = weights[i, event]
            sums[row, i] += weight[i]
        for i in range(terms):
            for j in range(i, terms):
                table[row, column] += weight[i] * weight[j]
                column += np.uint64(1)


def _fill_by_bin(
    index: Ints, weights: Floats, used: Ints, entries: Floats, sums: Floats, table: Floats
) -> None:
    """Sort the events by bin. A bin's moments are then one product W W^T."""
    step, product = _NUMBERS_SORTED_AT_ONCE // len(used), np.empty((len(used), len(used)))
    for start in range(0, len(index), step):
        own = index[start : start + step]
        order = np.argsort(own, kind="stable")
        bounds = np.searchsorted(own[order], np.arange(len(entries) + 1))
        ordered = _gathered(weights, used, start + order)
        entries += np.diff(bounds)
        cells = np.flatnonzero(np.diff(bounds))
        sums[cells] += np.add.reduceat(ordered, bounds[cells], axis=1).T
        for cell in cells:
            block = ordered[:, bounds[cell] : bounds[cell + 1]]
            _add_triangle(np.matmul(block, block.T, out=product), table[cell])


def _gathered(weights: Floats, terms: Ints, events: Ints) -> Floats:
    gathered = np.empty((len(terms), len(events)))

    def gather(start: int, stop: int) -> None:
        for row in range(start, stop):
            weights[terms[row]].take(events, out=gathered[row], mode="clip")

    map_blocks(gather, len(terms), _FEWEST_TERMS_FOR_BLAS)
    return gathered


@kernel()
def _add_triangle(matrix: Floats, triangle: Floats) -> None:
    start = 0
    for i in range(len(matrix)):
        source, target = matrix[i, i:], triangle[start : start + len(matrix) - i]
        for j in range(len(source)):
            target[j] += source[j]
        start += len(source)


@kernel(fastmath={"reassoc", "contract"})
def triangle_times(triangle: Floats, vector: Floats, product: Floats) -> None:
    """Fill in C v, for a symmetric C that is given as its upper triangle."""
    size, start = np.uint64(len(vector)), np.uint64(0)
    for i in range(size):
        product[i] = 0.0
    for i in range(size):
        own, offset = vector[i], start - i
        total = triangle[start] * own
        for j in range(i + np.uint64(1), size):
            total += triangle[offset + j] * vector[j]
            product[j] += triangle[offset + j] * own
        product[i] += total
        start += size - i


@kernel()
def _times(table: Floats, vector: Floats, products: Floats) -> None:
    for row in range(len(table)):
        triangle_times(table[row], vector, products[row])
