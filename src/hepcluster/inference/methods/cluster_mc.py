""" "cluster-mc": K-means cells of the simulation."""

from dataclasses import dataclass

from hepcluster.inference.methods.cells import CellMethod


@dataclass(frozen=True, kw_only=True)
class ClusterMC(CellMethod):
    """K-means cells of the simulation, fixed before the data are seen.

    The other options are those of `Cluster`.

    Args:
        cells: their number. The default is one for 150 effective simulated events, up to 512.

    Examples:
        >>> import hepcluster as hc
        >>> files = hc.demo_files()
        >>> data, signal = (hc.Source(files[n], diagrams="cc03") for n in ("data", "signal"))
        >>> setup = {"luminosity": 50.23, "couplings": ["lambda_gamma", "delta_g1z"]}
        >>> result = hc.fit(data, signal, **setup, method=hc.ClusterMC(cells=64))
        >>> result.binnings["all"]
        <ClusterBinning: 64 cells in 5 dimensions>
    """

    name = "cluster-mc"
    cells: int | None = None
