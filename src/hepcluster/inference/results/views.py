"""A fit's bins as users see them, with the data and the simulation's sums."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster.binning.cells import Cells, VoronoiCells
from hepcluster.binning.cluster import ClusterBinning
from hepcluster.binning.grid import Histogram
from hepcluster.binning.sums import BinSums
from hepcluster.inference.bins.assembly import total
from hepcluster.inference.bins.regions import Region, Sums, within
from hepcluster.inference.inputs.reduction import Key

Bins: TypeAlias = "ClusterBinning | Histogram"


class Contents(NamedTuple):
    """Numbers of events in one set of bins. A simulation's variances are those of its own size."""

    data: Bins
    signal: Bins
    background: Bins


class Process(NamedTuple):
    role: str
    name: str


@dataclass(frozen=True)
class View:
    name: str
    cells: Cells
    counts: Floats
    sums: Mapping[Process, BinSums]

    @classmethod
    def of(cls, region: Region, counts: Floats, sums: Sums) -> Self:
        cells, parts = region.cells, dict[Process, list[BinSums]]()
        membership = cells.bins_of_slots()
        for key, own in within(region, sums).items():
            parts.setdefault(process_of(key, sums), []).append(own)
        by_process = {p: total(own, own[0]).regrouped(membership) for p, own in parts.items()}
        plain = VoronoiCells(cells.binning) if isinstance(cells, VoronoiCells) else cells
        return cls(region.name, plain, membership @ counts, by_process)

    def data(self) -> Bins:
        return self.cells.shown(self.counts, self.counts)

    def contents(self, monomials: Floats) -> Contents:
        signal, background = (
            self._shown([own for p, own in self.sums.items() if p.role == role], monomials)
            for role in ("signal", "background")
        )
        return Contents(self.data(), signal, background)

    def processes(self, monomials: Floats) -> dict[str, Bins]:
        return {process.name: self._shown([own], monomials) for process, own in self.sums.items()}

    def _shown(self, parts: list[BinSums], monomials: Floats) -> Bins:
        none = np.zeros(len(self.counts))
        return self.cells.shown(
            sum((part.expected(monomials) for part in parts), none),
            sum((part.variance(monomials) for part in parts), none),
        )


def process_of(key: Key, keys: Iterable[Key]) -> Process:
    """The events of a signal sample that are not signal go by a name of their own."""
    is_shared = key.role == "background" and any(
        other.role == "signal" and other.process == key.process != "" for other in keys
    )
    return Process(
        key.role, f"{key.process} (background)" if is_shared else key.process or key.role
    )
