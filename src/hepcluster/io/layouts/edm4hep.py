"""EDM4hep, in its old and new spellings."""

from dataclasses import dataclass

import numpy as np

from hepcluster._support.arrays import Bools
from hepcluster.errors import InputError
from hepcluster.io.branches.entries import Entries
from hepcluster.io.branches.expressions import quoted
from hepcluster.io.branches.names import Names
from hepcluster.io.branches.options import Options
from hepcluster.io.formats.containers import Container
from hepcluster.io.layouts.candidates import Particles
from hepcluster.io.layouts.particle_lists import (
    PREVIEW,
    Collection,
    Generated,
    candidates,
    mapped_scalars,
    momentum_branches,
)
from hepcluster.io.layouts.reader import Converted
from hepcluster.io.layouts.truth import Record, four_fermions

_RECONSTRUCTED = "ReconstructedParticles"
_BEAM_STATUS = 4
_BOSONS = (23, 24, 25)


@dataclass(frozen=True)
class GeneratorRecord:
    """The branches of the collection of generated particles."""

    stem: str
    momenta: dict[str, str]

    def read(self, entries: Entries, options: Options) -> tuple[Collection, Record, Bools]:
        """The collection, its record, and which of its particles are the beams."""
        lines = Collection(entries, f"{self.stem}.PDG")
        pdgid = lines.ints(f"{self.stem}.PDG")
        record = Record(entries.size, lines.event, lines.momenta(self.momenta, options), pdgid)
        status = lines.ints(f"{self.stem}.generatorStatus")
        return lines, record, (status == _BEAM_STATUS) & (abs(pdgid) == 11)

    def hard(self, lines: Collection, record: Record) -> Bools:
        """What the bosons, or the colliding electrons themselves, turn into.

        A status does not tell: a lepton that does not radiate has only that of a final particle.
        """
        name = f"_{self.stem}_daughters.index"
        name = lines.entries.names.find(name, f"{self.stem}#1.index") or name
        links = Collection(lines.entries, name)
        begin, end = (lines.ints(f"{self.stem}.daughters_{side}") for side in ("begin", "end"))
        if ((begin > end) | (end > links.counts[lines.event])).any():
            raise InputError(
                f"{lines.entries.container.path}: the daughters of {self.stem} lie outside "
                f"{name!r}. Produce the file again, with all links of its generator record."
            )
        sizes = end - begin
        mother = np.repeat(np.arange(len(sizes)), sizes)
        start = links.first[lines.event] + begin - (np.cumsum(sizes) - sizes)
        daughter = lines.pointed_at(name)[np.arange(len(mother)) + start[mother]]
        kind = abs(record.pdgid)
        boson = np.isin(kind, _BOSONS)
        vertex = boson.copy()
        vertex[mother[(kind[mother] == 11) & ~np.isin(kind[daughter], (11, 22))]] = True
        hard = np.zeros(len(kind), bool)
        hard[daughter[vertex[mother]]] = True
        return hard & ~boson


@dataclass(frozen=True)
class Edm4hep:
    particles: dict[str, str]
    generated: GeneratorRecord | None
    scalars: dict[str, str]
    name: str = "EDM4hep"

    def convert(self, entries: Entries, options: Options) -> Converted:
        parts = Collection(entries, f"{_RECONSTRUCTED}.charge")
        flavour = np.zeros(len(parts.event), np.int64)
        for name, pdgid in (("Electron", 11), ("Muon", 13)):
            branch = f"{name}_objIdx.index"
            branch = entries.names.find(branch, f"{name}#0.index") or branch
            flavour[parts.pointed_at(branch)] = pdgid
        momenta, charge = parts.momenta(self.particles, options), parts.floats(parts.branch)
        particles = Particles(entries.size, parts.event, momenta, charge, flavour)
        scalars = {name: entries.checked(source) for name, source in self.scalars.items()}
        if self.generated is None:
            return candidates(entries, options, particles, None, scalars)
        lines, record, beams = self.generated.read(entries, options)
        hard = self.generated.hard(lines, record)
        generated = Generated(four_fermions(record, hard), record.count(hard) > 0)
        converted = candidates(entries, options, particles, generated, scalars)
        if beams.any():
            converted.reversed_beams = record.reversed_beams(beams)
        return converted


def edm4hep_reader(container: Container, options: Options) -> Edm4hep | None:
    """The reader, if the file has this layout."""
    names = Names(container.branches, container.path)
    particles = momentum_branches(names, _RECONSTRUCTED)
    if particles is None:
        return None
    records = (
        GeneratorRecord(stem, momenta)
        for stem in ("Particle", "MCParticles")
        if (momenta := momentum_branches(names, stem))
    )
    generated = next(records, None)
    scalars = mapped_scalars(names, options, Edm4hep.name)
    # The generator's weights are not in pb, so they count only beside a cross section.
    if options.cross_section is not None and (weight := names.find("EventHeader.weight")):
        scalars.setdefault("weight", quoted(weight))
    if "sqrt_s" not in scalars and options.sqrt_s is None:
        scalars["sqrt_s"] = str(_nominal_energy(container, generated, options))
    return Edm4hep(particles, generated, scalars)


def _nominal_energy(
    container: Container, generated: GeneratorRecord | None, options: Options
) -> int:
    """The beams' mean energy in whole GeV: their spread must not split the events up."""
    if generated is not None:
        _, record, beams = generated.read(
            Entries(container, 0, min(container.entries, PREVIEW)), options
        )
        if (record.count(beams) == 2).all() and np.isfinite(record.momentum[3, beams]).all():
            return round(float(record.momentum[3, beams].sum()) / max(record.events, 1))
    raise InputError(
        f"{container.path}: its generator record does not show the beams. Give the "
        "centre-of-mass energy in GeV as `sqrt_s`."
    )
