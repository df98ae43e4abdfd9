"""How each kind of binning turns points into the terms of a likelihood.

Events are summed in *slots*. The likelihood's *rows* are unions of slots: first the bins, which
share the space out, then for leave-one-out the cells in which the data events are scored.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hepcluster._support.arrays import Floats, Ints
from hepcluster.binning.cluster import ClusterBinning
from hepcluster.binning.grid import Histogram, variable_axis, weighted_hist
from hepcluster.binning.neighbours import nearest_two

# A bin with fewer simulated events joins a neighbour: its sum is far from Gaussian.
FEWEST_ENTRIES = 10
# A leave-one-out cell's slots, and what is added to the number of its first for each property.
SLOTS_PER_SEED, _NEXT_TO_PARTNER, _ON_SEED = 4, 1, 2


class Rows(NamedTuple):
    """`membership` is sparse, (rows, slots). The first `bins` rows are Poisson bins."""

    membership: Any
    counts: Floats
    bins: int


def _membership(rows: Ints, slots: Ints, shape: tuple[int, int]) -> Any:
    return csr_array((np.ones(len(rows)), (rows, slots)), shape=shape)


class Cells:
    """Bins with one slot each. Bins too thinly simulated join a neighbour if `merge` is set."""

    merge: bool

    @property
    def size(self) -> int:
        """The number of bins as users see them."""
        raise NotImplementedError

    @property
    def slots(self) -> int:
        return self.size

    def locate(self, points: Floats) -> Ints:
        """The slot of each point, or -1 for none. `points` has shape (dimensions, events)."""
        raise NotImplementedError

    def shown(self, values: Floats, variances: Floats) -> "ClusterBinning | Histogram":
        """The binning as users see it, with these contents."""
        raise NotImplementedError

    def _positions(self) -> Floats:
        """Where the bins lie, as (dimensions, bins), to find their neighbours."""
        raise NotImplementedError

    def bins_of_slots(self) -> Any:
        """The membership of slots in the bins that users see."""
        slots = np.arange(self.slots)
        return _membership(slots // (self.slots // self.size), slots, (self.size, self.slots))

    def rows(self, counts: Floats, entries: Floats, expected: Floats) -> Rows:
        """The likelihood's rows, given each slot's data, simulated entries and expectation."""
        target = np.arange(self.size)
        sound = (entries >= FEWEST_ENTRIES) & (expected > 0)
        if self.merge and not sound.all():
            sound[np.argmax(expected)] |= not sound.any()
            positions = self._positions()
            target[sound] = np.arange(sound.sum())
            target[~sound] = nearest_two(positions[:, ~sound], positions[:, sound]).first
        bins = int(target.max()) + 1
        membership = _membership(target, np.arange(self.size), (bins, self.size))
        return Rows(membership, membership @ counts, bins)


@dataclass(frozen=True)
class GridCells(Cells):
    """A rectangular grid. The outer bins take in whatever lies beyond them."""

    edges: tuple[Floats, ...]
    names: tuple[str, ...]
    merge: bool = True

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(edges) - 1 for edges in self.edges)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def locate(self, points: Floats) -> Ints:
        index = np.zeros(points.shape[1], np.int64)
        for edges, values in zip(self.edges, points, strict=True):
            index = index * (len(edges) - 1) + np.searchsorted(edges[1:-1], values, side="right")
        return index

    def shown(self, values: Floats, variances: Floats) -> Histogram:
        return weighted_hist(list(map(variable_axis, self.edges, self.names)), values, variances)

    def _positions(self) -> Floats:
        return np.indices(self.shape, dtype=np.float64).reshape(len(self.shape), -1)


@dataclass(frozen=True)
class VoronoiCells(Cells):
    """Cells around centres. With a `box` of lower and upper bounds, points outside are in none."""

    binning: ClusterBinning
    merge: bool = True
    box: tuple[Floats, Floats] | None = None

    @property
    def size(self) -> int:
        return len(self.binning)

    def locate(self, points: Floats) -> Ints:
        index = self.binning._neighbours(points).first
        if self.box is not None:
            low, high = self.box
            index[((points < low[:, None]) | (points > high[:, None])).any(axis=0)] = -1
        return index

    def shown(self, values: Floats, variances: Floats) -> ClusterBinning:
        return self.binning._with_contents(values, variances)

    def _positions(self) -> Floats:
        return self.binning._scaled_centres


class LeaveOneOutCells(VoronoiCells):
    """Each data event is scored in the cell that it falls into when it is not a seed.

    That is the cell of its *partner*, the nearest other seed, plus the points whose nearest seed
    is the event and whose second nearest is the partner. Repeats of an event are left out with
    it, unless the simulation piles up on that point too: the variables are then discrete, and
    the repeats are independent events, which are counted in their own cell.

    A seed's slots tell whether a point's second nearest is the partner, and whether it lies
    exactly on the seed.
    """

    partner: Ints

    def __init__(self, binning: ClusterBinning) -> None:
        super().__init__(binning, merge=False)
        seeds = binning._scaled_centres
        object.__setattr__(self, "partner", nearest_two(seeds, seeds).second)

    @property
    def slots(self) -> int:
        return SLOTS_PER_SEED * self.size

    def locate(self, points: Floats) -> Ints:
        first, second, distance = self.binning._neighbours(points)
        slot = _NEXT_TO_PARTNER * (second == self.partner[first]) + _ON_SEED * (distance == 0)
        return np.asarray(SLOTS_PER_SEED * first + slot)

    def rows(self, counts: Floats, entries: Floats, expected: Floats) -> Rows:
        """A row for each seed's own cell, then one for the cell in which it is scored."""
        size, kinds = self.size, np.arange(SLOTS_PER_SEED)
        seeds, slots = np.arange(size), np.arange(self.slots).reshape(size, -1)
        repeats = counts[slots].sum(axis=1)
        piled_up = entries[slots[:, kinds & _ON_SEED > 0]].sum(axis=1) >= FEWEST_ENTRIES
        counted = np.where(piled_up & (repeats > 1), repeats, 0.0)
        inherited = slots[:, kinds & _NEXT_TO_PARTNER > 0]
        parts = [(seeds, slots), (size + seeds, slots[self.partner]), (size + seeds, inherited)]
        rows = np.concatenate([np.repeat(row, members.shape[1]) for row, members in parts])
        columns = np.concatenate([members.ravel() for _, members in parts])
        membership = _membership(rows, columns, (2 * size, self.slots))
        return Rows(membership, np.concatenate([counted, repeats - counted]), size)
