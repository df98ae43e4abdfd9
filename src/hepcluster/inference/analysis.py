"""A method applied to a simulation: ready to fit the data, or any number of pseudo-experiments."""

from dataclasses import dataclass

from hepcluster._support.arrays import Floats
from hepcluster.inference.bins.predictor import Binned, Constraints, Predictor
from hepcluster.inference.inputs.samples import Sample
from hepcluster.inference.methods.base import Method, Outcome


@dataclass(frozen=True)
class Analysis:
    """All that a fit needs but the data. What does not depend on them is computed once."""

    method: Method
    predictor: Predictor

    def __post_init__(self) -> None:
        self.method._check(self.predictor)

    def warm_up(self) -> None:
        self.method._warm_up(self.predictor)

    def fit(self, data: Sample, measured: Constraints | None = None) -> Outcome:
        """`measured` replaces the centres of the nuisance parameters' constraints."""
        constraints = self.predictor.nuisances.constraints if measured is None else measured
        return self.method._fit(self.predictor, data, constraints)

    def digests(self, data: Sample) -> tuple[str, ...]:
        """They change when any of the events do."""
        samples = data, *self.predictor.samples.values(), *self.predictor.varied_samples
        return tuple(sample.digest for sample in samples)

    def bin(self, data: Sample, constraints: Constraints) -> Binned:
        return self.method._bin(self.predictor, data, constraints)

    def expected(self, seeds: Sample, truth: Floats) -> Outcome:
        return Outcome.of(self.method._expected(self.predictor, seeds, truth))
