"""The fields of events as checked NumPy arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np

from hepcluster._support.arrays import Bools, Floats, Ints, all_finite
from hepcluster._support.attachment import sealed
from hepcluster._support.event_arrays import plain_numbers, record_of
from hepcluster._support.field_names import (
    GENERATED_BEYOND_LEP,
    GENERATED_POLARISATION,
    POLARISATION,
    SEAL,
    TRUTH,
)
from hepcluster._support.files import origin_files
from hepcluster._support.polarisation import field_for, nominal
from hepcluster.errors import InputError
from hepcluster.physics.momenta import components, lepton_codes, numbers
from hepcluster.physics.vertex import Vertex


@dataclass(frozen=True)
class Momenta:
    """The px, py, pz and e of some particles, left where the events have them."""

    particles: list[list[Floats]]

    def block(self, at: slice) -> Floats:
        """Those of some events, with shape (particles, 4, events)."""
        parts = [np.ascontiguousarray(own[at]) for particle in self.particles for own in particle]
        # NumPy would hand over the GIL for each part.
        joined = b"".join([part.data for part in parts])
        return np.frombuffer(joined).reshape(len(self.particles), 4, len(parts[0]))


@dataclass(frozen=True)
class Truth:
    """What was generated. All but `signal` hold the signal's events only, along the last axis.

    `vertex` has the couplings that differ from 0 in any event, and `couplings` their values.
    """

    signal: Bools
    momenta: Momenta
    pdgid: Ints
    vertex: Vertex
    couplings: Floats
    cc03: Bools


class EventFields:
    """Reads the fields of events, and words the refusals with the names of their files."""

    def __init__(self, events: ak.Array) -> None:
        if not isinstance(events, ak.Array) or events.ndim != 1 or not events.fields:
            raise InputError(
                "Events must be an awkward array with one record for each event, as read returns "
                f"it, not {type(events).__name__} {str(events)[:60]!r}."
            )
        self.events = events

    def __contains__(self, name: str) -> bool:
        return name in self.events.fields

    def label(self, message: str) -> str:
        """The message after the name of the events' file, if that is known."""
        files = origin_files(self.events.attrs)
        more = f" and {len(files) - 1} more" if len(files) > 1 else ""
        return f"{files[0]}{more}: {message}" if files else message[0].upper() + message[1:]

    def require(self, names: Sequence[str], purpose: str) -> None:
        if missing := [name for name in names if name not in self]:
            raise InputError(self.label(f"the events have no {', '.join(missing)}. {purpose}"))

    def refuse(self, bad: Bools, fault: str, cure: str = "Cut those events away.") -> None:
        """Raise an error if any event is `bad`."""
        if bad.any():
            count = np.count_nonzero(bad)
            raise InputError(self.label(f"in {count:,} of {len(bad):,} events, {fault}. {cure}"))

    def scalar(self, name: str, rows: Bools | None = None, default: float = 0.0) -> Floats:
        """A field's finite values, for all events or for some."""
        if name not in self:
            size = len(self.events) if rows is None else np.count_nonzero(rows)
            return np.full(size, default)
        values = numbers(self._field(name, rows), self._title(name)).astype(np.float64)
        self._require_finite(name, [values])
        return values

    def vectors(self, names: Sequence[str], rows: Bools | None = None) -> Momenta:
        """Finite four-vectors."""
        particles = [components(self._field(name, rows), self._title(name)) for name in names]
        for name, columns in zip(names, particles, strict=True):
            self._require_finite(name, columns)
        return Momenta(particles)

    def codes(self, name: str, rows: Bools | None = None) -> Ints:
        return lepton_codes(self._field(name, rows), self._title(name))

    def sqrt_s(self, rows: Bools | None = None) -> Floats:
        self.require(["sqrt_s"], "Add the collision energy in GeV.")
        energy = self.scalar("sqrt_s", rows)
        self.refuse(energy <= 0, "sqrt_s is not positive", "Give the collision energy in GeV.")
        return energy

    def beams(self, names: Sequence[str] = POLARISATION) -> Floats:
        """The polarisations that the events stand for, with shape (2, events)."""
        if not self.has_any(names):
            return np.broadcast_to(0.0, (2, len(self.events)))
        beams = nominal([self.scalar(name) for name in names])
        for name, beam in zip(names, beams, strict=True):
            self.refuse(np.abs(beam) > 1, f"{name} is outside -1 to 1", "Write 0.8 for 80%.")
        return beams

    def generated_beams(self) -> Floats:
        """Those that the weights hold for."""
        own = self.events.fields
        return self.beams([field_for(name, own) for name in GENERATED_POLARISATION])

    def has_any(self, names: Sequence[str]) -> bool:
        return not set(names).isdisjoint(self.events.fields)

    def truth(self) -> Truth | None:
        """The generated signal, or None for events that have no truth."""
        names = (*TRUTH, "true_lepton_pdgid")
        has_truth = any(name in self for name in names)
        signal = self.scalar("is_signal", default=has_truth) != 0
        if not has_truth and not (signal.any() and "weight" in self):
            return None
        self.require(names, "Signal is reweighted at its four true fermions: read them too.")
        rows = None if signal.all() else signal
        momenta = self.vectors(TRUTH, rows)
        self.refuse(
            np.any([energy <= 0 for *_, energy in momenta.particles], axis=0),
            "a true fermion of the signal has no energy",
            "If they are background, set is_signal to false for them; if not, cut them away.",
        )
        whole = Vertex.whole(general=self.has_any(GENERATED_BEYOND_LEP))
        point = np.array([self.scalar(f"gen_{name}", rows) for name in whole.couplings])
        active = np.asarray(point.any(axis=1))
        return Truth(
            signal,
            momenta,
            self.codes("true_lepton_pdgid", rows),
            whole.among(active),
            point[active],
            self.scalar("gen_cc03", rows) != 0,
        )

    def _require_finite(self, name: str, columns: list[Floats]) -> None:
        if not all(map(all_finite, columns)):
            self.refuse(np.asarray(~np.isfinite(columns).all(axis=0)), f"{name} is not finite")

    def _field(self, name: str, rows: Bools | None) -> Any:
        values = plain_numbers(self.events, name)
        field = self.events[name] if values is None else values
        return field if rows is None else field[rows]

    def _title(self, name: str) -> str:
        return self.label(f"the field {name}")


def with_fields(events: ak.Array, new: dict[str, Any], without: Sequence[str] = ()) -> ak.Array:
    """The events with fields added, replaced or removed, and their attributes kept."""
    layout = events.layout
    source = layout if isinstance(layout, ak.contents.RecordArray) else events
    kept = {name: source[name] for name in events.fields if name not in without}
    joined = record_of({**kept, **new}, layout.purelist_parameter("__record__"))
    return ak.Array(joined, behavior=events.behavior, attrs=dict(events.attrs))


def reweighted(events: ak.Array, factors: Floats) -> ak.Array:
    """The events with a factor on `weight`, `weight_coefficients` and the seal's copies of both."""
    events, new = sealed(events), {}
    if "weight" in events.fields:
        new["weight"] = factors * EventFields(events).scalar("weight")
    for name in {"weight_coefficients", SEAL} & set(events.fields):
        record = events[name]
        scaled = ("weight", "sm") if name == SEAL else record.fields
        new[name] = ak.zip(
            {n: record[n] * factors if n in scaled else record[n] for n in record.fields}
        )
    return with_fields(events, new)
