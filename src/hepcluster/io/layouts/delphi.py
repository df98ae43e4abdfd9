"""DELPHI NanoAOD, in the spellings of both lines of its converter."""

from dataclasses import dataclass

import numpy as np

from hepcluster._support.arrays import Bools, Ints
from hepcluster.errors import InputError
from hepcluster.io.branches.entries import Entries
from hepcluster.io.branches.names import Names
from hepcluster.io.branches.options import Options
from hepcluster.io.formats.containers import Container
from hepcluster.io.layouts.candidates import Particles
from hepcluster.io.layouts.history import Generated, History
from hepcluster.io.layouts.particle_lists import (
    PREVIEW,
    Collection,
    candidates,
    mapped_scalars,
    momentum_branches,
    offers_nothing_else,
)
from hepcluster.io.layouts.reader import Converted
from hepcluster.io.layouts.truth import Record

_STANDARD_MUON = 0b100
_STANDARD_ELECTRON = 4
_DOCUMENTATION_LINE = 21
_BOSONS = (23, 24)


@dataclass(frozen=True)
class Delphi:
    particles: dict[str, str]
    generated: dict[str, str] | None
    scalars: dict[str, str]
    name: str = "DELPHI NanoAOD"

    def convert(self, entries: Entries, options: Options) -> Converted:
        parts = Collection(entries, "Part_charge")
        charge = parts.floats("Part_charge")
        muon = _tags(parts, "Muid_tag", "Muid_partIdx", "Part_muidIdx") & _STANDARD_MUON != 0
        electron_tag = entries.names.find("Elid_tag", "Elec_tag") or "Elid_tag"
        electron = _tags(parts, electron_tag, "Elid_partIdx", "Part_elidIdx") >= _STANDARD_ELECTRON
        flavour = np.where(muon, 13, np.where(electron, 11, 0))
        momenta = parts.momenta(self.particles, options)
        particles = Particles(entries.size, parts.event, momenta, charge, flavour)
        unlocked: Bools = parts.ints("Part_lock") == 0
        scalars = {name: entries.checked(source) for name, source in self.scalars.items()}
        truth = _truth(entries, self.generated, options) if self.generated else None
        return candidates(entries, options, particles[unlocked], truth, scalars)


def _tags(parts: Collection, tag: str, owner: str, has_row: str) -> Ints:
    """Each particle's tag, or 0."""
    if parts.entries.names.find(owner) or not parts.entries.names.find(has_row):
        positions, rows = parts.pointed_at(owner), Collection(parts.entries, owner)
    else:
        # In the older line, row k belongs to the k-th particle whose index is not -1.
        positions = parts.rows_of(tag, parts.ints(has_row) != -1)
        rows = Collection(parts.entries, tag)
    tags = np.zeros(len(parts.event), np.int64)
    tags[positions] = np.maximum(rows.ints(tag), 0)
    return tags


def _truth(
    entries: Entries, branches: dict[str, str], options: Options
) -> tuple[History, Generated]:
    """By the links to the mothers, or else by the documentation lines."""
    lines = Collection(entries, "GenPart_pdgId")
    pdgid = lines.ints("GenPart_pdgId")
    record = Record(entries.size, lines.event, lines.momenta(branches, options), pdgid)
    history = History(record, *_links(lines))
    documented = lines.ints("GenPart_status") == _DOCUMENTATION_LINE
    hard = documented & ~np.isin(abs(pdgid), _BOSONS) & ~_incoming(record, documented)
    return history, history.hard_process().otherwise(history.judge(hard))


def _links(lines: Collection) -> tuple[Ints, Ints]:
    """The positions of each mother and her daughter. Comment lines keep other numbers there."""
    if not lines.entries.names.find("GenPart_parentIdx"):
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    parent, first = lines.ints("GenPart_parentIdx"), lines.first[lines.event]
    # The first line has no mother, which is -1 if the links count from 0, and 0 if from 1.
    index = parent - (parent[first] == 0)
    linked = (index >= 0) & (index < lines.counts[lines.event])
    return (first + index)[linked], np.flatnonzero(linked)


def _incoming(record: Record, documented: Bools) -> Bools:
    """The pairs of e- and e+ that the documentation lines start with."""
    ahead = record.count_so_far(documented & ~np.isin(abs(record.pdgid), (0, 11, 22))) == 0
    sides = [documented & ahead & (record.pdgid == pdgid) for pdgid in (11, -11)]
    return record.first_pairs(*sides)


def delphi_reader(container: Container, options: Options) -> Delphi | None:
    """The reader, if the file has this layout."""
    names = Names(container.branches, container.path)
    particles = momentum_branches(names, "Part_fourMomentum", "Part_vector")
    if particles is None and names.find("Part_lock") and names.find("Event_cmEnergy"):
        particles = momentum_branches(names, "Part")
        if particles and not names.find("Muid_tag"):
            if offers_nothing_else(names, options):
                raise InputError(
                    f"{container.path}: this is an early DELPHI NanoAOD, which does not say which "
                    "particles are electrons and muons (Muid_tag, Elid_tag). Convert the DST "
                    "again, with a current delphi-nanoaod."
                )
            return None
    if particles is None:
        return None
    scalars = mapped_scalars(names, options, Delphi.name)
    if "sqrt_s" not in scalars and (options.sqrt_s is None or names.find("Event_cmEnergy")):
        # The energy varies from event to event, and categories need the nominal one.
        scalars["sqrt_s"] = f"round(`{names.require('Event_cmEnergy', 'for `sqrt_s`')}`)"
    generated = momentum_branches(names, "GenPart_vector", "GenPart_fourMomentum", "GenPart")
    preview = Entries(container, 0, min(container.entries, PREVIEW))
    if generated and not preview.length("GenPart_pdgId").any():
        generated = None
    return Delphi(particles, generated, scalars)
