"""Events that occur more than once, told from those that agree by chance.

Each *witness* is a measured number, and keeps the events with its highest values, with a hash of
each. That window has a bounded size and does not depend on the order or the chunking. Two events
of a rounded or discrete variable are equal about half as often as they are one step apart, so the
smallest gaps in the window tell how many equal events to expect by chance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import awkward as ak
import numpy as np

from hepcluster._support.arrays import Floats, Ints
from hepcluster._support.event_arrays import Column, columns_of, plain_numbers
from hepcluster._support.field_names import ATTACHED, GENERATED_AT
from hepcluster._support.four_vectors import CARTESIAN
from hepcluster.binning.sketch import exact_hash
from hepcluster.polynomial.records import couplings_of

_WINDOW = 4096
_MOST_WITNESSES, _MOST_OTHER_FIELDS = 3, 16
_LONG_STRETCH, _SHORT_STRETCH = 256, 16
# A variable with fewer values, or with more events for each, may be discrete in any steps.
_FEWEST_VALUES, _MOST_COPIES = 50, 8
_FEW_COPIES = 4
_LEPTON = "lepton"
_NOT_MEASURED = {"weight", "sqrt_s", *ATTACHED, *GENERATED_AT}


@dataclass(frozen=True)
class Window:
    """The witness's `values` above `floor`, and the hashes of those events."""

    values: Floats
    hashes: Ints
    floor: float

    def __add__(self, other: Self) -> Self:
        values = np.concatenate([self.values, other.values])
        floor = max(self.floor, other.floor, _floor(values))
        kept = values > floor
        return type(self)(values[kept], np.concatenate([self.hashes, other.hashes])[kept], floor)

    def repeated_share(self, certain: bool) -> float:
        """The share of events that repeat another, or 0 if chance can explain them.

        `certain` says that different events never have one hash.
        """
        ordered = np.sort(self.hashes)
        if not (ordered[1:] == ordered[:-1]).any():
            return 0.0
        copies = np.unique(ordered, return_counts=True)[1]
        share, values = 1 - len(copies) / len(ordered), np.unique(self.values)
        if len(values) < len(copies) / 2:
            return 0.0
        if certain and len(values) > 1:
            return share
        if len(values) < _FEWEST_VALUES or not (values % 1).any():
            return 0.0
        if np.gcd.reduce(copies) > 1:  # Chance does not repeat every event alike.
            return share
        # Drawing with replacement spreads the copies as Poisson does; unequal levels spread more.
        if copies.max() > _FEW_COPIES and copies.var() > 1.5 * (copies.mean() - 1):
            return 0.0
        one_step = _one_step_apart(np.diff(values))
        # Twice the chance rate and more, since both counts fluctuate.
        beyond_chance = np.count_nonzero(copies > 1) > one_step + 4 * np.sqrt(one_step) + 4
        return share if beyond_chance and copies.mean() <= _MOST_COPIES else 0.0


def _one_step_apart(gaps: Floats) -> float:
    """How many gaps are as small as the smallest nearby.

    In any stretch of a continuous variable that is 1.5 gaps on average. Long stretches keep that
    number low, and short ones follow a step that changes along the range.
    """

    def count(length: int) -> tuple[int, int]:
        stretches = np.array_split(gaps, max(len(gaps) // length, 1))
        return sum(int((part < 1.5 * part.min()).sum()) for part in stretches), len(stretches)

    (in_long, _), (in_short, stretches) = count(_LONG_STRETCH), count(_SHORT_STRETCH)
    return max(in_long, 2 * (in_short - 1.5 * stretches))


def _floor(values: Floats) -> float:
    if len(values) <= _WINDOW:
        return -np.inf
    return float(np.partition(values, -_WINDOW - 1)[-_WINDOW - 1])


def windows_of(
    events: ak.Array, variables: Sequence[str], label: Column, weights: Sequence[Column]
) -> dict[str, Window]:
    """A window for each witness. Events that differ in their `label` are different.

    A lepton's momentum identifies an event. Without one, events must agree in `variables`, in their
    other plain fields and in these terms of their `weights`.
    """
    if lepton := _lepton(events):
        return {_LEPTON: _window(lepton[0], [*map(Column, lepton), label])}
    found = _measurements(events, variables)
    witnesses = [name for name, values in found.items() if values.dtype.kind == "f"]
    identity = [*map(Column, found.values()), label, *weights]
    return {f".{name}": _window(found[name], identity) for name in witnesses[:_MOST_WITNESSES]}


def repeated_share(windows: dict[str, Window]) -> float:
    """The share of events that repeat another, among those that the windows hold."""
    shares = (window.repeated_share(name == _LEPTON) for name, window in windows.items())
    return max(shares, default=0.0)


def _lepton(events: ak.Array) -> list[np.ndarray[Any, Any]]:
    stored = columns_of(events, _LEPTON) if _LEPTON in events.fields else {}
    for spellings in (CARTESIAN[:3], (("pt", "rho"), ("phi",), ("eta", "theta", "pz", "z"))):
        found = [next((c for n in names if (c := stored.get(n))), None) for names in spellings]
        if all(found):
            return [column.values for column in found if column]
    return []


def _measurements(events: ak.Array, variables: Sequence[str]) -> dict[str, np.ndarray[Any, Any]]:
    fields = events.fields
    others = sorted(set(fields) - _NOT_MEASURED - {*variables})[:_MOST_OTHER_FIELDS]
    found = {}
    for name in (*variables, *others):
        stem, _, member = name.partition(".")
        if name in fields:
            found[name] = plain_numbers(events, name)
        elif stem in fields:
            members = columns_of(events, stem)
            for part in [member] if member in members else list(members)[:4]:
                found[f"{stem}.{part}"] = column.values if (column := members[part]) else None
    if "reco_coefficients" in fields:
        record = columns_of(events, "reco_coefficients")
        for term in (*sorted(couplings_of(record))[:2], "sm"):
            found[f"reco_coefficients.{term}"] = c.values if (c := record.get(term)) else None
    return {name: values for name, values in found.items() if values is not None}


def _window(witness: np.ndarray[Any, Any], identity: Sequence[Column]) -> Window:
    values = witness.astype(np.float64, copy=False)
    if not (finite := np.isfinite(values)).all():
        values = np.where(finite, values, -np.inf)
    floor = _floor(values)
    kept = np.flatnonzero(values > floor)
    table = np.array(
        [x[kept if entries is None else entries[kept]] for x, entries in identity], np.float64
    )
    return Window(values[kept], exact_hash(table, np.arange(len(table))), floor)
