"""Which events of a study serve as data, and which as the fit's simulation."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from hepcluster._support.arrays import Floats
from hepcluster.errors import InputError
from hepcluster.inference.analysis import Analysis
from hepcluster.inference.drawing import Truth, Urn, urns
from hepcluster.inference.inputs.couplings import numbers_by_name, point_of
from hepcluster.inference.inputs.reduction import Component, Part
from hepcluster.inference.inputs.samples import Events, Sample
from hepcluster.inference.inputs.systematics import Shape
from hepcluster.inference.preparation import Preparation, require_simulated

# For each role, a sample or the name of a factor on the nominal one's weights.
Sources: TypeAlias = dict[Component, Events | str]


class Fold(NamedTuple):
    """An analysis, and the `samples` from which its data are drawn, as a `pool` at the `truth`."""

    analysis: Analysis
    truth: Truth
    samples: list[Sample]
    pool: list[Urn]

    @property
    def pool_variance(self) -> float:
        """The pool's own fluctuation, over the variance of one experiment."""
        expected = [urn.expected for urn in self.pool]
        return float(sum(x @ x for x in expected) / sum(x.sum() for x in expected))

    @property
    def simulation_variance(self) -> float:
        """The same for the fit's simulation."""
        tally = self.analysis.predictor.simulation.tally
        return tally.square.total() / tally.weight.total()


def make_folds(
    preparation: Preparation,
    sources: Sources,
    point: Floats,
    shifts: Mapping[str, float] | None,
    count: int,
) -> list[Fold]:
    folds = []
    for number in range(count):
        fitted, drawn = (Part(number, count, held) if count > 1 else None for held in (False, True))
        analysis = preparation.analysis(fitted)
        truth = Truth(point, point_of(shifts, analysis.predictor.nuisances.names, "shifts"))
        samples = [
            preparation.load(events, role, f"{role} for pseudo-data", drawn)
            for role, events in sources.items()
        ]
        for sample in samples:
            require_simulated(sample, analysis, "The source of the pseudo-data")
        pool = urns(analysis.predictor, truth, samples)
        if not pool:
            raise InputError("No events are expected at these true couplings. Choose others.")
        folds.append(Fold(analysis, truth, samples, pool))
    return folds


def shifted_sources(preparation: Preparation, shifts: Mapping[str, float] | None) -> Sources:
    """The fit's own samples, or the varied one of a `Shape` that is shifted."""
    chosen: Sources = dict(preparation.simulated)
    sizes = numbers_by_name(shifts, "shifts")
    for shape in preparation.systematics:
        if isinstance(shape, Shape) and (shift := sizes.get(shape.name, 0.0)):
            role: Component = "signal" if shape.applies_to == "signal" else "background"
            side = {1.0: shape.up, -1.0: shape.down}.get(shift)
            if side is None or chosen.get(role) is not preparation.simulated.get(role):
                raise InputError(
                    f"There is no sample for a shift of {shape.name!r} by {shift:g}. Shift one "
                    "Shape at a time, by 1 or (with `down`) by -1, or give a true_signal."
                )
            chosen[role] = side
    return chosen
