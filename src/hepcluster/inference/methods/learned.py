""" "learned": cells in optimal variables that are learned from the simulation's weights."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import Any

from hepcluster._support.arrays import Floats
from hepcluster.binning.cells import VoronoiCells
from hepcluster.binning.cluster import ClusterBinning
from hepcluster.binning.learning.design import designs
from hepcluster.binning.learning.examples import Examples, common_limit
from hepcluster.binning.learning.regressors import checked_regressor, description
from hepcluster.binning.learning.targets import Targets
from hepcluster.binning.learning.variables import Committee
from hepcluster.binning.sketch import Sketch
from hepcluster.errors import InputError
from hepcluster.inference.bins.placement import default_cells, one_cell
from hepcluster.inference.bins.predictor import Predictor
from hepcluster.inference.bins.regions import Region
from hepcluster.inference.inputs.categories import Category
from hepcluster.inference.inputs.reduction import Block, Blocks, Key
from hepcluster.inference.methods.base import Method
from hepcluster.inference.methods.options import checked_option

# Of all processes and categories together. The bins are filled with every event.
MOST_TRAINING_EVENTS = 2**20
# This many decide which combinations of the terms are learned.
_EVENTS_FOR_TARGETS = 32768


@dataclass(frozen=True)
class Learned(Method):
    """Cells in optimal variables that are learned from the simulation, with no matrix element.

    The terms of each simulated event's weight, over that weight, are regressed on the measured
    `variables`, backgrounds included (Eq. (19)). K-means cells of the predictions are the bins.
    The variables choose a fold for each event, in data and simulation alike, and its cell comes
    from a model that was trained on the other folds. It needs scikit-learn: the extra "learn".

    Args:
        variables: the fields to learn from, such as "m_jj" or "lepton.pt".
        cells: their number in each category. The default is as many as the simulation can fill
            without its noise looking like sensitivity.
        folds: the number of folds, and so of trainings.
        model: any scikit-learn regressor or pipeline; copies of it are trained. The default is a
            small neural network.
        seed: for the folds, and for a model whose `random_state` is None.

    Examples:
        >>> import hepcluster as hc
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> signal = hc.attach_coefficients(hc.read(hc.demo_files()["signal"]), diagrams="cc03")
        >>> tree = DecisionTreeRegressor(min_samples_leaf=200)
        >>> method = hc.Learned(["cos_theta_w", "cos_theta_l"], cells=16, model=tree)
        >>> result = hc.expected(signal, luminosity=50, couplings="delta_g1z", method=method)
        >>> round(result.errors["delta_g1z"], 1)
        0.2
    """

    name = "learned"
    variables: Sequence[str] | None = None
    _: KW_ONLY
    cells: int | None = None
    folds: int = 5
    model: Any = field(default=None, hash=False)
    seed: int = 0

    def __post_init__(self) -> None:
        if self.variables is None:
            raise InputError(
                'The method "learned" needs variables to learn from, as in hc.Learned(["pt_h", '
                '"m_jj"]), or --variables pt_h,m_jj on the command line.'
            )
        super().__post_init__()
        for name in ("folds", "seed"):  # None is no value for these.
            checked_option(name, getattr(self, name))
        object.__setattr__(self, "model", checked_regressor(self.model))

    def _fixed_bins(self, predictor: Predictor) -> Sequence[Region]:
        """Each category has its own cells; a single one if no coupling acts there."""
        simulation = predictor.simulation
        spaces = {next(iter(space.projections)): space for space in simulation.plain_spaces()}
        regions = {category: one_cell(space) for category, space in spaces.items()}
        blocks = dict(item for s in predictor.samples.values() for item in s.design.items())
        sensitive = sorted(
            {key.category for key, block in blocks.items() if block.weights[1:].any()}
        )
        entries = {
            key: simulation.tally.entries[key] for key in blocks if key.category in sensitive
        }
        most = common_limit(entries.values(), _EVENTS_FOR_TARGETS)
        targets = Targets.of(
            [_some_weights(blocks[key], most) for key in entries], len(simulation.couplings)
        )
        if len(targets.rows) > 1:  # Or else the couplings change nothing but the rate.
            samples = _training_events(predictor, targets, entries)
            committee = Committee.trained(samples, self.model, self.folds, self.seed)
            limits = [self.cells or default_cells(simulation, spaces[c]) for c in sensitive]
            found = designs(samples, targets, committee, limits, exactly=self.cells is not None)
            for category, (variables, centres) in zip(sensitive, found, strict=True):
                names = [f"u{axis + 1}" for axis in range(len(centres))]
                cells = VoronoiCells(ClusterBinning(centres.T, names=names))
                regions[category] = Region({category: variables}, cells)
        return list(regions.values())

    def _options(self) -> dict[str, Any]:
        return super()._options() | {"model": description(self.model)}


def _some_weights(block: Block, most: int) -> Floats:
    """Those of at most `most` events, which stand for all and are the same in a stream."""
    weights = Sketch.of(*block).weights
    return weights[:, :most] * max(weights.shape[1] / most, 1.0)


def _training_events(
    predictor: Predictor, targets: Targets, entries: Mapping[Key, int]
) -> list[Examples]:
    """For each category its signals and backgrounds together, in one pass over the chunks."""
    most = dict.fromkeys(entries, common_limit(entries.values(), MOST_TRAINING_EVENTS))
    parts: dict[Category, list[Examples]] = {c: [] for c in sorted(key.category for key in most)}
    for sample in predictor.samples.values():
        kept: dict[Key, Examples] = {}
        for chunk in sample.map(partial(_examples, targets, most)):
            for key, new in chunk.items():
                kept[key] = Examples.joined([kept[key], new]) if key in kept else new
        for key in sorted(kept):
            parts[key.category].append(kept[key].standing_for_all())
    joined = map(Examples.joined, parts.values())
    return [examples.where(examples.sizes > 0) for examples in joined]


def _examples(targets: Targets, most: Mapping[Key, int], blocks: Blocks) -> dict[Key, Examples]:
    return {
        key: Examples.of(block.variables, targets.summands(block.weights), most[key])
        for key, block in blocks.items()
        if key in most
    }
