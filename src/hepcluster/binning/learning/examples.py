"""The events that are trained on: a bounded number, whatever their order and their chunks."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hepcluster._support.arrays import Bools, Floats, Ints

Points = NDArray[np.float32]

_LARGEST = float(np.finfo(np.float32).max)
_HIGHEST_KEY = 2**63 - 1
_FEWEST_IN_PILE, _MOST_PILES = 10, 128


def as_points(variables: Floats) -> Points:
    """Single precision, so that a value is the same whichever way a file stored it."""
    return np.clip(variables, -_LARGEST, _LARGEST).astype(np.float32) + np.float32(0)  # no -0


def hashed(rows: NDArray[np.integer], seed: int = 0) -> Ints:
    """A random number below 2^63 for each column, which follows from all its bits."""
    state = np.full(rows.shape[1], seed, np.uint64)
    for row in rows:
        state = (state + row.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ (state >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
        state ^= state >> np.uint64(32)
    return (state >> np.uint64(1)).astype(np.int64)


def keys_of(points: Points) -> Ints:
    return hashed(points.view(np.uint32))


@dataclass(frozen=True)
class Examples:
    """Distinct points in order of their keys, with the `entries` and the `sums` of their events.

    Only the `most` lowest keys are kept. `sums` are those of `Targets.summands`.
    """

    keys: Ints
    points: Points
    entries: Floats
    sums: Floats
    most: int = _HIGHEST_KEY

    @classmethod
    def of(cls, variables: Floats, summands: Floats, most: int) -> Self:
        points = as_points(variables)
        events = cls(keys_of(points), points, np.ones(points.shape[1]), summands, most)
        return cls.joined([events])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        most = parts[0].most
        keys, first, group = np.unique(
            np.concatenate([part.keys for part in parts]), return_index=True, return_inverse=True
        )
        table = np.hstack([np.vstack([part.entries, part.sums]) for part in parts])
        merged = np.array([np.bincount(group, row)[:most] for row in table], np.float64)
        points = np.hstack([part.points for part in parts]).take(first[:most], axis=1)
        return cls(keys[:most], points, merged[0], merged[1:], most)

    def standing_for_all(self) -> Self:
        """With sums that make up for the events that were left out."""
        share = self.keys[-1] / _HIGHEST_KEY if len(self.keys) == self.most else 1.0
        return replace(self, sums=self.sums / share, most=_HIGHEST_KEY)

    def where(self, chosen: Bools | Ints) -> Self:
        points, sums = self.points[:, chosen], self.sums[:, chosen]
        return type(self)(self.keys[chosen], points, self.entries[chosen], sums)

    @property
    def is_pile(self) -> Bools:
        """The repeated points if there are few in all. Among many, only the very full ones."""
        full = 0 if len(self.keys) <= _MOST_PILES else self.entries.sum() / _MOST_PILES
        return np.asarray(self.entries >= max(full, _FEWEST_IN_PILE))

    @property
    def sizes(self) -> Floats:
        return np.asarray(self.sums[0])

    @property
    def values(self) -> Floats:
        """The mean's sign and the targets, as (outputs, points)."""
        return np.asarray(self.sums[1:] / self.sizes)


def common_limit(sizes: Collection[int], budget: int) -> int:
    """The most that each sample may give so that all together give no more than `budget`."""
    for number, size in enumerate(sorted(sizes)):
        if size > (share := budget // (len(sizes) - number)):
            return max(share, 1)
        budget -= size
    return max(sizes) + 1
