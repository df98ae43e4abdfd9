"""What the methods with cells in the information metric share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hepcluster.binning.information import RING_EVENTS, RING_SIGMAS
from hepcluster.inference.bins.placement import default_cells, grouped
from hepcluster.inference.bins.predictor import Predictor
from hepcluster.inference.bins.regions import Region
from hepcluster.inference.methods.base import Method, Outcome

# An estimate is far from the cells' design beyond this many radii of the widest ring.
_FAR_IN_RINGS = 3.0


@dataclass(frozen=True, kw_only=True)
class CellMethod(Method):
    variables: Sequence[str] | None = None
    around: Mapping[str, float] | None = None
    share_bins: bool = True

    def _fixed_bins(self, predictor: Predictor) -> Sequence[Region]:
        """K-means cells of the simulation."""
        simulation, cells = predictor.simulation, getattr(self, "cells", None)
        return [
            grouped(space, simulation.events, cells or default_cells(simulation, space))
            for space in self._spaces(predictor)
        ]

    def _advice(self, predictor: Predictor, outcome: Outcome) -> list[str]:
        events = max(sum(counts.sum() for counts in outcome.binned.counts), RING_EVENTS)
        radius = max(RING_SIGMAS) * (events / RING_EVENTS) ** 0.5  # In this fit's errors.
        far = outcome.sigmas_from([self._reference(predictor.model)]) > _FAR_IN_RINGS * radius
        if self.variables or not far:
            return []
        return [
            "The estimate is far from the couplings that the cells are designed for. The errors "
            'are right, but the method\'s option `around`, or "iterative", can make them smaller.'
        ]
