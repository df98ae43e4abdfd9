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

    def last(self, which: Bools) -> Ints:
        """The position of each event's last such particle, or -1."""
        position = np.full(self.events, -1)
        np.maximum.at(position, self.event[which], np.flatnonzero(which))
        return position

    def reversed_beams(self, beam: Bools) -> Bools:
        """The events whose beam electron runs along -z."""
        return self.count(beam & (self.pdgid == 11) & (self.momentum[2] < 0)) > 0


def four_fermions(record: Record, hard: Bools, *, with_beams: bool = False) -> schema.Columns:
    """The true columns and `is_signal`, given which particles leave the hard process.

    Signal is one charged lepton, its neutrino, a quark and an antiquark with no charge in total,
    and nothing else but photons. `with_beams` allows pairs of e+ and e- ahead of these four.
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

    others = record.count(hard) - 4
    if with_beams:
        ahead = hard & (np.arange(len(pdgid)) < four.min(axis=0)[record.event])
        pairs = np.minimum(
            record.count(ahead & (pdgid == 11)), record.count(ahead & (pdgid == -11))
        )
        others -= 2 * pairs
    thirds = [np.sign(ids[q]) * np.where(ids[q] % 2 == 0, 2, -1) for q in (quark, antiquark)]
    neutral = thirds[0] + thirds[1] == 3 * np.sign(ids[lepton])
    signal = (four >= 0).all(axis=0) & (others == 0) & neutral

    momenta = np.hstack([record.momentum, np.zeros((4, 1))])
    columns: schema.Columns = {}
    for name, position in zip(TRUTH, np.where(signal, four, -1), strict=True):
        columns.update(zip(schema.parts_of(name), momenta[:, position], strict=True))
    true_id = np.where(signal, ids[lepton], 0).astype(np.float64)
    return {**columns, "true_lepton_pdgid": true_id, "is_signal": signal}
