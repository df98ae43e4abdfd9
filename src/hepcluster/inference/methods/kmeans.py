""" "kmeans": the paper's mega-bins, around K-means groups of the data."""

import math
from dataclasses import dataclass

from hepcluster.inference.bins.placement import default_cells, grouped
from hepcluster.inference.bins.predictor import Binned, Constraints, Predictor, with_data
from hepcluster.inference.bins.spaces import by_category
from hepcluster.inference.inputs.samples import Sample
from hepcluster.inference.methods.cells import CellMethod

# Cells that follow the data closely magnify their fluctuations. With 222 events, ten steps and
# the usual small groups move the estimate a tenth further from the truth than these do.
_LOOSE_FIT = {"steps": 1, "smallest_share": 0.5}


@dataclass(frozen=True, kw_only=True)
class KMeans(CellMethod):
    """Mega-bins around K-means groups of the data. The other options are those of `Cluster`.

    Args:
        cells: their number. The default follows the sizes of the data and the simulation.

    Examples:
        >>> import hepcluster as hc
        >>> files = hc.demo_files()
        >>> data, signal = (hc.Source(files[n], diagrams="cc03") for n in ("data", "signal"))
        >>> setup = {"luminosity": 50.23, "couplings": ["lambda_gamma", "delta_g1z"]}
        >>> result = hc.fit(data, signal, **setup, method=hc.KMeans(cells=12))
        >>> cells = result.binnings["all"]
        >>> len(cells), int(cells.values().sum())
        (12, 229)
    """

    name = "kmeans"
    cells: int | None = None

    def _bin(self, predictor: Predictor, data: Sample, constraints: Constraints) -> Binned:
        events, regions = by_category(data), []
        for space in self._spaces(predictor):
            # More cells than this, seeded by the data that they count, would bias the fit.
            by_data = max(2, math.isqrt(space.entries(data)))
            cells = self.cells or min(by_data, default_cells(predictor.simulation, space))
            regions.append(grouped(space, events, cells, **_LOOSE_FIT))
        return with_data(predictor.fill(regions), data, constraints)

    def _warm_up(self, predictor: Predictor) -> None:
        self._spaces(predictor)
