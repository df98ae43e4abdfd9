"""The coordinates in which methods bin, found from the simulation alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster.binning.information import InformationSpace, Weighted
from hepcluster.binning.sketch import Sketch
from hepcluster.inference.bins.regions import Projection, Projections
from hepcluster.inference.inputs.categories import Category
from hepcluster.inference.inputs.reduction import Block, Key, Tally, joined
from hepcluster.inference.inputs.samples import Sample
from hepcluster.polynomial.algebra import term_count
from hepcluster.polynomial.records import term_names


class Space(NamedTuple):
    """Coordinates that some categories share.

    `emphasis` holds the monomials at which simulated events are weighted to place bins.
    """

    projections: Projections
    names: tuple[str, ...]
    emphasis: Floats
    metric: Floats | None = None

    def points(self, sample: dict[Category, Block], ordered: bool = False) -> tuple[Floats, Floats]:
        """The coordinates of events, and their weights' magnitudes.

        If `ordered`, there is a bounded number, in an order that follows from their contents.
        """
        parts = []
        for category, projection in self.projections.items():
            if category in sample:
                variables, weights = sample[category]
                if ordered:
                    sketch = Sketch.of(variables, weights)
                    variables, weights = sketch.variables, sketch.scaled_weights
                magnitude = np.abs(self.emphasis @ weights) if len(weights) > 1 else weights[0]
                parts.append(Block(projection(variables), magnitude[None]))
        if not parts:
            return np.empty((len(self.names), 0)), np.empty(0)
        points, weights = joined(parts)
        return points, weights[0]

    def entries(self, sample: Sample) -> int:
        """The sample's events in the space's categories."""
        return round(_total(sample.tally.entries, self))


def by_category(*samples: Sample) -> dict[Category, Block]:
    """The samples' `design` events, with all components together."""
    blocks = [item for sample in samples for item in sample.design.items()]
    categories = sorted({key[1] for key, _ in blocks})
    return {c: joined([block for key, block in blocks if key[1] == c]) for c in categories}


@dataclass(frozen=True)
class Simulation:
    """Signal and background as methods see them. Without `fields`, variables are coefficients."""

    events: dict[Category, Block]
    tally: Tally
    couplings: tuple[str, ...]
    fields: tuple[str, ...] | None

    def expected(self, space: Space) -> float:
        """The number of events in the space's categories, at couplings of 0."""
        return _total(self.tally.weight, space)

    def effective_size(self, space: Space) -> float:
        """Their (sum w)^2 / sum w^2."""
        square = _total(self.tally.square, space)
        return self.expected(space) ** 2 / square if square else _total(self.tally.entries, space)

    def information_spaces(self, point: Floats, shared: bool, linear: bool = False) -> list[Space]:
        """The information metric's coordinates around `point`, or the linear optimal variables."""
        space = InformationSpace.around(point, [Weighted(*block) for block in self.events.values()])
        axes = space.linear_axes() if linear else space.metric_axes()
        projections = {
            category: Projection(axes @ calibration, space.denominator)
            for category, calibration in zip(self.events, space.calibrations, strict=True)
        }
        names = tuple(f"{'z' if linear else 'u'}{axis + 1}" for axis in range(len(axes)))
        groups = [projections] if shared else [{c: p} for c, p in projections.items()]
        return [Space(group, names, space.denominator) for group in groups]

    def plain_spaces(self, terms: slice = slice(1, None)) -> list[Space]:
        """For each category the fields, or else these `terms` over the constant one (Eq. (20))."""
        unit = np.eye(term_count(len(self.couplings)))
        names = self.fields or tuple(term_names(self.couplings)[terms])
        projection = Projection() if self.fields else Projection(unit[terms], unit[0])
        return [Space({category: projection}, names, unit[0]) for category in self.events]

    def metric_spaces(self, point: Floats, shared: bool) -> list[Space]:
        """Where cells lie: the information metric, or fields in units of their spreads."""
        if self.fields is None:
            return self.information_spaces(point, shared)
        spaces = self.plain_spaces()
        return [s._replace(metric=inverse_variances(*s.points(self.events))) for s in spaces]


def _total(sums: Mapping[Key, float], space: Space) -> float:
    return float(sum(x for key, x in sums.items() if key[1] in space.projections))


def inverse_variances(points: Floats, weights: Floats) -> Floats:
    """The diagonal metric of Eq. (21). An axis along which nothing varies does not count."""
    weights = weights if weights.sum() > 0 else np.ones(len(weights))
    mean = np.average(points, axis=1, weights=weights)
    variance = np.average((points - mean[:, None]) ** 2, axis=1, weights=weights)
    varies = variance > 1e-24 * mean**2
    return np.divide(1.0, variance, out=np.zeros(len(mean)), where=varies)
