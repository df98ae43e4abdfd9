"""The simulation with its systematic errors: it turns bins and data into a likelihood."""

from collections.abc import Callable, Container, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import add
from typing import Any, NamedTuple, TypeAlias, TypeVar

from hepcluster._support.arrays import Floats
from hepcluster.inference.bins.assembly import Ingredients, Varied, binned_channel
from hepcluster.inference.bins.regions import Region, Sums, added, check_memory, count, fill
from hepcluster.inference.bins.spaces import Simulation, Space, by_category
from hepcluster.inference.inputs.couplings import CouplingModel
from hepcluster.inference.inputs.samples import Sample
from hepcluster.inference.inputs.systematics import Nuisances
from hepcluster.inference.likelihood.model import Likelihood
from hepcluster.polynomial.algebra import monomials, term_count

Kept = TypeVar("Kept")
# The measured value of each nuisance parameter, or None for one that is free.
Constraints: TypeAlias = Mapping[str, float | None]


class Variation(NamedTuple):
    """A `Shape` with its samples reduced. `applies_to` names the samples that they replace."""

    parameter: str
    applies_to: Sequence[str]
    sides: Sequence[Sample]
    noisy: Sequence[bool]


class Filled(NamedTuple):
    """Bins with the simulation in them."""

    regions: Sequence[Region]
    ingredients: Ingredients


class Binned(NamedTuple):
    """Data in bins. `counts` are by slot, and `dropped` events lie in bins with no simulation."""

    likelihood: Likelihood
    regions: Sequence[Region]
    counts: Sequence[Floats]
    sums: Sums
    dropped: float = 0.0
    notes: tuple[str, ...] = ()

    def effective_size(self, couplings: Floats, roles: Container[str] = ("signal",)) -> float:
        """(sum w)^2 / sum w^2 of the simulation at these couplings."""
        at = monomials(couplings)
        parts = [sums for key, sums in self.sums.items() if key.role in roles]
        variance = sum(sums.variance(at).sum() for sums in parts)
        return float(sum(s.expected(at).sum() for s in parts) ** 2 / variance) if variance else 0.0


@dataclass(frozen=True)
class Predictor:
    """`samples` are by process. Their variables are `fields`, or else measured coefficients."""

    model: CouplingModel
    fields: tuple[str, ...] | None
    samples: Mapping[str, Sample]
    variations: Sequence[Variation]
    nuisances: Nuisances
    simulation_error: bool
    _kept: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @cached_property
    def simulation(self) -> Simulation:
        tally = reduce(add, (sample.tally for sample in self.samples.values()))
        events = by_category(*self.samples.values())
        return Simulation(events, tally, self.model.fitted, self.fields)

    @property
    def varied_samples(self) -> list[Sample]:
        return [side for variation in self.variations for side in variation.sides]

    def once(self, key: Hashable, compute: Callable[[], Kept]) -> Kept:
        """Keep what does not depend on the data, so that pseudo-experiments share it."""
        if key not in self._kept:
            self._kept[key] = compute()
        kept: Kept = self._kept[key]
        return kept

    def spaces(self, point: Floats, shared: bool) -> list[Space]:
        """The coordinates in which cells lie, designed for the couplings `point`."""
        key = "spaces", point.tobytes(), shared
        return self.once(key, lambda: self.simulation.metric_spaces(point, shared))

    def fill(self, regions: Sequence[Region], as_printed: bool = False) -> Filled:
        """Sum the simulation in these bins. `as_printed` takes Eq. (22) without our correction."""
        samples = len(self.samples) + len(self.varied_samples)
        slots = sum(region.cells.slots * len(region.projections) for region in regions)
        check_memory(slots, samples, term_count(len(self.model.fitted)))
        nominal = {name: fill(regions, sample) for name, sample in self.samples.items()}
        varied = [
            Varied(
                variation.parameter,
                added(nominal[name] for name in variation.applies_to),
                [fill(regions, side) for side in variation.sides],
                variation.noisy,
            )
            for variation in self.variations
        ]
        sums = added(nominal.values())
        couplings, error = self.model.fitted, self.simulation_error
        return Filled(
            regions, Ingredients(couplings, self.nuisances, error, sums, varied, as_printed)
        )


def with_data(filled: Filled, data: Sample, constraints: Constraints) -> Binned:
    """The likelihood of these data in filled bins."""
    regions, given = filled
    counts = count(regions, data)
    built = [binned_channel(r, n, given) for r, n in zip(regions, counts, strict=True)]
    likelihood = Likelihood([channel for channel, _ in built], constraints)
    return Binned(likelihood, regions, counts, given.sums, sum(lost for _, lost in built))
