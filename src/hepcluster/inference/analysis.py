"""A method applied to a simulation: ready to fit the data, or any number of pseudo-experiments."""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster.binning.information import RING_SIGMAS
from hepcluster.inference.bins.assembly import (
    Ingredients,
    Varied,
    binned_channel,
    unbinned_channel,
)
from hepcluster.inference.bins.regions import Region, Sums, added, check_memory, count, fill
from hepcluster.inference.bins.spaces import Simulation, Space, by_category
from hepcluster.inference.inputs.couplings import CouplingModel
from hepcluster.inference.inputs.reduction import Component, merged
from hepcluster.inference.inputs.samples import Sample
from hepcluster.inference.inputs.systematics import Nuisances
from hepcluster.inference.likelihood.model import Likelihood
from hepcluster.inference.methods import options, placement
from hepcluster.inference.search.minimise import Minimiser, Solution
from hepcluster.polynomial.algebra import monomials, term_count


class Variation(NamedTuple):
    """A `Shape`, with its samples reduced. See `Varied`."""

    parameter: str
    applies_to: Component
    sides: Sequence[Sample]
    noisy: Sequence[bool]


class Binned(NamedTuple):
    """Data in bins. `counts` are by slot, and `dropped` events lie in bins with no simulation."""

    likelihood: Likelihood
    regions: Sequence[Region]
    counts: Sequence[Floats]
    sums: Sums
    dropped: float = 0.0
    mega_bins: bool = False


class Outcome(NamedTuple):
    """`path` is the iteration's first expansion point and each estimate."""

    binned: Binned
    minimiser: Minimiser
    solution: Solution
    path: Sequence[Floats] = ()
    settled: bool = True

    def effective_size(self, components: Container[Component] = ("signal",)) -> float:
        """(sum w)^2 / sum w^2 of the simulation at the fitted couplings."""
        at = monomials(self.solution.best.position[: len(self.binned.likelihood.couplings)])
        parts = [sums for key, sums in self.binned.sums.items() if key[0] in components]
        variance = sum(sums.variance(at).sum() for sums in parts)
        return float(sum(s.expected(at).sum() for s in parts) ** 2 / variance) if variance else 0.0


@dataclass(frozen=True)
class Analysis:
    """All that a fit needs but the data. What does not depend on them is computed once."""

    model: CouplingModel
    method: options.Method
    samples: Mapping[Component, Sample]
    variations: Sequence[Variation]
    nuisances: Nuisances
    simulation_error: bool
    _fixed: dict[str, tuple[Sequence[Region], Ingredients]] = field(
        default_factory=dict, init=False
    )

    @cached_property
    def simulation(self) -> Simulation:
        tally = reduce(add, (sample.tally for sample in self.samples.values()))
        fields = getattr(self.method, "variables", None)
        return Simulation(by_category(*self.samples.values()), tally, self.model.fitted, fields)

    @cached_property
    def spaces(self) -> list[Space]:
        shared = getattr(self.method, "share_bins", False)
        return self.simulation.metric_spaces(self._reference, shared)

    @property
    def has_simulation_error(self) -> bool:
        return self.simulation_error and not isinstance(self.method, options.Unbinned)

    @property
    def varied_samples(self) -> list[Sample]:
        return [side for variation in self.variations for side in variation.sides]

    @property
    def _reference(self) -> Floats:
        return self.model.point(getattr(self.method, "around", None), "around")

    def warm_up(self) -> None:
        """Compute what every fit needs now, so that copies sent to other processes have it."""
        if isinstance(self.method, options.Cluster | options.KMeans):
            _ = self.spaces
        elif not isinstance(self.method, options.ClusterPaper):
            self.fixed_bins()

    def fit(self, data: Sample, measured: Mapping[str, float | None] | None = None) -> Outcome:
        """`measured` replaces the centres of the nuisance parameters' constraints."""
        constraints = self.nuisances.constraints if measured is None else measured
        outcome = solved(self.bin(data, constraints))
        if isinstance(self.method, options.Iterative):
            return self._iterated(self.method, data, outcome)
        if isinstance(self.method, options.Cluster) and not outcome.binned.mega_bins:
            needed = placement.SIMULATED_PER_EVENT * data.tally.entries.total()
            if outcome.effective_size(("signal", "background")) < needed:
                return solved(self._binned([], True, data, constraints))
        return outcome

    def _iterated(self, method: options.Iterative, data: Sample, outcome: Outcome) -> Outcome:
        constraints = outcome.binned.likelihood.constraints
        path, size = [self._reference], len(self.model.fitted)
        while True:
            solution = outcome.solution
            estimate = solution.best.position[:size]
            if not (solution.converged and solution.positive_covariance):
                return outcome._replace(path=[*path, estimate])
            # Near any earlier point, not only the last: more steps would repeat a cycle.
            settled = _sigmas(solution, path) < method.tolerance
            path.append(estimate)
            if settled or len(path) > method.max_iterations:
                return outcome._replace(path=path, settled=settled)
            outcome = solved(self.bin(data, constraints, estimate))

    def is_far_from_its_metric(self, outcome: Outcome) -> bool:
        cells = options.Cluster | options.KMeans | options.ClusterMC
        if not isinstance(self.method, cells) or self.simulation.fields:
            return False
        return _sigmas(outcome.solution, [self._reference]) > 2 * max(RING_SIGMAS)

    def bin(
        self, data: Sample, constraints: Mapping[str, float | None], point: Floats | None = None
    ) -> Binned:
        """The likelihood of these data. The iterative method expands around `point`."""
        if isinstance(self.method, options.Unbinned):
            return self._unbinned(data, constraints)
        return self._binned(*self._seeded_regions(data, point), data, constraints)

    def _binned(
        self,
        seeded: list[Region],
        mega_bins: bool,
        data: Sample,
        constraints: Mapping[str, float | None],
    ) -> Binned:
        regions, given = (seeded, self._fill(seeded)) if seeded else self.fixed_bins()
        counts = count(regions, data)
        built = [binned_channel(r, n, given) for r, n in zip(regions, counts, strict=True)]
        likelihood = Likelihood([channel for channel, _ in built], constraints)
        dropped = sum(lost for _, lost in built)
        return Binned(likelihood, regions, counts, given.sums, dropped, mega_bins)

    def _seeded_regions(self, data: Sample, point: Floats | None) -> tuple[list[Region], bool]:
        """The bins that depend on the data, if any, and whether cells gave way to mega-bins."""
        method, simulation = self.method, self.simulation
        if isinstance(method, options.Iterative) and point is not None:
            return placement.expanded_at(method, simulation, point), False
        if isinstance(method, options.Iterative | options.Grid | options.ClusterMC):
            return [], False
        events = by_category(data)

        def size(space: Space) -> int:
            return sum(data.tally.entries["data", category] for category in space.projections)

        def mega_bins(space: Space, cells: int | None) -> Region:
            # More cells than this, seeded by the data that they count, would bias the fit.
            by_data = max(2, math.isqrt(size(space)))
            cells = cells or min(by_data, placement.default_cells(simulation, space))
            return placement.grouped(space, events, cells)

        if isinstance(method, options.ClusterPaper):
            return [
                placement.as_printed(s, events, size(s)) for s in simulation.plain_spaces()
            ], False
        if isinstance(method, options.KMeans):
            return [mega_bins(space, method.cells) for space in self.spaces], False
        if all(placement.can_leave_one_out(simulation, s, size(s)) for s in self.spaces):
            return [placement.leave_one_out(space, events) for space in self.spaces], False
        return [], True

    def fixed_bins(self) -> tuple[Sequence[Region], Ingredients]:
        """The bins that follow from the simulation alone, filled."""
        if not self._fixed:
            method, simulation = self.method, self.simulation
            if isinstance(method, options.Iterative):
                regions = placement.expanded_at(method, simulation, self._reference)
            elif isinstance(method, options.Grid):
                regions = placement.fixed_grids(method, simulation)
            elif isinstance(method, options.Unbinned):
                regions = [placement.one_cell(space) for space in simulation.plain_spaces()]
            else:
                cells = getattr(method, "cells", None)
                regions = [
                    placement.grouped(
                        space,
                        simulation.events,
                        cells or placement.default_cells(simulation, space),
                    )
                    for space in self.spaces
                ]
            self._fixed["bins"] = regions, self._fill(regions)
        return self._fixed["bins"]

    def _fill(self, regions: Sequence[Region]) -> Ingredients:
        samples = len(self.samples) + len(self.varied_samples)
        slots = sum(region.cells.slots * len(region.projections) for region in regions)
        check_memory(slots, samples, term_count(len(self.model.fitted)))
        nominal = {name: fill(regions, sample) for name, sample in self.samples.items()}
        sums = added(nominal.values())
        varied = [
            Varied(v.parameter, nominal[v.applies_to], [fill(regions, s) for s in v.sides], v.noisy)
            for v in self.variations
        ]
        printed = isinstance(self.method, options.ClusterPaper)
        return Ingredients(
            self.model.fitted, self.nuisances, self.simulation_error, sums, varied, printed
        )

    def _unbinned(self, data: Sample, constraints: Mapping[str, float | None]) -> Binned:
        _, given = self.fixed_bins()
        events = merged(list(data.map(dict)))
        channels = []
        for key, sums in given.sums.items():
            block = events.get(("data", key[1]))
            coefficients = np.empty((sums.terms, 0)) if block is None else block.variables
            channels.append(unbinned_channel(key, sums.coefficients[0], coefficients, given))
        return Binned(Likelihood(channels, constraints), (), (), given.sums)


def _sigmas(solution: Solution, points: Sequence[Floats]) -> float:
    """The distance from the estimate to the nearest of some couplings, in standard deviations."""
    size = len(points[0])
    steps = solution.best.position[:size] - np.array(points)
    squares = steps @ np.linalg.inv(solution.covariance[:size, :size]) * steps
    return float(np.sqrt(squares.sum(axis=1).min()))


def solved(binned: Binned) -> Outcome:
    minimiser = Minimiser(binned.likelihood)
    return Outcome(binned, minimiser, minimiser.solve())
