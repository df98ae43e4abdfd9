"""Several results as one, by adding their likelihoods."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from hepcluster._support.arrays import Ints
from hepcluster._support.checks import require_known
from hepcluster.binning.sums import BinSums
from hepcluster.errors import InputError
from hepcluster.inference.inputs.couplings import names_of
from hepcluster.inference.inputs.systematics import NUMBERED
from hepcluster.inference.likelihood.model import Channel, Likelihood
from hepcluster.inference.results.result import FitResult, Record, flags_of
from hepcluster.inference.results.views import View
from hepcluster.inference.search.minimise import Minimiser
from hepcluster.polynomial.algebra import term_factors


def combine_results(*results: FitResult, separate: str | Iterable[str] = ()) -> FitResult:
    """The joint fit of independent data sets, whatever methods they were fitted with.

    Nuisance parameters of one name are one parameter, constrained once, unless they are listed in
    `separate`. Bins, and parameters that stay separate, get their result's number.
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
        order = _Reordering(result.couplings, couplings)
        for channel in result._likelihood.channels:
            nuisances = tuple(names[name] for name in channel.nuisances)
            channels.append(
                replace(
                    order.channel(channel), name=f"{number}: {channel.name}", nuisances=nuisances
                )
            )
        views += [replace(order.view(v), name=f"{number}: {v.name}") for v in result._views]
    likelihood = Likelihood(channels, constraints)
    solution = Minimiser(likelihood).solve()
    flags = flags_of(likelihood, solution)
    for name in ("settled", "enough_simulation", "data_covered", "rates_agree"):
        flags[name] = all(result.flags[name] for result in results)
    return FitResult(
        likelihood, solution, _record([r._record for r in results], flags), tuple(views)
    )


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
                f"Result {number} and the first differ in their fixed couplings or their "
                "parametrisation. Use the same in all."
            )
        if seen & set(result._record.fingerprints):
            raise InputError(
                f"Result {number} holds the same data as an earlier one, which would count them "
                "twice. Combine only independent data."
            )
        seen.update(result._record.fingerprints)


def _model(record: Record) -> tuple[Any, ...]:
    return {name: x for name, x in record.fixed.items() if x}, record.parametrisation


def _record(records: list[Record], flags: dict[str, bool]) -> Record:
    def numbered(name: str) -> dict[str, Any]:
        tables = (getattr(record, name) for record in records)
        return {f"{i}: {key}": x for i, table in enumerate(tables, 1) for key, x in table.items()}

    return Record(
        method=" + ".join(dict.fromkeys(record.method for record in records)),
        fixed=records[0].fixed,
        parametrisation=records[0].parametrisation,
        flags=flags,
        notes=[f"{i}: {note}" for i, record in enumerate(records, 1) for note in record.notes],
        history=[],
        events=numbered("events"),
        failed_kinematic_fits=numbered("failed_kinematic_fits"),
        effective_sample_size=sum(record.effective_sample_size for record in records),
        fingerprints=[mark for record in records for mark in record.fingerprints],
        provenance={"combined": [record.provenance for record in records]},
    )


class _Reordering:
    """Puts the columns of sums into another order of the couplings."""

    def __init__(self, old: tuple[str, ...], new: tuple[str, ...]) -> None:
        self._couplings = new
        self._terms = _products(np.array([0, *(1 + old.index(name) for name in new)]))
        self._pairs = _products(self._terms)

    def channel(self, channel: Channel) -> Channel:
        return replace(
            channel,
            couplings=self._couplings,
            sums=channel.sums.take(self._terms, axis=-1),
            moments=channel.moments.take(self._pairs[: channel.moments.shape[-1]], axis=-1),
            shifts=channel.shifts.take(self._terms, axis=-1),
        )

    def view(self, view: View) -> View:
        terms = len(self._terms)
        columns = np.concatenate([[0], 1 + self._terms, 1 + terms + self._pairs])
        signal, background = (
            BinSums(s.table[:, columns], terms) for s in (view.signal, view.background)
        )
        return replace(view, signal=signal, background=background)


def _products(order: Ints) -> Ints:
    """Given where each factor was, where each product of two factors was."""
    first, second = term_factors(len(order) - 1)
    position = np.zeros((len(order), len(order)), np.int64)
    position[first, second] = position[second, first] = np.arange(len(first))
    return position[order[first], order[second]]
