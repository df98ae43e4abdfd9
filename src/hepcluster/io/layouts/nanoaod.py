"""What CMS's NanoAOD says about the weights of a simulation.

The conventions are those of `GenWeightsTableProducer.cc` in CMSSW and, for the polynomials, in the
version of it that CMS's top-quark group runs.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import awkward as ak
import numpy as np

from hepcluster._support.arrays import Bools, Floats
from hepcluster.errors import InputError
from hepcluster.io.branches.entries import Entries
from hepcluster.io.branches.expressions import Expression
from hepcluster.io.branches.mapping import TOPCOFFEA
from hepcluster.io.branches.names import key_of
from hepcluster.io.branches.options import Options
from hepcluster.io.formats.containers import Container, TreeChoiceError
from hepcluster.io.formats.registry import Stored
from hepcluster.io.schema import Columns, weight_terms
from hepcluster.polynomial.algebra import term_count
from hepcluster.polynomial.topcoffea import record_from_topcoffea, unpacked_names

WEIGHT = "genWeight"
REWEIGHTING = "LHEReweightingWeight"
POLYNOMIAL, COUPLING_NAMES = TOPCOFFEA, "WCnames"
# The event's weight in the Les Houches file, which genWeight need not equal.
LHE_WEIGHT = "LHEWeight_originalXWGTUP"
# Weights that are stored divided by the event's own.
RATIO = re.compile(r"LHE(Reweighting|Scale|Pdf)?Weight|PSWeight")
# Scale factors stay within this of 1 on average.
_FACTOR = 3.0
_RUNS = "Runs"
_EVENT_ID = {"run", "luminosityBlock", "event"}


def is_nanoaod(container: Container) -> bool:
    names = container.branches.keys()
    return names >= _EVENT_ID or not names.isdisjoint((WEIGHT, REWEIGHTING, POLYNOMIAL))


def uses_gen_weight(expression: str | None) -> bool:
    return key_of(WEIGHT) in map(key_of, Expression(expression or "1").names)


def lacks_gen_weight(entries: Entries, weight: Floats) -> dict[str, Bools]:
    """A warning if a mapped weight has the size of a scale factor, and not that of genWeight."""
    if not entries.size or WEIGHT not in entries.container.branches:
        return {}
    own, generated = (np.mean(abs(x)) for x in (weight, entries.number(WEIGHT)))
    if not 1 / _FACTOR < own < _FACTOR or 1 / _FACTOR < generated / own < _FACTOR:
        return {}
    note = (
        "`generated_events` is the sum of genWeight, but the weight of {count} events seems not to "
        "contain genWeight. In `branches`, multiply weight by it."
    )
    return {note: np.ones(entries.size, bool)}


@dataclass(frozen=True)
class Generated:
    """The events that a file stands for, before any skim."""

    sum_of_weights: float
    count: float


def generated_in_runs(stored: Stored) -> Generated | None:
    """The sums over all runs of a file, if it has them."""
    with suppress(TreeChoiceError), stored.open(_RUNS) as runs:
        found = Generated(_total(runs, "genEventSumw"), _total(runs, "genEventCount"))
        if runs.tree is not None and np.isfinite(found.sum_of_weights):
            return found
    return None


def _total(runs: Container, name: str) -> float:
    # Version 6 ends the names in an underscore. Merging it with another fills in zeros.
    present = [spelling for spelling in (name, f"{name}_") if spelling in runs.branches]
    entries = Entries(runs, 0, runs.entries)
    return sum(float(entries.number(branch).sum()) for branch in present) if present else np.nan


def table(entries: Entries, branch: str, width: int, cure: str) -> Floats:
    """A list of `width` numbers in each entry, with shape (width, entries). Others are faults."""
    lists, fits = entries.lists(branch), entries.length(branch) == width
    values = np.zeros((width, entries.size))
    values[:, fits] = ak.to_numpy(ak.flatten(lists[fits])).reshape(-1, width).T
    cure = f"`cut` on len({branch}) == {width}, which takes their share of the rate away, {cure}"
    entries.note(~fits, f"the list {branch!r} does not have {width} elements", cure)
    entries.note(
        np.asarray(~np.isfinite(values).all(axis=0)), f"the branch {branch!r} is not finite"
    )
    return values


def first_list(container: Container, branch: str) -> list[float]:
    """The first list in a branch that is not empty, looked for in ever larger steps."""
    start, step = 0, 100
    while start < container.entries:
        lists = Entries(container, start, min(start + step, container.entries)).lists(branch)
        if len(filled := lists[ak.num(lists) > 0]):
            return list(filled[0].to_list())
        start, step = start + step, min(10 * step, 100_000)
    return []


@dataclass(frozen=True)
class Polynomials:
    """`EFTfitCoefficients`, which are in the unit of the Les Houches file's weights."""

    packed_names: tuple[int, ...]
    # The weight that they are divided by, to be multiplied by the event's own.
    nominal: str | None

    def columns(self, entries: Entries, weight: Floats | None, order: Sequence[str]) -> Columns:
        """The terms in the unit of `weight`, the event's weight."""
        cure = "or read those events apart."
        names = table(entries, COUPLING_NAMES, len(self.packed_names), cure)
        differs = np.not_equal(names.T, self.packed_names).any(axis=1) & names.any(axis=0)
        what = f"{COUPLING_NAMES} differs from that of the file's first event"
        entries.note(
            np.asarray(differs), what, "Samples with other couplings were merged: read them apart."
        )
        terms = term_count(len(unpacked_names(self.packed_names)))
        coefficients = table(entries, POLYNOMIAL, terms, cure)
        if self.nominal and weight is not None:
            nominal = entries.checked(self.nominal)
            coefficients *= np.divide(weight, nominal, np.zeros(entries.size), where=nominal != 0)
        return weight_terms(record_from_topcoffea(coefficients.T, self.packed_names), order)


def polynomials(container: Container, options: Options, weight: str | None) -> Polynomials | None:
    """The file's `EFTfitCoefficients`, unless the options take the coefficients from elsewhere."""
    mapped = options.branches.get("weight_coefficients", POLYNOMIAL)
    elsewhere = mapped != POLYNOMIAL or options.weight_points is not None
    if elsewhere or POLYNOMIAL not in container.branches:
        return None
    if COUPLING_NAMES not in container.branches:
        raise InputError(
            f"{container.path}: it has {POLYNOMIAL}, but no {COUPLING_NAMES} to name the "
            "couplings. Keep that branch in the skim, or map weight_coefficients to false in "
            "`branches`."
        )
    if not (packed := tuple(map(int, first_list(container, COUPLING_NAMES)))):
        return None
    try:
        unpacked_names(packed)
    except InputError as error:
        raise InputError(f"{container.path}: {error}") from None
    if not uses_gen_weight(weight):
        return Polynomials(packed, None)
    # topcoffea's sum of weights is in the unit of the polynomials, and the Runs tree's is not.
    own_sum = options.generated_events is not None and not options.by_runs
    return Polynomials(
        packed, WEIGHT if own_sum or LHE_WEIGHT not in container.branches else LHE_WEIGHT
    )
