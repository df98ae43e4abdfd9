"""The four true fermions of l nu q q', found in a generator's record."""

from dataclasses import dataclass

import numpy as np

from hepcluster._support.arrays import Bools, Floats, Ints
from hepcluster._support.field_names import TRUTH
from hepcluster.io import schema


@dataclass(frozen=True)
class Record:
    """The generated particles of `events` events, one after another, as in `Particles`."""

    events: int
    event: Ints
    momentum: Floats
    pdgid: Ints

    def count(self, which: Bools) -> Ints:
        return np.bincount(self.event[which], minlength=self.events)

    def count_so_far(self, which: Bools) -> Ints:
        """For each particle, the number of such ones in its event up to and including itself."""
        counts = self.count(which)
        return np.asarray(np.cumsum(which) - (np.cumsum(counts) - counts)[self.event])

    def first_pairs(self, one: Bools, other: Bools) -> Bools:
        """The first particles of both kinds, as many in each event as it has of the rarer."""
        pairs = np.minimum(self.count(one), self.count(other))[self.event]
        return np.asarray(
            (one & (self.count_so_far(one) <= pairs))
            | (other & (self.count_so_far(other) <= pairs))
        )

    def last(self, which: Bools) -> Ints:
        """The position of each event's last such particle, or -1."""
        position = np.full(self.events, -1)
        np.maximum.at(position, self.event[which], np.flatnonzero(which))
        return position

    def reversed_beams(self, beam: Bools) -> Bools:
        """The events whose beam electron runs along -z."""
        return self.count(beam & (self.pdgid == 11) & (self.momentum[2] < 0)) > 0


def charge_in_thirds(pdgid: Ints) -> Ints:
    """Three times the charge of quarks and leptons, and 0 for all else."""
    kind = abs(pdgid)
    kinds = [np.isin(kind, group) for group in ((2, 4, 6), (1, 3, 5), (11, 13, 15))]
    return np.asarray(np.sign(pdgid) * np.select(kinds, [2, -1, -3]))


def four_fermions(record: Record, hard: Bools) -> schema.Columns:
    """The true columns and `is_signal`, given which particles leave the hard process.

    Signal is one charged lepton, its neutrino, a quark and an antiquark with no charge in total,
    and nothing else but photons.
    """
    pdgid, kind = record.pdgid, abs(record.pdgid)
    hard = hard & (kind != 22)
    ids = np.append(pdgid, 0)  # Position -1 is "no such particle".
    neutrino = record.last(hard & np.isin(kind, (12, 14, 16)))
    partner = -(ids[neutrino] - np.sign(ids[neutrino]))
    lepton = record.last(hard & (pdgid == partner[record.event]))
    quark = record.last(hard & (pdgid > 0) & (kind <= 5))
    antiquark = record.last(hard & (pdgid < 0) & (kind <= 5))
    four = np.array([lepton, neutrino, quark, antiquark])

    neutral = charge_in_thirds(ids[four]).sum(axis=0) == 0
    signal = (four >= 0).all(axis=0) & (record.count(hard) == 4) & neutral

    momenta = np.hstack([record.momentum, np.zeros((4, 1))])
    columns: schema.Columns = {}
    for name, position in zip(TRUTH, np.where(signal, four, -1), strict=True):
        columns.update(zip(schema.parts_of(name), momenta[:, position], strict=True))
    true_id = np.where(signal, ids[lepton], 0).astype(np.float64)
    return {**columns, "true_lepton_pdgid": true_id, "is_signal": signal}
