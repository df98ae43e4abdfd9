"""The paper's figures, in its order."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from hepcluster.paper.figures import ensembles, large_samples, optimal_variables
from hepcluster.paper.programme import Measurements
from hepcluster.paper.published import Technique

FIGURES: tuple[Callable[[Measurements], Figure], ...] = (
    partial(large_samples.deviations, true_lambdas=(0.0,)),
    partial(large_samples.deviations, true_lambdas=(-1.0, 1.0)),
    optimal_variables.responses,
    partial(ensembles.probabilities, technique=Technique.ITERATIVE),
    optimal_variables.distributions,
    partial(ensembles.probabilities, technique=Technique.CLUSTERING),
    partial(ensembles.errors, technique=Technique.ITERATIVE),
    partial(ensembles.errors, technique=Technique.CLUSTERING),
    partial(ensembles.one_coupling, technique=Technique.CLUSTERING),
    partial(ensembles.one_coupling, technique=Technique.CLUSTERING_IN_ANGLES),
    large_samples.mega_bins,
)
