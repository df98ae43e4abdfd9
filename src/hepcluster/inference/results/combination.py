"""Several results as one, by adding their likelihoods."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from hepcluster._support.arrays import Ints
from hepcluster._support.checks import require_known
from hepcluster.binning.sums import BinSums
from hepcluster.errors import InputError
from hepcluster.inference.diagnostics import checks
from hepcluster.inference.inputs.couplings import names_of
from hepcluster.inference.inputs.systematics import NUMBERED
from hepcluster.inference.likelihood.model import Likelihood
from hepcluster.inference.results.record import Record
from hepcluster.inference.results.result import FitResult
from hepcluster.inference.results.views import View
from hepcluster.inference.search.minimise import Minimiser
from hepcluster.polynomial.algebra import terms_among

# The checks behind these need the events.
_INHERITED_FLAGS = ("settled", "enough_simulation", "data_covered", "rates_agree")


def combine_results(*results: FitResult, separate: str | Iterable[str] = ()) -> FitResult:
    """The joint fit of independent data sets, whatever methods they were fitted with.

    Nuisance parameters of one name are one parameter, constrained once, unless they are listed in
    `separate`. Bins, and parameters that stay separate, get their result's number.

    Examples:
        >>> import hepcluster as hc
        >>> signal = hc.Source(hc.demo_files()["signal"], diagrams="cc03")
        >>> one = hc.expected(signal, luminosity=50, couplings="delta_g1z", method="grid")
        >>> both = hc.combine_results(one, one)
        >>> round(one.errors["delta_g1z"] / both.errors["delta_g1z"], 2)
        1.41
    """
    _check(results)
    couplings = results[0].couplings
    known = dict.fromkeys(name for result in results for name in result._likelihood.constraints)
    apart = {require_known(n, known, "nuisance parameter") for n in names_of(separate, "separate")}
    constraints: dict[str, float | None] = {}
    channels, views = [], []
    for number, result in enumerate(results, 1):
        own = result._likelihood.constraints
        private = {n for n in own if n in apart or own[n] is None or NUMBERED.match(n)}
        names = {name: f"{number}: {name}" if name in private else name for name in own}
        constraints |= {names[name]: centre for name, centre in own.items()}
        for channel in result._likelihood.channels:
            nuisances = tuple(names[name] for name in channel.nuisances)
            name = f"{number}: {channel.name}"
            channels.append(
                replace(channel.in_couplings(couplings), name=name, nuisances=nuisances)
            )
        terms = terms_among(result.couplings, couplings)
        views += [_renamed(view, f"{number}: {view.name}", terms) for view in result._views]
    likelihood = Likelihood(channels, constraints)
    minimiser = Minimiser(likelihood)
    solution = minimiser.solve()
    findings = checks.of_likelihood(minimiser, solution)
    flags = checks.flags_of(likelihood, solution, True, findings)
    for name in _INHERITED_FLAGS:
        flags[name] &= all(result.flags[name] for result in results)
    record = _record([result._record for result in results], flags, {x.message for x in findings})
    for result in results:
        if not result._likelihood.has_moments:
            flags["real_sensitivity"] &= result.flags.get("real_sensitivity", True)
            record.resting_on_noise.extend(result._record.resting_on_noise)
    record.add(findings)
    return FitResult(likelihood, solution, record, tuple(views))


def _check(results: tuple[FitResult, ...]) -> None:
    if not results or not all(isinstance(result, FitResult) for result in results):
        raise InputError("combine_results takes fit results, each as an argument of its own.")
    first, seen = results[0], set[str]()
    for number, result in enumerate(results, 1):
        if set(result.couplings) != set(first.couplings):
            raise InputError(
                f"Result {number} fits {', '.join(result.couplings)}, but the first fits "
                f"{', '.join(first.couplings)}. Fit the same couplings in all."
            )
        if _model(result._record) != _model(first._record):
            raise InputError(
                f"Result {number} and the first differ in their fixed couplings, their "
                "parametrisation or in `linear`. Use the same in all."
            )
        if result._record.has_general_vertex != first._record.has_general_vertex:
            raise InputError(
                f"Of result {number} and the first, one is of the general vertex and one is not, "
                "so their couplings mean different things. Attach all samples with the same "
                "`vertex`, and give those of other processes the field general_vertex = True."
            )
        if seen & set(result._record.fingerprints):
            raise InputError(
                f"Result {number} holds the same data as an earlier one, which would count them "
                "twice. Combine only independent data."
            )
        seen.update(result._record.fingerprints)


def _model(record: Record) -> tuple[Any, ...]:
    return {name: x for name, x in record.fixed.items() if x}, record.parametrisation, record.linear


def _record(records: list[Record], flags: dict[str, bool], of_all: set[str]) -> Record:
    """The results' notes are kept, but for those that the combination gets as its own."""

    def numbered(name: str) -> dict[str, Any]:
        tables = (getattr(record, name) for record in records)
        return {f"{i}: {key}": x for i, table in enumerate(tables, 1) for key, x in table.items()}

    return Record(
        method=" + ".join(dict.fromkeys(record.method for record in records)),
        fixed=records[0].fixed,
        parametrisation=records[0].parametrisation,
        flags=flags,
        notes=[
            f"{i}: {note}"
            for i, record in enumerate(records, 1)
            for note in record.notes
            if note not in of_all
        ],
        history=[],
        events=numbered("events"),
        failed_kinematic_fits=numbered("failed_kinematic_fits"),
        effective_sample_size=sum(record.effective_sample_size for record in records),
        fingerprints=[mark for record in records for mark in record.fingerprints],
        linear=records[0].linear,
        provenance={"combined": [record.provenance for record in records]},
    )


def _renamed(view: View, name: str, terms: Ints) -> View:
    """With the sums in the combination's order of the terms."""
    sums = {
        process: BinSums(own.entries, own.coefficients[:, terms], own.moments.taken(terms))
        for process, own in view.sums.items()
    }
    parts = tuple(part._replace(sums=part.sums[:, terms]) for part in view.parts)
    return replace(view, name=name, sums=sums, parts=parts)
