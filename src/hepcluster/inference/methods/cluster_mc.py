""" "cluster-mc": K-means cells of the simulation."""

from dataclasses import dataclass

from hepcluster.inference.methods.cells import CellMethod


@dataclass(frozen=True, kw_only=True)
class ClusterMC(CellMethod):
    """K-means cells of the simulation, fixed before the data are seen. Options as for `KMeans`."""

    name = "cluster-mc"
    cells: int | None = None
