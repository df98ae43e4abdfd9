"""The beams and the hard process of an event, found by following its generator record.

Status codes differ between generators, but the shape of a record does not. The beams radiate until
an electron turns into something else than electrons and photons. What leaves that vertex, with each
W and Z replaced by its products, is the hard process; showers and decays come after it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hepcluster._support.arrays import Bools, Floats, Ints
from hepcluster.io import schema
from hepcluster.io.layouts.truth import Record, charge_in_thirds, four_fermions

_ELECTRON, _GLUON, _PHOTON = 11, 21, 22
_BOSONS = (23, 24)
# The largest id of a quark, lepton or boson.
_ELEMENTARY = 37
# Comment lines, and Pythia 8's line for the event as a whole.
_NO_PARTICLE = (0, 90)
# Pythia 6's clusters, strings and showering systems.
_SYSTEMS = (91, 92, 93, 94)
# The largest angle of a beam to the z axis in radians, well above any crossing angle.
_BEAM_ANGLE = 0.05
# A hard process with more particles, or more of the beams' energy, counts some of them twice.
_MOST_PARTICLES, _MOST_ENERGY = 6, 1.05


@dataclass(frozen=True)
class Generated:
    """The true columns, and the events in whose record the hard process was found."""

    columns: schema.Columns
    understood: Bools

    def otherwise(self, other: "Generated") -> "Generated":
        """With the signal that only another reading of the record has found."""
        own = self.columns["is_signal"]
        columns = {name: np.where(own, x, other.columns[name]) for name, x in self.columns.items()}
        return Generated(columns, self.understood | other.understood)


class History:
    """A record with its links, each from the position of a `mother` to that of a `daughter`.

    Only the lines that are `generated` count. `called_beam` marks those that a status calls beams.
    """

    def __init__(
        self,
        record: Record,
        mother: Ints,
        daughter: Ints,
        generated: Bools | bool = True,
        called_beam: Bools | bool = False,
    ) -> None:
        self.record, self.kind = record, abs(record.pdgid)
        self.listed = generated & ~np.isin(self.kind, _NO_PARTICLE)
        linked = self.listed[mother] & self.listed[daughter] & (mother != daughter)
        self.mother, self.daughter = mother[linked], daughter[linked]
        self.orphan = self.listed & ~self._daughters_of(self.listed)
        self.radiation = np.isin(self.kind, (_ELECTRON, _PHOTON))
        self.matter = self.listed & ~self.radiation & ~np.isin(self.kind, _SYSTEMS)
        px, py, pz, _ = record.momentum
        along_z = np.hypot(px, py) <= _BEAM_ANGLE * abs(pz)
        ahead = record.count_so_far(self.matter) == 0
        sources = self.orphan & self.radiation & along_z
        # Beams further down may belong to an overlaid event, and count only if none are ahead.
        none_ahead = record.count(sources & ahead & (self.kind == _ELECTRON)) == 0
        self.sources = sources & (ahead | (called_beam & none_ahead[record.event]))

    def _daughters_of(self, mothers: Bools) -> Bools:
        return np.bincount(self.daughter[mothers[self.mother]], minlength=len(mothers)) > 0

    def _mothers_of(self, daughters: Bools) -> Bools:
        return np.bincount(self.mother[daughters[self.daughter]], minlength=len(daughters)) > 0

    def _descend(self, start: Bools, passing: Bools, among: Bools) -> Bools:
        """`start`, and the lines `among` its descendants that `passing` lines lead to."""
        reached = newest = start
        while newest.any():
            newest = self._daughters_of(newest & passing) & among & ~reached
            reached = reached | newest
        return reached

    @cached_property
    def _incoming(self) -> list[Bools]:
        """The e- and the e+ that come from nowhere in pairs. A single one may be outgoing."""
        sides = [self.sources & (self.record.pdgid == pdgid) for pdgid in (_ELECTRON, -_ELECTRON)]
        paired = self.record.first_pairs(*sides)
        return [side & paired for side in sides]

    @cached_property
    def beams(self) -> Floats:
        """The momenta of e- and e+, with shape (2, 4, events). NaN where the record lacks them."""
        record = self.record
        beams = np.full((2, 4, record.events), np.nan)
        for beam, side in zip(beams, self._incoming, strict=True):
            first = side & (record.count_so_far(side) == 1)
            beam[:, record.event[first]] = record.momentum[:, first]
        return np.where(beams[0, 2] * beams[1, 2] < 0, beams, np.nan)

    def reversed_beams(self, assumed: bool) -> Bools | None:
        """The events whose beam electron runs along -z, if any event shows its beams."""
        pz = self.beams[0, 2]
        return None if np.isnan(pz).all() else np.where(np.isnan(pz), assumed, pz < 0)

    def hard_process(self) -> Generated:
        record, kind = self.record, self.kind
        collides = self._mothers_of(self.matter)
        initial = self._descend(self.sources, ~collides, self.radiation)
        of_electrons, of_photons = (
            self._daughters_of(initial & collides & (kind == which))
            for which in (_ELECTRON, _PHOTON)
        )
        # Pythia 6 and the programs that feed it may give what leaves the collision no mother.
        unlinked = self.orphan & (kind <= _ELEMENTARY) & ~np.logical_or(*self._incoming)
        leaving = np.zeros(len(kind), bool)
        for lines in (of_electrons, unlinked & (kind != _PHOTON), of_photons):
            leaving |= lines & (record.count(leaving) == 0)[record.event]

        # A boson that has decayed may also lead to a copy of itself, with copies of its products.
        boson = np.isin(kind, _BOSONS)
        decayed = self._mothers_of(~boson & (kind != _PHOTON))
        bosons = self._descend(leaving & boson, ~decayed, boson)
        found = self.judge((leaving | self._daughters_of(bosons)) & ~boson)
        # With a photon coming in, an electron leaves elsewhere. Such events are never signal.
        with_photon = record.count(leaving & of_photons) > 0
        only_radiation = (record.count(self.matter) == 0) & (record.count(self.listed) >= 4)
        return Generated(found.columns, found.understood | with_photon | only_radiation)

    def judge(self, hard: Bools) -> Generated:
        """The truth if these lines leave the collision, and whether they can be all that do."""
        record, kind = self.record, self.kind
        hard = hard & self.listed & (kind != _PHOTON)
        columns = four_fermions(record, hard)
        event, size = record.event[hard], record.count(hard)
        charge = np.bincount(event, charge_in_thirds(record.pdgid[hard]), record.events)
        energy = np.bincount(event, record.momentum[3, hard], record.events)
        complete = (size >= 2) & (size <= _MOST_PARTICLES) & (charge == 0)
        complete &= ~(energy > _MOST_ENERGY * self.beams[:, 3].sum(axis=0))
        complete &= record.count(hard & (kind > _ELEMENTARY)) == 0
        if (gluons := hard & (kind == _GLUON)).any():
            # l nu q q' g is no background, yet it has no four fermions that balance.
            complete &= ~four_fermions(record, hard & ~gluons)["is_signal"]
        return Generated(columns, complete | columns["is_signal"])
