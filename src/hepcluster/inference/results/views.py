"""A fit's bins as users see them, with the data and the simulation's sums."""

from dataclasses import dataclass
from typing import NamedTuple, Self

from hepcluster._support.arrays import Floats
from hepcluster.binning.cells import Cells, VoronoiCells
from hepcluster.binning.cluster import ClusterBinning
from hepcluster.binning.grid import Histogram
from hepcluster.binning.sums import BinSums
from hepcluster.inference.bins.assembly import total
from hepcluster.inference.bins.regions import Region, Sums, within


class Contents(NamedTuple):
    """Numbers of events in one set of bins. A simulation's variances are those of its own size."""

    data: "ClusterBinning | Histogram"
    signal: "ClusterBinning | Histogram"
    background: "ClusterBinning | Histogram"


@dataclass(frozen=True)
class View:
    name: str
    cells: Cells
    counts: Floats
    signal: BinSums
    background: BinSums

    @classmethod
    def of(cls, region: Region, counts: Floats, sums: Sums) -> Self:
        cells, own = region.cells, within(region, sums)
        membership, like = cells.bins_of_slots(), next(iter(own.values()))
        signal, background = (
            total((s for key, s in own.items() if key[0] == component), like).regrouped(membership)
            for component in ("signal", "background")
        )
        plain = VoronoiCells(cells.binning) if isinstance(cells, VoronoiCells) else cells
        return cls(region.name, plain, membership @ counts, signal, background)

    def data(self) -> "ClusterBinning | Histogram":
        return self.cells.shown(self.counts, self.counts)

    def contents(self, monomials: Floats) -> Contents:
        signal, background = (
            self.cells.shown(sums.expected(monomials), sums.variance(monomials))
            for sums in (self.signal, self.background)
        )
        return Contents(self.data(), signal, background)
