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
from hepcluster.inference.results.result import NEEDED_FLAGS, FitResult, flags_of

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
    result._require_valid("pseudo-experiments")
    setup, data = result._inputs
    preparation = Preparation(setup, in_memory=True)
    analysis = preparation.analysis()
    return analysis, preparation.data(data, analysis)


def ensemble_at(
    result: FitResult, analysis: Analysis, point: Floats, seed: int, stream: int
) -> Ensemble:
    """Experiments like the fitted one: systematic shifts are 0, and a free rate is as fitted."""
    size, likelihood = len(point), result._likelihood
    truth = Truth(
        point, np.where(likelihood.constrained, 0.0, result._solution.best.position)[size:]
    )
    source = Bootstrap(urns(analysis.predictor, truth), jitter=analysis.predictor.simulation_error)
    return Ensemble(analysis, source, truth, seed, stream)


def likelihood_ratio(outcome: Outcome, data: Sample, truth: Truth) -> list[float]:
    """-2 ln(L / L_max) at the true couplings, minimised over the nuisance parameters."""
    best = outcome.solution.best
    fixed = np.arange(len(best.position)) < len(truth.couplings)
    if not np.isfinite(best.value):
        return [np.nan]
    return [outcome.minimiser.profile(fixed, truth.couplings, [best.position]).value - best.value]
