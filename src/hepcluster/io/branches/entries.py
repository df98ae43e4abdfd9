"""A range of entries of an open file, as float64 numbers, and what is wrong with them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import awkward as ak
import numpy as np

from hepcluster._support.arrays import Bools, Floats
from hepcluster.errors import InputError
from hepcluster.io.branches.expressions import parsed
from hepcluster.io.branches.names import Names
from hepcluster.io.formats.containers import Container, explaining

PLACEHOLDERS = (-999.0, -9999.0, -99999.0)


@dataclass(frozen=True)
class Fault:
    """Events that cannot be used. One without a `cure` is an invalid value, and may be dropped."""

    events: Bools
    what: str
    cure: str = ""
    hint: str = ""


def cartesian(parts: Mapping[str, Any]) -> list[Any]:
    """(px, py, pz, E) from any of the coordinates that `Names.vector` finds."""
    with np.errstate(all="ignore"):
        if "px" in parts:
            px, py, pz = parts["px"], parts["py"], parts["pz"]
        elif "pz" in parts:
            px, py = parts["pt"] * np.cos(parts["phi"]), parts["pt"] * np.sin(parts["phi"])
            pz = parts["pz"]
        else:
            if "eta" in parts:
                pt = parts["pt"] if "pt" in parts else parts["p"] / np.cosh(parts["eta"])
                pz = pt * np.sinh(parts["eta"])
            elif "pt" in parts:
                pt, pz = parts["pt"], parts["pt"] / np.tan(parts["theta"])
            else:
                pt, pz = parts["p"] * np.sin(parts["theta"]), parts["p"] * np.cos(parts["theta"])
            px, py = pt * np.cos(parts["phi"]), pt * np.sin(parts["phi"])
        if "e" in parts:
            return [px, py, pz, parts["e"]]
        # By ROOT's convention a negative mass stands for a negative square.
        square = px**2 + py**2 + pz**2 + parts["mass"] * abs(parts["mass"])
        return [px, py, pz, np.sqrt(np.maximum(square, 0))]


class Entries:
    """Reads each branch when it is first asked for. `faults` grows as they are read."""

    def __init__(self, container: Container, start: int, stop: int) -> None:
        self.container, self.start, self.stop = container, start, stop
        self.size = stop - start
        self.names = Names(container.branches, container.path)
        self.faults: list[Fault] = []
        # The warnings of expressions, each with the entries that it is about.
        self.notes: dict[str, Bools] = {}
        self._parents: dict[int, ak.Array] = {}

    def array(self, name: str) -> ak.Array:
        """A branch as it is stored, with a NaN for each missing number."""
        name = self.names.require(name, "to read")
        branch, path = self.container.branches[name], self.container.path
        if branch.shape == "other":
            raise InputError(
                f"{path}: the branch {name!r} ({branch.type}) holds neither numbers nor lists of "
                "numbers. Use another."
            )
        if not self.size:  # For no entries, uproot gives objects other members than they have.
            return _empty(branch.shape, branch.type)
        with explaining(path, f"read the branch {name!r}"):
            values = self._parents.get(id(branch.parent))
            if values is None:
                values = self.container.read(branch.parent, self.start, self.stop)
            if len(values) != self.size:
                raise ValueError(f"it gives {len(values):,} of {self.size:,} entries")
            if branch.members or branch.shape == "list":
                self._parents[id(branch.parent)] = values
        for member in branch.members:
            values = values[member]
        return _without_gaps(values, branch.shape)

    def numbers(self, name: str) -> ak.Array:
        values = self.array(name)
        if self.shape(name) == "text":
            raise InputError(
                f"{self.container.path}: the branch {name!r} holds text where numbers are needed. "
                "Use another, or store it as numbers."
            )
        return values

    def shape(self, name: str) -> str:
        return self.container.branches[self.names.require(name, "to read")].shape

    def lists(self, name: str) -> ak.Array:
        values = self.numbers(name)
        return ak.from_regular(values if values.ndim == 2 else values[:, np.newaxis])

    def length(self, name: str) -> Floats:
        return _floats(ak.to_numpy(ak.num(self.lists(name))))

    @property
    def exact(self) -> "ExactValues":
        return ExactValues(self)

    def element(self, name: str, index: int) -> Floats:
        """One element of each list, or NaN where it is too short."""
        return _floats(self.exact.element(name, index))

    def number(self, name: str) -> Floats:
        """One number for each event. Lists must have exactly one."""
        return _floats(self.exact.number(name))

    def checked(self, source: str) -> Floats:
        """The value of an expression, which must be finite and not a placeholder."""
        values = parsed(source).evaluate(self.exact, self.size, self.notes)
        absent = ", or is absent," if "[" in source else ""
        what = f"the branch {source.strip('`')!r}"
        if self.size and not (values.min() > max(PLACEHOLDERS) and values.max() < np.inf):
            self.note(~np.isfinite(values), f"{what} is not finite{absent}")
            for placeholder in PLACEHOLDERS:
                self.note(values == placeholder, f"{what} holds the placeholder {placeholder:g}")
        return values

    def note(self, events: Bools, what: str, cure: str = "") -> None:
        if events.any():
            self.faults.append(Fault(events, what, cure))


@dataclass(frozen=True)
class ExactValues:
    """What an expression sees of the entries: integers stay integers, masked where absent."""

    entries: Entries

    def length(self, name: str) -> Floats:
        return self.entries.length(name)

    def element(self, name: str, index: int) -> np.ndarray[Any, Any]:
        lists = self.entries.lists(name)
        long_enough = ak.to_numpy(ak.num(lists)) > index
        present = ak.to_numpy(ak.flatten(lists[:, index : index + 1]))
        values = np.zeros(self.entries.size, present.dtype)
        values[long_enough] = present
        return _masked(values, ~long_enough)

    def number(self, name: str) -> np.ndarray[Any, Any]:
        if self.entries.shape(name) != "list":
            values = self.entries.numbers(name)
            is_flat = isinstance(values.layout, ak.contents.NumpyArray)
            return _masked(
                np.asarray(values.layout.data) if is_flat else ak.to_numpy(values), False
            )
        wrong = self.length(name) != 1
        cure = f"Choose an element, as in {name}[0], or `cut` on len({name}) == 1."
        self.entries.faults.append(
            Fault(wrong, f"the branch {name!r} has no value or several", cure)
        )
        return _masked(self.element(name, 0), wrong)


def _masked(values: np.ndarray[Any, Any], absent: Bools | bool) -> np.ndarray[Any, Any]:
    if values.dtype.kind not in "iu":
        values = _floats(values)
    return np.ma.masked_where(absent, values) if np.any(absent) else values


@cache
def _empty(shape: str, kind: str) -> ak.Array:
    values = [""] if shape == "text" else np.zeros(1, kind.removesuffix("[]"))
    return (ak.unflatten(values, [1]) if shape == "list" else ak.Array(values))[:0]


def _floats(values: np.ndarray[Any, Any]) -> Floats:
    """As float64, with NaN for what is masked."""
    with np.errstate(invalid="ignore"):  # Widening a signalling NaN raises the flag.
        floats = np.require(np.ma.getdata(values), np.float64, ["C", "A", "W"])
    return np.where(np.ma.getmask(values), np.nan, floats) if np.ma.is_masked(values) else floats


def _without_gaps(values: ak.Array, shape: str) -> ak.Array:
    """Parquet's nulls as empty lists, empty text and NaN."""
    if isinstance(values.layout, ak.contents.NumpyArray):
        return values
    if "?" not in (kind := str(values.type)) and "option" not in kind:
        return values
    if shape == "text":
        return ak.fill_none(values, "")
    if shape == "list":
        values = ak.fill_none(values, [], axis=0)
    if ak.any(ak.is_none(values, axis=-1)):
        return ak.fill_none(ak.values_astype(values, np.float64), np.nan)
    return ak.drop_none(values)
