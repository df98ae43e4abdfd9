"""The methods by their short names."""

from hepcluster._support.checks import require_known
from hepcluster.inference.methods.base import Method
from hepcluster.inference.methods.cluster import Cluster
from hepcluster.inference.methods.cluster_mc import ClusterMC
from hepcluster.inference.methods.cluster_paper import ClusterPaper
from hepcluster.inference.methods.grid import Grid
from hepcluster.inference.methods.iterative import Iterative
from hepcluster.inference.methods.kmeans import KMeans
from hepcluster.inference.methods.learned import Learned
from hepcluster.inference.methods.unbinned import Unbinned

METHODS: dict[str, type[Method]] = {
    kind.name: kind
    for kind in (Cluster, ClusterPaper, KMeans, ClusterMC, Iterative, Grid, Unbinned, Learned)
}


def resolve(method: str | Method) -> Method:
    if isinstance(method, Method):
        return method
    return METHODS[require_known(method, METHODS, "method")]()
