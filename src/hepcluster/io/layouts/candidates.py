"""The selection at work: lists of reconstructed particles to one candidate in each event."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import awkward as ak
import numpy as np

from hepcluster._support.arrays import Bools, Floats, Ints
from hepcluster._support.checks import import_extra
from hepcluster._support.field_names import MEASURED
from hepcluster.io import schema
from hepcluster.io.branches.selection import SelectionCuts


@dataclass(frozen=True)
class Particles:
    """The particles of `events` events, one after another. `event` says whose each one is."""

    events: int
    event: Ints
    momentum: Floats  # (px, py, pz, E) in GeV, with shape (4, particles).
    charge: Floats
    flavour: Ints  # 11 or 13 for an identified electron or muon, otherwise 0.

    def __getitem__(self, kept: Bools) -> "Particles":
        parts = self.event[kept], self.momentum[:, kept], self.charge[kept], self.flavour[kept]
        return Particles(self.events, *parts)

    def count(self, which: Bools | slice = slice(None)) -> Ints:
        return np.bincount(self.event[which], minlength=self.events)


def _size(p: Floats) -> Floats:
    return np.asarray(np.sqrt((p[:3] ** 2).sum(axis=0)))


def _mass(p: Floats) -> Floats:
    return np.asarray(np.sqrt(np.maximum(p[3] ** 2 - _size(p) ** 2, 0)))


def _central(p: Floats, cos_theta: float) -> Bools:
    return np.asarray(abs(p[2]) <= cos_theta * _size(p))


def _within(p: Floats, q: Floats, degrees: float) -> Bools:
    cosine = np.cos(np.radians(degrees))
    return np.asarray((p[:3] * q[:3]).sum(axis=0) > cosine * _size(p) * _size(q))


def _sums(group: Ints, values: Floats, groups: int) -> Floats:
    return np.array([np.bincount(group, row, groups) for row in values], np.float64)


@cache
def _fastjet() -> Any:
    fastjet = import_extra("fastjet", "jets", "Clustering particles into jets")
    # The banner would land on standard output, in the middle of results. The docs give the credit.
    fastjet._swig.ClusterSequence.set_fastjet_banner_stream(None)
    return fastjet


def durham(particles: Particles, jets: int) -> Ints:
    """For each particle, which of exactly `jets` jets it is in. No event may have fewer."""
    fastjet = _fastjet()
    labels = np.zeros(len(particles.event), np.int64)
    if not len(labels):
        return labels
    counts = particles.count()
    counts = counts[counts > 0]
    lists = ak.unflatten(schema.momenta(*np.ascontiguousarray(particles.momentum)), counts)
    # `JetDefinition` itself insists on a radius, which the Durham algorithm does not have.
    definition = fastjet.JetDefinitionNoCast(fastjet.ee_kt_algorithm)
    members = fastjet.ClusterSequence(lists, definition).exclusive_jets_constituent_index(jets)
    position = ak.to_numpy(ak.ravel(members)) + np.repeat(np.cumsum(counts) - counts, counts)
    sizes = ak.to_numpy(ak.ravel(ak.num(members, axis=2)))
    labels[position] = np.repeat(np.arange(len(sizes)) % jets, sizes)
    return labels


def _isolated_lepton(particles: Particles, cuts: SelectionCuts) -> Bools:
    """Marks at most one particle in each event."""
    p, event = particles.momentum, particles.event
    passes = (particles.flavour != 0) & (abs(particles.charge) == 1)
    passes &= (p[3] >= cuts.min_lepton_energy) & _central(p, cuts.max_lepton_cos_theta)
    leptons = np.flatnonzero(passes)
    # Pair each lepton with every particle of its event.
    counts = particles.count()
    sizes, firsts = counts[event[leptons]], (np.cumsum(counts) - counts)[event[leptons]]
    owner = np.repeat(np.arange(len(leptons)), sizes)
    other = np.arange(len(owner)) + (firsts - (np.cumsum(sizes) - sizes))[owner]
    near = _within(p[:, leptons[owner]], p[:, other], cuts.isolation_angle)
    cone = np.bincount(owner, p[3, other] * (near & (other != leptons[owner])), len(leptons))
    leptons = leptons[cone <= cuts.max_isolation * p[3, leptons]]
    by_energy = leptons[np.argsort(-p[3, leptons], kind="stable")]
    chosen = np.zeros(len(event), bool)
    chosen[by_energy[np.unique(event[by_energy], return_index=True)[1]]] = True
    return chosen


def _tau_jet(particles: Particles, cuts: SelectionCuts) -> Bools:
    """Marks the particles of at most one of three jets in each event."""
    events, label = particles.events, durham(particles, 3)
    rows = np.vstack([particles.momentum, particles.charge, particles.charge != 0])
    sums = _sums(3 * particles.event + label, rows, 3 * events).reshape(6, events, 3)
    jets, charge, tracks = sums[:4], sums[4], sums[5]
    passes = (abs(charge) == 1) & (tracks <= cuts.max_tau_tracks)
    passes &= (jets[3] >= cuts.min_tau_energy) & (_mass(jets) <= cuts.max_tau_mass)
    passes &= _central(jets, cuts.max_lepton_cos_theta)
    for shift in (1, 2):
        passes &= ~_within(jets, np.roll(jets, shift, axis=2), cuts.min_tau_angle)
    best = np.where(passes.any(axis=1), np.where(passes, _mass(jets), np.inf).argmin(axis=1), -1)
    return np.asarray(label == best[particles.event])


def select(particles: Particles, cuts: SelectionCuts) -> tuple[schema.Columns, dict[str, Bools]]:
    """The measured columns of every event, and for each step the events that have passed it."""
    events, steps = particles.events, {}
    # Three particles are the fewest that make a lepton and two jets.
    passed = (particles.count(particles.charge != 0) >= cuts.min_tracks) & (particles.count() >= 3)
    steps["tracks"] = passed
    particles = particles[passed[particles.event]]

    in_lepton = _isolated_lepton(particles, cuts)
    flavour = np.full(events, 15)
    flavour[particles.event[in_lepton]] = particles.flavour[in_lepton]
    without = (flavour == 15)[particles.event]
    in_lepton[without] = _tau_jet(particles[without], cuts)
    own = particles[in_lepton]
    lepton = _sums(own.event, own.momentum, events)
    charge = np.bincount(own.event, own.charge, events)
    steps["isolated lepton or tau jet"] = passed = passed & (own.count() > 0)

    rest = particles[~in_lepton & passed[particles.event]]
    group = 2 * rest.event + durham(rest, 2)
    jets = _sums(group, rest.momentum, 2 * events).reshape(4, events, 2)
    members = np.bincount(group, minlength=2 * events).reshape(events, 2)
    good = (jets[3] >= cuts.min_jet_energy) & (members >= cuts.min_jet_particles)
    steps["two jets"] = passed = passed & good.all(axis=1)
    mass = _mass(jets.sum(axis=2))
    in_window = (cuts.min_dijet_mass <= mass) & (mass <= cuts.max_dijet_mass)
    steps["mass of the jets"] = passed = passed & in_window

    visible = lepton + jets.sum(axis=2)
    missing = _size(visible) >= cuts.min_missing_momentum
    steps["missing momentum"] = passed & missing & _central(visible, cuts.max_missing_cos_theta)

    ordered = np.where((jets[3, :, 0] >= jets[3, :, 1])[:, np.newaxis], jets, jets[..., ::-1])
    columns: schema.Columns = {}
    for name, p in zip(MEASURED, (lepton, ordered[..., 0], ordered[..., 1]), strict=True):
        columns.update(zip(schema.parts_of(name), p, strict=True))
    return {**columns, "lepton_pdgid": -charge * flavour.astype(np.float64)}, steps
