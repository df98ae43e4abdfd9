""" "cluster-paper": the cluster estimator as printed."""

from collections.abc import Sequence
from dataclasses import dataclass

from hepcluster._support.checks import whole_number
from hepcluster.binning.cells import VoronoiCells
from hepcluster.inference.bins.placement import binning_in, distinct_points, one_cell
from hepcluster.inference.bins.predictor import Binned, Constraints, Predictor, with_data
from hepcluster.inference.bins.regions import Region
from hepcluster.inference.bins.spaces import Space, by_category, inverse_variances
from hepcluster.inference.inputs.categories import Category
from hepcluster.inference.inputs.reduction import Block
from hepcluster.inference.inputs.samples import Sample
from hepcluster.inference.methods.base import Method

# The simulation is trimmed to the data's range, widened by this much.
PAPER_MARGIN_IN_RMS = 0.1
# In one category. Each has a cell, and the cells' sums must fit in memory.
_MOST_EVENTS = 30_000


@dataclass(frozen=True, kw_only=True)
class ClusterPaper(Method):
    """The estimator as printed (Eq. (21), Eq. (22)). It is biased, and its errors do not cover.

    Each event is scored in its own cell, the metric is diagonal with the data's RMS, and the
    simulation is trimmed to the data's range.

    Args:
        variables: fields to bin in. The default is the ratios c / c_sm of Eq. (20).

    Examples:
        >>> import hepcluster as hc
        >>> import warnings
        >>> files = hc.demo_files()
        >>> data, signal = (hc.Source(files[n], diagrams="cc03") for n in ("data", "signal"))
        >>> setup = {"luminosity": 50.23, "couplings": ["lambda_gamma", "delta_g1z"]}
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("ignore", hc.HepclusterWarning)  # It warns of its bias.
        ...     result = hc.fit(data, signal, **setup, method=hc.ClusterPaper())
        >>> {name: len(cells) for name, cells in result.binnings.items()}
        {'e, 183 GeV': 82, 'mu, 183 GeV': 84, 'tau, 183 GeV': 63}
    """

    name = "cluster-paper"
    variables: Sequence[str] | None = None

    def _bin(self, predictor: Predictor, data: Sample, constraints: Constraints) -> Binned:
        events, spaces = by_category(data), predictor.simulation.plain_spaces()
        regions = [_own_cells(space, events, space.entries(data)) for space in spaces]
        return with_data(predictor.fill(regions, as_printed=True), data, constraints)

    def _warm_up(self, predictor: Predictor) -> None:
        """Nothing follows from the simulation alone."""

    def _doubts(self, predictor: Predictor) -> list[str]:
        return [
            'The estimator as printed ("cluster-paper") is biased and its errors do not cover. Use '
            'it to compare with the paper, and "cluster" to measure.'
        ]


def _own_cells(space: Space, data: dict[Category, Block], events: int) -> Region:
    whole_number(events, 'The number of data events for "cluster-paper"', 0, _MOST_EVENTS)
    points, weights = space.points(data)
    if len(weights) < 2:
        return one_cell(space)
    metric = inverse_variances(points, weights)
    margin = PAPER_MARGIN_IN_RMS * points.std(axis=1)
    box = points.min(axis=1) - margin, points.max(axis=1) + margin
    binning = binning_in(space._replace(metric=metric), distinct_points(points))
    return Region(space.projections, VoronoiCells(binning, merge=False, box=box))
