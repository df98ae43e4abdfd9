"""A subsample of bounded size that does not depend on the order or the chunking of the events.

It keeps the events whose contents hash lowest. Bins are designed on it and filled with everything.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hepcluster._support.arrays import Floats, Ints
from hepcluster._support.kernels import kernel

SKETCH_SIZE = 32768
HIGHEST_HASH = 2**63 - 1


def content_hash(columns: Floats) -> Ints:
    """A hash of each event's values, cut to about five digits so that rounding cannot change it."""
    state = np.zeros(columns.shape[1], np.uint64)
    _hash(np.ascontiguousarray(columns).view(np.uint64), state)
    return (state >> np.uint64(1)).view(np.int64)


@kernel()
def _hash(bits: np.ndarray, state: np.ndarray) -> None:
    for number in range(len(bits)):
        row = bits[number]
        for event in range(len(row)):
            leading = (row[event] + np.uint64(1 << 35)) >> np.uint64(36)
            mixed = (state[event] + leading + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
            mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
            state[event] = mixed ^ (mixed >> np.uint64(32))


def exact_hash(columns: Floats, rows: Ints) -> Ints:
    """A hash of every bit of each event's values in these rows. Rows of zeros do not count."""
    state = np.zeros(columns.shape[1], np.uint64)
    _exact_hash(np.ascontiguousarray(columns).view(np.uint64), rows, state)
    return state.view(np.int64)


@kernel()
def _exact_hash(bits: np.ndarray, rows: Ints, state: np.ndarray) -> None:
    half = np.uint64(32)
    for number in rows:
        factor = np.uint64(number + 1) * np.uint64(0x9E3779B97F4A7C15)
        factor = (factor ^ (factor >> half)) | np.uint64(1)
        row = bits[number]
        for event in range(len(row)):
            state[event] += (row[event] ^ (row[event] >> half)) * factor
    for event in range(len(state)):
        mixed = (state[event] ^ (state[event] >> half)) * np.uint64(0xD6E8FEB86659FD93)
        state[event] = mixed ^ (mixed >> half)


@dataclass(frozen=True)
class Sketch:
    """Up to `size` events in order of their hash. Those with equal hashes add their weights."""

    hashes: Ints
    variables: Floats
    weights: Floats
    size: int = SKETCH_SIZE

    @classmethod
    def of(
        cls,
        variables: Floats,
        weights: Floats,
        ceiling: int = HIGHEST_HASH,
        size: int = SKETCH_SIZE,
    ) -> Self:
        """Sketch events, given the `ceiling` of a sketch to which the result will be added."""
        return cls._lowest(content_hash(variables), variables, weights, ceiling, size)

    @classmethod
    def _lowest(
        cls, hashes: Ints, variables: Floats, weights: Floats, ceiling: int, size: int
    ) -> Self:
        candidates = np.flatnonzero(hashes <= ceiling)
        order = candidates[np.argsort(hashes[candidates])]
        lowest = hashes[order[: size + 1]]
        if (lowest[1:] != lowest[:-1]).all():
            chosen = order[:size]
            return cls(lowest[:size], variables.take(chosen, 1), weights.take(chosen, 1), size)
        distinct, first, group = np.unique(
            hashes[candidates], return_index=True, return_inverse=True
        )
        chosen, kept = candidates[first[:size]], group < size
        group, members = group[kept], candidates[kept]
        merged = np.empty((len(weights), len(chosen)))
        for total, row in zip(merged, weights, strict=True):
            total[:] = np.bincount(group, row[members])
        return cls(distinct[:size], variables.take(chosen, axis=1), merged, size)

    @property
    def ceiling(self) -> int:
        """The highest hash that could still enter."""
        return int(self.hashes[-1]) if len(self.hashes) == self.size else HIGHEST_HASH

    @property
    def scaled_weights(self) -> Floats:
        """The weights, scaled up to stand for all the events."""
        return self.weights * (HIGHEST_HASH / self.ceiling)

    def trimmed(self, size: int) -> Self:
        """The sketch that a smaller `size` would have given."""
        if size >= self.size:
            return self
        parts = (self.hashes[:size], self.variables[:, :size], self.weights[:, :size])
        return type(self)(parts[0], parts[1].copy(), parts[2].copy(), size)

    def __add__(self, other: Self) -> Self:
        return self.joined([self, other])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls._lowest(
            np.concatenate([part.hashes for part in parts]),
            np.hstack([part.variables for part in parts]),
            np.hstack([part.weights for part in parts]),
            min(part.ceiling for part in parts),
            min(part.size for part in parts),
        )
