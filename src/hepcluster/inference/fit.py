"""The fit."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor

from hepcluster._support.checks import warn
from hepcluster.inference import findings as diagnostics
from hepcluster.inference.analysis import Analysis
from hepcluster.inference.inputs.categories import Luminosity, label
from hepcluster.inference.inputs.couplings import LinearMap
from hepcluster.inference.inputs.samples import Events, describe, snapshot
from hepcluster.inference.inputs.systematics import Normalisation, Shape
from hepcluster.inference.methods.base import Method, Outcome
from hepcluster.inference.preparation import Preparation, Setup
from hepcluster.inference.results.result import FitResult, Record, flags_of
from hepcluster.inference.results.views import View


def fit(
    data: Events,
    signal: Events,
    *,
    background: Events | None = None,
    luminosity: Luminosity,
    couplings: str | Iterable[str],
    method: str | Method = "cluster",
    categories: str | Iterable[str] | None = None,
    fixed: Mapping[str, float] | None = None,
    parametrisation: LinearMap | None = None,
    luminosity_error: float | None = None,
    systematics: Iterable[Normalisation | Shape] = (),
    shape_only: bool = False,
    simulation_error: bool = True,
    executor: Executor | None = None,
) -> FitResult:
    """Fit couplings by the extended binned likelihood of Eq. (16) and Eq. (22) in DEMO-HEP 98/03.

    Args:
        data: events with `reco_coefficients`, or an `hc.Source`. Each counts once.
        signal: the same, with `weight_coefficients` in pb. Events whose `is_signal` is false are
            background.
        background: the same; a plain `weight` in pb is enough.
        luminosity: in 1/pb; one number, or a mapping from each energy in GeV to its luminosity.
        couplings: the names of those to fit.
        method: "cluster", "cluster-mc", "kmeans", "iterative", "grid", "cluster-paper",
            "unbinned", or an object with options, such as `hc.ClusterMC(cells=64)`.
        categories: the fields that split events. The default is the lepton's flavour and `sqrt_s`,
            where the signal has them.
        fixed: values of couplings that are not fitted. The default is 0.
        parametrisation: a linear map, {coupling: {new parameter: factor}}, as `hc.parametrisation`
            gives. `couplings` and `fixed` then name the new parameters.
        luminosity_error: relative, for signal and background at all energies.
        systematics: `hc.Normalisation` and `hc.Shape` objects.
        shape_only: let the total rate float freely.
        simulation_error: include the simulation's statistical error in the likelihood.
        executor: runs the chunks of each `hc.Source`.
    """
    describe(data, "data")
    preparation = Preparation(
        Setup(
            signal=signal,
            background=background,
            luminosity=luminosity,
            couplings=couplings,
            method=method,
            categories=categories,
            fixed=fixed,
            parametrisation=parametrisation,
            luminosity_error=luminosity_error,
            systematics=systematics,
            shape_only=shape_only,
            simulation_error=simulation_error,
            executor=executor,
        )
    )
    analysis = preparation.analysis()
    sample = preparation.data(data, analysis)
    outcome = analysis.fit(sample)
    findings = list(diagnostics.findings(analysis, sample, outcome))
    doubts = preparation.doubts(analysis, sample) + [finding.message for finding in findings]
    record = record_of(preparation, analysis, outcome, doubts)
    record.flags.update({finding.flag: False for finding in findings})
    record.events.update({label(key[1]): n for key, n in sorted(sample.tally.entries.items())})
    record.failed_kinematic_fits["data"] = sample.tally.failed_kinematics
    digests = [*sample.tally.digests.values(), sample.tally.digests.total()]
    record.fingerprints.extend(f"{digest:x}" for digest in sorted(set(digests)) if digest)
    return FitResult(
        outcome.binned.likelihood,
        outcome.solution,
        record,
        views_of(outcome),
        (preparation.as_given(), snapshot(data)),
    )


def record_of(
    preparation: Preparation, analysis: Analysis, outcome: Outcome, doubts: list[str]
) -> Record:
    """The record of an outcome, as yet without its data. It gives the warnings in `doubts`."""
    for message in doubts:
        warn(message)
    advice = analysis.method._advice(analysis.predictor, outcome)
    return Record(
        method=analysis.method.name,
        fixed=analysis.predictor.model.fixed,
        parametrisation=analysis.predictor.model.parametrisation,
        flags=flags_of(outcome.binned.likelihood, outcome.solution, outcome.settled),
        notes=[*doubts, *outcome.binned.notes, *advice],
        history=[point.tolist() for point in outcome.path],
        events={},
        failed_kinematic_fits={
            n: s.tally.failed_kinematics for n, s in analysis.predictor.samples.items()
        },
        effective_sample_size=outcome.binned.effective_size(outcome.couplings),
        fingerprints=[],
        provenance=preparation.provenance(),
    )


def views_of(outcome: Outcome) -> tuple[View, ...]:
    binned = outcome.binned
    pairs = zip(binned.regions, binned.counts, strict=True)
    return tuple(View.of(region, counts, binned.sums) for region, counts in pairs)
