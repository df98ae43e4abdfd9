"""Fitting many pseudo-experiments, in batches that any executor can run."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster._support.checks import whole_number
from hepcluster._support.limits import MAX_EXPERIMENTS
from hepcluster._support.parallel import local_executor, run_in_order
from hepcluster._support.progress import progress
from hepcluster.errors import InputError
from hepcluster.inference.analysis import Analysis
from hepcluster.inference.diagnostics.checks import NEEDED_FLAGS, flags_of
from hepcluster.inference.drawing import (
    Bootstrap,
    Disjoint,
    Truth,
    generator,
    measured_again,
    urns,
)
from hepcluster.inference.inputs.samples import Sample
from hepcluster.inference.methods.base import Outcome
from hepcluster.inference.preparation import Preparation
from hepcluster.inference.results.result import FitResult

Measure: TypeAlias = Callable[[Outcome, Sample, Truth], Sequence[float]]

BATCH = 25


@dataclass(frozen=True)
class Ensemble:
    """Experiments at one truth. `stream` tells its random numbers from those of other ensembles."""

    analysis: Analysis
    source: Bootstrap | Disjoint
    truth: Truth
    seed: int
    stream: int
    # A likelihood ratio is sound even where the fit has a flat direction.
    needs_errors: bool = True

    def run(self, measure: Measure, numbers: range) -> Floats:
        """A row for each experiment: whether its fit is valid, then what `measure` returns."""
        rows = []
        for number in numbers:
            rng = generator(self.seed, self.stream, number)
            data = self.source.draw(rng, number)
            outcome = self.analysis.fit(
                data, measured_again(self.analysis.predictor.nuisances, self.truth, rng)
            )
            flags = flags_of(outcome.binned.likelihood, outcome.solution, outcome.settled)
            flags["positive_covariance"] |= not self.needs_errors
            valid = all(flags[name] for name in NEEDED_FLAGS)
            rows.append([valid, *measure(outcome, data, self.truth)])
        return np.array(rows, dtype=np.float64)


def checked_experiments(experiments: int, repeats: int = 1) -> int:
    count = whole_number(experiments, "The number of pseudo-experiments", 2, MAX_EXPERIMENTS)
    whole_number(count * repeats, "The total number of pseudo-experiments", 2, MAX_EXPERIMENTS)
    return count


def batches(experiments: int) -> list[range]:
    return [range(low, min(low + BATCH, experiments)) for low in range(0, experiments, BATCH)]


def run_batches(
    work: Iterable[tuple[Ensemble, range]],
    experiments: int,
    measure: Measure,
    workers: int | None,
    executor: Executor | None,
) -> Iterator[Floats]:
    """The rows of each batch, in order. `experiments` is their total."""
    if executor is None and experiments > BATCH:
        executor = local_executor(workers)

    def tasks() -> Iterator[Callable[[], Floats]]:
        for ensemble, numbers in work:
            ensemble.analysis.warm_up()
            yield partial(ensemble.run, measure, numbers)

    with progress("Pseudo-experiments", experiments) as advance:
        for rows in run_in_order(tasks(), executor):
            advance(len(rows))
            yield rows


def inputs_of(result: FitResult, purpose: str) -> tuple[Analysis, Sample]:
    if not isinstance(result, FitResult) or result._inputs is None:
        raise InputError(
            f"{purpose} draws from the simulated events, so it needs a result straight from "
            "hc.fit, not one that is loaded, copied, combined or expected."
        )
    result._require_minimum("pseudo-experiments")
    preparation = Preparation(result._inputs.setup, in_memory=True)
    analysis, data = preparation.with_data(result._inputs.data)
    if analysis.digests(data) != result._inputs.digests:
        raise InputError(
            f"{purpose} needs the events of the fit, but their files or arrays have changed since. "
            "Fit again."
        )
    return analysis, data


def ensemble_at(analysis: Analysis, position: Floats, seed: int, stream: int) -> Ensemble:
    """Experiments at the couplings and free rates of `position`. Systematic shifts are 0."""
    predictor = analysis.predictor
    size, is_free = (
        len(predictor.model.fitted),
        [x is None for x in predictor.nuisances.constraints.values()],
    )
    shifts = np.where(is_free, position[size:], 0.0)
    truth = Truth(position[:size], shifts)
    if not (pool := urns(predictor, truth)):
        raise InputError("No events are expected at some of the points. Give narrower ones.")
    return Ensemble(
        analysis, Bootstrap(pool, predictor.simulation_error), truth, seed, stream, False
    )


def likelihood_ratio(
    outcome: Outcome, data: Sample, truth: Truth, tested: Sequence[int] | None = None
) -> list[float]:
    """-2 ln(L / L_max) at the true values of the `tested` couplings, by default of all.

    It is minimised over every other parameter.
    """
    minima, true = outcome.solution.minima, np.append(truth.couplings, truth.shifts)
    if not np.isfinite(minima[0].value):
        return [np.nan]
    fixed = np.isin(np.arange(len(true)), range(len(truth.couplings)) if tested is None else tested)
    guesses = [minimum.position for minimum in minima[: 1 if tested is None else None]]
    lowest = outcome.minimiser.profile(fixed, true[fixed], guesses)
    return [lowest.value - minima[0].value]
