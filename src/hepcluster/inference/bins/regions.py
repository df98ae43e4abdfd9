"""Sets of bins with the categories that fall into them, and the sums that samples leave there."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Protocol, TypeAlias

import numpy as np

from hepcluster._support.arrays import Floats, Ints
from hepcluster._support.kernels import map_blocks
from hepcluster.binning.cells import Cells
from hepcluster.binning.projection import project
from hepcluster.binning.sums import BinSums
from hepcluster.inference.inputs.categories import Category, label
from hepcluster.inference.inputs.reduction import Block, Blocks, Key
from hepcluster.inference.inputs.samples import Sample

Sums: TypeAlias = dict[Key, BinSums]

_EVENTS_PER_THREAD = 16384


@dataclass(frozen=True)
class Projection:
    """From an event's variables to the coordinates that it is binned in. The default keeps them."""

    matrix: Floats | None = None
    denominator: Floats | None = None

    def __call__(self, variables: Floats) -> Floats:
        if self.matrix is None:
            return variables
        return project(self.matrix, variables, self.denominator)


class Projector(Protocol):
    """Takes variables to coordinates, both with a column for each event."""

    def __call__(self, variables: Floats, /) -> Floats: ...


Projections: TypeAlias = Mapping[Category, Projector]


@dataclass(frozen=True)
class Region:
    projections: Projections
    cells: Cells

    @property
    def name(self) -> str:
        return label(next(iter(self.projections)) if len(self.projections) == 1 else ())

    def locate(self, category: Category, variables: Floats) -> Ints:
        return self.cells.locate(self.projections[category](variables))


def fill(regions: Sequence[Region], sample: Sample) -> Sums:
    """The sums in each slot, for each component and category."""
    return added(sample.map(partial(_fill, regions)), BinSums.absorb)


def added(parts: Iterable[Sums], add: Callable[[BinSums, BinSums], BinSums] = operator.add) -> Sums:
    total: Sums = {}
    for key, sums in (item for part in parts for item in part.items()):
        total[key] = add(total[key], sums) if key in total else sums
    return dict(sorted(total.items()))


def _fill(regions: Sequence[Region], blocks: Blocks) -> Sums:
    return {
        key: _sums(region, key[1], block)
        for region in regions
        for key, block in blocks.items()
        if key[1] in region.projections
    }


def _sums(region: Region, category: Category, block: Block) -> BinSums:
    """Each thread takes its events all the way, while they are in its cache."""
    slots, (variables, weights) = region.cells.slots, block

    def work(start: int, stop: int) -> BinSums:
        index = region.locate(category, variables[:, start:stop])
        return BinSums.filled(index, weights[:, start:stop], slots)

    # Blocks grow with the slots, so that their sums take less room than their events.
    size = max(_EVENTS_PER_THREAD, 4 * slots * len(weights))
    return reduce(operator.add, map_blocks(work, weights.shape[1], size))


def within(region: Region, sums: Sums) -> Sums:
    return {key: part for key, part in sums.items() if key[1] in region.projections}


def count(regions: Sequence[Region], data: Sample) -> list[Floats]:
    """For each region, the data events in each slot."""
    sums = fill(regions, data)
    return [
        sum((part.entries for part in within(region, sums).values()), np.zeros(region.cells.slots))
        for region in regions
    ]
