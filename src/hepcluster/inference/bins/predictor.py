"""The simulation with its systematic errors: it turns bins and data into a likelihood."""

from collections.abc import Callable, Container, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import add
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster._support.limits import MAX_BYTES_OF_SUMS
from hepcluster.binning.sums import product_count
from hepcluster.errors import InputError
from hepcluster.inference.bins.assembly import Ingredients, Varied, binned_channel, odd_and_even
from hepcluster.inference.bins.regions import Region, Sums, added, count, fill
from hepcluster.inference.bins.spaces import Simulation, Space, by_category
from hepcluster.inference.inputs.categories import Category
from hepcluster.inference.inputs.couplings import CouplingModel
from hepcluster.inference.inputs.reduction import Key
from hepcluster.inference.inputs.samples import Sample
from hepcluster.inference.inputs.systematics import Nuisances
from hepcluster.inference.likelihood.model import Likelihood, shape_amounts
from hepcluster.polynomial.algebra import monomials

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
    ingredients: Ingredients
    dropped: float = 0.0
    notes: tuple[str, ...] = ()
    # For data that equal their expectation: the likelihood from which `likelihood` was derived.
    simulated: Likelihood | None = None

    @property
    def sums(self) -> Sums:
        return self.ingredients.sums

    def yields(self, point: Floats) -> dict[Key, tuple[float, float]]:
        """Each part's expected events and their variance, with the nuisance parameters' effects."""
        given = self.ingredients
        couplings, pulls = np.split(point, [len(given.couplings)])
        at, found = monomials(couplings), {}

        def events(sums: Sums, key: Key) -> float:
            return float(sums[key].expected(at).sum()) if key in sums else 0.0

        for key, sums in given.sums.items():
            mean = events(given.sums, key)
            for varied in given.variations:
                changes = [events(side, key) - events(varied.nominal, key) for side in varied.sides]
                pull = pulls[given.nuisances.names.index(varied.parameter)]
                mean += float(shape_amounts(pull) @ odd_and_even(np.array(changes)))
            factor = float(np.exp(given.nuisances.log_factors(key) @ pulls))
            found[key] = factor * mean, factor**2 * float(sums.variance(at).sum())
        return found

    def effective_size(self, couplings: Floats, roles: Container[str] = ("signal",)) -> float:
        """(sum w)^2 / sum w^2 of the simulation at these couplings."""
        at = monomials(couplings)
        parts = [sums for key, sums in self.sums.items() if key.role in roles]
        variance = sum(sums.variance(at).sum() for sums in parts)
        return float(sum(s.expected(at).sum() for s in parts) ** 2 / variance) if variance else 0.0


@dataclass(frozen=True)
class Predictor:
    """`samples` are by process. Their variables are `fields`, or else measured coefficients.

    In a projection the simulation `stands_in` for one as large as the data call for.
    """

    model: CouplingModel
    fields: tuple[str, ...] | None
    samples: Mapping[str, Sample]
    variations: Sequence[Variation]
    nuisances: Nuisances
    simulation_error: bool
    stands_in: bool = False
    _kept: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @cached_property
    def simulation(self) -> Simulation:
        tally = reduce(add, (sample.tally for sample in self.samples.values()))
        events = by_category(*self.samples.values())
        return Simulation(events, tally, self.model.fitted, self.fields, self.stands_in)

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

    def can_hold(self, slots: int) -> bool:
        """Whether the sums of so many slots in every category fit into memory."""
        return self._bytes(slots, self.simulation.events) <= MAX_BYTES_OF_SUMS

    def _bytes(self, slots: int, categories: Container[Category]) -> int:
        samples = *self.samples.values(), *self.varied_samples
        numbers = 0
        for sample in samples:
            parts = sum(key.category in categories for key in sample.tally.entries)
            numbers += parts * (1 + len(sample.terms) + product_count(len(sample.terms)))
        return 8 * slots * numbers

    def fill(self, regions: Sequence[Region], as_printed: bool = False) -> Filled:
        """Sum the simulation in these bins. `as_printed` takes Eq. (22) without our correction."""
        needed = sum(self._bytes(region.cells.slots, region.projections) for region in regions)
        if needed > MAX_BYTES_OF_SUMS:
            raise InputError(
                f"The sums of these bins would take {needed / 2**30:.1f} GiB, and the limit is "
                f"{MAX_BYTES_OF_SUMS / 2**30:g} GiB. Use fewer bins, categories or couplings."
            )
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
    return Binned(likelihood, regions, counts, given, sum(lost for _, lost in built))
