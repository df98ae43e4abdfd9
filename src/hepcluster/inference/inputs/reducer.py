"""From events to their variables and weights by category, with the checks of each chunk."""

import zlib
from collections import Counter
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from hepcluster._support.arrays import Floats, Ints
from hepcluster._support.attachment import Seal
from hepcluster._support.event_arrays import Column, columns_of, parts_of
from hepcluster._support.field_names import (
    ANGLES,
    BEYOND_LEP,
    COUPLINGS,
    GENERAL_COUPLINGS,
    GENERAL_VERTEX,
    SLOPES,
)
from hepcluster.binning.sketch import content_hash
from hepcluster.errors import InputError
from hepcluster.inference.inputs.beams import polarisations, require_reweighted
from hepcluster.inference.inputs.categories import (
    BEAMS,
    ENERGY,
    FLAVOUR,
    energies,
    label,
    positions,
    runs,
    split,
)
from hepcluster.inference.inputs.columns import column, in_sentence, numbers
from hepcluster.inference.inputs.couplings import CouplingModel
from hepcluster.inference.inputs.luminosity import Checked, by_energy
from hepcluster.inference.inputs.reduction import (
    Block,
    Blocks,
    Component,
    Key,
    Tally,
    content_of,
    merged,
)
from hepcluster.inference.inputs.repeats import windows_of
from hepcluster.inference.inputs.run_luminosity import by_run, key_for
from hepcluster.inference.inputs.staleness import freshness
from hepcluster.inference.inputs.symptoms import Symptoms
from hepcluster.inference.inputs.terms import Terms
from hepcluster.polynomial.algebra import term_count
from hepcluster.polynomial.records import CONSTANT, couplings_of

# So many terms of their weights tell apart events that are measured alike.
_TELLING_TERMS = 4

NO_DEPENDENCE = (
    "has no weight_coefficients that depend on the fitted couplings. A signal needs its true "
    "fermions (true_lepton, ...) and hc.attach_coefficients, or a record from "
    "hc.coefficients_from_weights."
)


class Reduced(NamedTuple):
    """Events in memory. `lots` are a random number for each, by which folds are cut."""

    blocks: Blocks
    tally: Tally
    lots: dict[Key, Ints]

    @classmethod
    def joined(cls, parts: list["Reduced"]) -> "Reduced":
        keys = {key for part in parts for key in part.lots}
        if len(parts) == 1:
            return parts[0]
        return cls(
            merged([part.blocks for part in parts]),
            reduce(add, (part.tally for part in parts), Tally()),
            {key: np.concatenate([p.lots[key] for p in parts if key in p.lots]) for key in keys},
        )


class Slope(NamedTuple):
    """A relative `change` in the polarisation of one `beam`: 0 for electrons, 1 for positrons."""

    beam: int
    change: float


@dataclass(frozen=True)
class Table:
    """Checked events that are not yet copied. `rows` are the positions of each part's events.

    `facts` has the totals that need no copy, and `scale` the factors on `weights`. A `shift` adds
    other terms to those, each event's times a number.
    """

    rows: dict[Key, Ints]
    variables: Terms
    weights: Terms
    scale: Floats
    facts: Tally
    shift: tuple[Terms, Floats] | None = None

    @property
    def bytes_per_event(self) -> int:
        return 8 * (self.variables.size + self.weights.size)

    def block(self, rows: Ints) -> Block:
        scale = self.scale[rows] if self.scale.ndim else np.full(len(rows), self.scale)
        weights = self.weights.take(rows, scale)
        if self.shift:
            weights += self.shift[0].take(rows, scale * self.shift[1][rows])
        return Block(self.variables.take(rows), weights)

    def tally(self, blocks: Blocks) -> Tally:
        contents = {key: content_of(block, self.weights.rows) for key, block in blocks.items()}
        return Tally.of(blocks, contents=Counter(contents))

    def reduced(self, with_lots: bool) -> Reduced:
        blocks = {key: self.block(rows) for key, rows in self.rows.items()}
        tally = self.tally(blocks) + self.facts
        if not with_lots:
            return Reduced(blocks, tally, {})
        lots = self._lots()
        return Reduced(blocks, tally, {key: lots[rows] for key, rows in self.rows.items()})

    def _lots(self) -> Ints:
        """They follow from an event's weights if those tell events apart.

        A sample whose measurements are varied is then cut into the same parts as the nominal one.
        """
        everything = np.arange(sum(map(len, self.rows.values())))
        hashes = content_hash(self.weights.take(everything)) >> 20
        if len(np.unique(hashes)) > 0.5 * len(hashes) > 50:
            return hashes
        return np.random.default_rng(0).permutation(len(hashes))


@dataclass(frozen=True)
class Reducer:
    """Reduces the events of one `process`, which messages call `what`.

    Weights become expected events: they include the field or slope `factor`, and the luminosity
    unless that goes by another field than the energy and the beams. Without `variables`, events are
    binned in their `reco_coefficients`. Without `categories`, they are split by flavour, energy and
    polarisation if they have those. `linear` drops the weights' terms of second order.
    """

    model: CouplingModel
    variables: tuple[str, ...] | None
    categories: tuple[str, ...] | None
    luminosity: Checked
    component: Component = "data"
    what: str = "The data"
    factor: str | Slope | None = None
    process: str = ""
    linear: bool = False
    with_lots: bool = False

    @property
    def bytes_per_event(self) -> int:
        terms = term_count(len(self.model.fitted))
        variables = terms if self.variables is None else len(self.variables)
        return 8 * (variables + (1 if self.component == "data" else terms))

    def __call__(self, events: ak.Array) -> Reduced:
        return Reduced.joined([table.reduced(self.with_lots) for table in self.tables(events)])

    def tables(self, events: ak.Array) -> list[Table]:
        """One for each kind of record among the events."""
        split_by = self.categories
        if split_by is None:
            split_by = (*(name for name in (FLAVOUR, ENERGY) if name in events.fields), BEAMS)
        return [self._table(part, split_by) for part in parts_of(events) if len(part)]

    def _table(self, events: ak.Array, split_by: tuple[str, ...]) -> Table:
        is_data, variables = self.component == "data", self._variables(events)
        categories, index = split(events, split_by, self.what)
        keys = [Key(self.component, category, self.process) for category in categories]
        if self.component == "signal" and "is_signal" in events.fields:
            index = index + len(keys) * (numbers(events, "is_signal", self.what) == 0)
            keys += [Key("background", category, self.process) for category in categories]
        found = zip(keys, positions(index, len(keys)), strict=True)
        rows = {key: chosen for key, chosen in found if len(chosen)}
        weights, couplings = self._weights(events)
        attached = self.variables is None or any(name in ANGLES for name in self.variables)
        factors, notes, seal = freshness(events, self.what, measured=attached, weighted=not is_data)
        scale = np.array(1.0) if is_data else self._scale(events)

        labels = np.array([zlib.crc32(repr(label(key.category)).encode()) for key in keys])
        leading = weights.columns[:_TELLING_TERMS]
        windows = windows_of(events, self.variables or (), Column(labels, index), leading)
        facts = Tally(
            split_by=split_by,
            digests=self._digests(events, variables, rows) if is_data else Counter(),
            couplings=frozenset(couplings),
            terms=frozenset(weights.rows.tolist()),
            symptoms=Symptoms.of(events, windows, notes, is_data),
            vertices=self._vertices(events, couplings),
            **self._bookkeeping(events),
            **(self._settings(events, seal) if attached else {}),
        )
        scale = scale if factors is None else scale * factors
        return Table(rows, variables, weights, scale, facts, self._shift(events))

    def _vertices(self, events: ak.Array, couplings: list[str]) -> frozenset[str]:
        """What the records that are used mean by their couplings, as far as that shows."""
        if self.variables is not None and self.component != "signal":
            return frozenset()
        if GENERAL_VERTEX in events.fields:
            marks = _occurring(column(events, GENERAL_VERTEX, self.what))
            return frozenset("general" if mark else "lep" for mark in marks)
        if set(couplings) & set(BEYOND_LEP):
            return frozenset({"unconstrained"})
        return frozenset({"lep"} if "reco_settings" in events.fields else ())

    def _shift(self, events: ak.Array) -> tuple[Terms, Floats] | None:
        if not isinstance(self.factor, Slope):
            return None
        beam, name = self.factor.beam, SLOPES[self.factor.beam]
        if not any(beams[beam] for beams in polarisations(events, self.what)[0]):
            return None
        if name not in events.fields or "weight_coefficients" not in events.fields:
            raise InputError(
                f"{self.what} has no {name}, which polarisation_error needs and "
                "hc.attach_coefficients gives to W pairs. For another process, give samples of "
                "varied beams to hc.Shape."
            )
        terms = Terms.of_record(columns_of(events, name), self.model, name, self.what, self.linear)
        return terms, self.factor.change * numbers(
            events, f"weight_coefficients.{CONSTANT}", self.what
        )

    def _digests(self, events: ak.Array, variables: Terms, rows: dict[Key, Ints]) -> Counter[Key]:
        """There are none for data in a few discrete values, which can agree by chance."""
        if "reco_coefficients" in events.fields:
            record = columns_of(events, "reco_coefficients")
            first = CouplingModel(tuple(sorted(couplings_of(record))[:1]), {}, {})
            variables = Terms.of_record(record, first, "reco_coefficients", self.what)
        hashes = content_hash(variables.take(np.arange(len(events)))) >> 30
        if not len(np.unique(hashes)) > 0.75 * len(hashes) > 3:
            return Counter()
        return Counter({key: int(hashes[chosen].sum()) for key, chosen in rows.items()})

    def _variables(self, events: ak.Array) -> Terms:
        if self.variables is not None:
            return Terms.plain([numbers(events, name, self.what) for name in self.variables])
        if "reco_coefficients" not in events.fields:
            raise InputError(
                f"{self.what} has no reco_coefficients. Pass the events through "
                "hc.attach_coefficients, or bin in other fields, as in hc.Cluster(variables=[...])."
            )
        # These place an event, so they must be one function of it in every sample.
        record = columns_of(events, "reco_coefficients")
        what = f"reco_coefficients of {in_sentence(self.what)}"
        self.model.require_stored(couplings_of(record), what)
        return Terms.of_record(record, self.model, "reco_coefficients", self.what)

    def _weights(self, events: ak.Array) -> tuple[Terms, list[str]]:
        """The weights in pb, and the couplings that their record names."""
        if self.component == "data":
            return Terms.plain([np.ones(len(events))]), []
        fields, name = events.fields, "weight_coefficients"
        if record := columns_of(events, name) if name in fields else {}:
            terms = Terms.of_record(record, self.model, name, self.what, self.linear)
            self._require_attached(events, couplings_of(record))
            return terms, couplings_of(record)
        if name in fields:
            raise InputError(
                f"{self.what}: {name} must be a record with the terms {CONSTANT!r}, 'a', 'a__a', "
                "..., as hc.coefficients_from_weights gives."
            )
        if "weight" not in fields:
            raise InputError(
                f"{self.what} has no weights. Name the branch that holds them in pb, or read the "
                "files with a cross section and the number of generated events."
            )
        if self.component == "signal" and "true_lepton" in fields:
            raise InputError(f"{self.what} {NO_DEPENDENCE}")
        size = term_count(len(self.model.fitted))
        return Terms.plain([numbers(events, "weight", self.what)], size), []

    def _require_attached(self, events: ak.Array, stored: list[str]) -> None:
        """W pairs are not flat in a coupling of their vertex whose terms were left out."""
        if self.component != "signal" or "true_coefficients" not in events.fields:
            return
        whole = GENERAL_COUPLINGS if GENERAL_VERTEX in events.fields else COUPLINGS
        if "reco_settings" not in events.fields or not set(stored) <= set(whole):
            return
        used = {*self.model.fitted, *(name for name, x in self.model.fixed.items() if x)}
        for name, factors in self.model.parameters_of(whole).items():
            if name not in stored and used & factors.keys():
                raise InputError(
                    f"{self.what} has events without the terms of {name}. Attach all samples with "
                    "that among their `couplings`."
                )

    def _scale(self, events: ak.Array) -> Floats:
        scale = np.array(1.0 if isinstance(self.luminosity, dict) else self.luminosity)
        require_reweighted(events, self.what)
        if by_beams := by_run(self.luminosity):
            own, position = runs(events, self.what)
            scale = np.array([by_beams.get(key_for(x, by_beams), 1.0) for x in own]).take(position)
        elif ENERGY in events.fields and (table := by_energy(self.luminosity)):
            found, position = energies(events, self.what)
            scale = np.array([table.get(energy, 1.0) for energy in found]).take(position)
        if isinstance(self.factor, str):
            scale = scale * numbers(events, self.factor, self.what)
        return scale

    def _settings(self, events: ak.Array, seal: Seal | None) -> dict[str, Any]:
        """Checksums of all options, and of those on which the angles depend (0 if unknown)."""
        if "reco_settings" not in events.fields:
            return {}
        return {
            "settings": _occurring(column(events, "reco_settings", self.what)),
            "angles": frozenset({0}) if seal is None else _occurring(seal["angles"]),
        }

    def _bookkeeping(self, events: ak.Array) -> dict[str, Any]:
        fields, what = events.fields, self.what
        found: dict[str, Any] = {"runs": frozenset(runs(events, what)[0])}
        if "kinematic_fit_ok" in fields:
            fitted = np.count_nonzero(column(events, "kinematic_fit_ok", what))
            found["failed_kinematics"] = len(events) - int(fitted)
        if ENERGY not in fields:
            found["without_energy"] = len(events)
        return found


def _occurring(checksums: np.ndarray[Any, Any]) -> frozenset[int]:
    alike = (checksums == checksums[0]).all()
    return frozenset(map(int, checksums[:1] if alike else np.unique(checksums)))
