"""Events as lists of particles, whose candidates are known, in DELPHI's and EDM4hep's layouts."""

from dataclasses import dataclass, field, replace

import awkward as ak
import numpy as np

from . import made

BEAM = made.SQRT_S / 2


@dataclass
class Particle:
    p: np.ndarray
    charge: int = 0
    flavour: int = 0
    locked: bool = False


@dataclass
class Event:
    particles: list
    # The ids and momenta of the four fermions; the first two come from one boson.
    fermions: list
    # The lepton and the jets that the selection should find, if any.
    candidate: dict = field(default_factory=dict)


def massless(p):
    return np.append(p[:3], np.linalg.norm(p[:3]))


def jet(p, charges, spread, rng):
    shares = np.full(len(charges), 1 / len(charges))
    momenta = np.outer(shares, p[:3]) + rng.normal(0, spread, (len(charges), 3))
    return [Particle(massless(p), charge) for p, charge in zip(momenta, charges, strict=True)]


def _is_clean(lepton, neutrino, *quarks):
    unit = [p[:3] / p[3] for p in (lepton, neutrino, *quarks)]
    apart = max(unit[0] @ unit[2], unit[0] @ unit[3]) < 0.7
    return apart and max(abs(unit[0][2]), abs(unit[1][2])) < 0.9


def events(size=12):
    """Of every six: three with an electron or muon, a tau, Z Z -> l l q q, and four quarks."""
    momenta, pdgids = made.fermions(10 * size)
    rng, result = np.random.default_rng(3), []
    for i, pdgid in enumerate(map(int, pdgids)):
        four = [momenta[name][:, i] for name in made.TRUTH]
        if len(result) == size or not _is_clean(*four):
            continue
        case, sign = len(result) % 6, int(np.sign(pdgid))
        pdgid = 15 * sign if case == 3 else pdgid
        ids = [pdgid, -pdgid - sign, *((2, -1) if sign > 0 else (3, -4))]
        jets = [jet(p, [1, -1, 0, 1, -1, 0], 0.3, rng) for p in four[2:]]
        lepton = [Particle(four[0], -sign, abs(pdgid))]
        if case == 3:
            lepton = jet(0.6 * four[0], [-sign, sign, -sign], 0.1, rng)
        elif case == 4:
            ids = [pdgid, -pdgid, 1, -1]
        elif case == 5:
            ids[:2] = -ids[2], -ids[3]
            lepton = [part for p in four[:2] for part in jet(p, [1, -1, 0], 0.3, rng)]
        found = [sum(part.p for part in parts) for parts in (lepton, *jets)]
        found[1:] = sorted(found[1:], key=lambda p: -p[3])
        candidate = {**dict(zip(made.MEASURED, found, strict=True)), "lepton_pdgid": pdgid}
        particles = [*jets[0], *lepton, *jets[1]]
        particles = [particles[k] for k in rng.permutation(len(particles))]
        fermions = list(zip(ids, four, strict=True))
        result.append(Event(particles, fermions, candidate if case < 5 else {}))
    return result


def expected(events, truth=True):
    """The branches of the default layout for the candidates."""
    table = []
    for event in filter(lambda event: event.candidate, events):
        values = dict(event.candidate, sqrt_s=made.SQRT_S)
        if truth:
            signal = abs(event.fermions[1][0]) in (12, 14, 16)
            true = [p * signal for _, p in event.fermions]
            values.update(zip(made.TRUTH, true, strict=True), is_signal=signal)
            values["true_lepton_pdgid"] = event.fermions[0][0] * signal
        for name in values.keys() & {*made.MEASURED, *made.TRUTH}:
            values.update(zip([f"{name}_{p}" for p in made.PARTS], values.pop(name), strict=True))
        table.append(values)
    return {name: np.array([values[name] for values in table]) for name in table[0]}


def _lists(per_event, dtype):
    flat = np.array([value for values in per_event for value in values], dtype)
    return ak.unflatten(flat, [len(values) for values in per_event])


def _coordinates(per_event, kind):
    parts = {
        name: _lists([[p[i] for p in momenta] for momenta in per_event], np.float32)
        for i, name in enumerate(["fX", "fY", "fZ", "fT"])
    }
    if kind == "RNTuple":
        return ak.zip({"fCoordinates": ak.zip(parts)})
    return ak.zip({f"fCoordinates.{name}": values for name, values in parts.items()})


def _delphi_record(event, documented):
    """(id, status, mother counted from 0, momentum).

    Pythia 6 has `documented` the hard process with the status 21. From Pythia 8 or HepMC, every
    line that is not final has it.
    """
    beams = [(11, 21, -1, [0, 0, BEAM, BEAM]), (-11, 21, -1, [0, 0, -BEAM, BEAM])]
    lines = [*beams, (22, 1, 0, [0, 0, 0.1, 0.1])]
    lines += [(pdgid, 21, mother, p) for mother, (pdgid, _, _, p) in enumerate(beams)]
    lines += [(pdgid, 21, -1 if documented else 3, [0, 0, 0, BEAM]) for pdgid in (24, -24)]
    for k, (pdgid, p) in enumerate(event.fermions):
        lines.append((pdgid, 21 if documented or abs(pdgid) < 10 else 1, 5 + k // 2, p))
    # Copies of the quarks after their shower, the decay of a hadron, and DELPHI's comment lines.
    later = 12 if documented else 21
    lines += [(pdgid, later, 9 + k, 0.9 * p) for k, (pdgid, p) in enumerate(event.fermions[2:])]
    lines += [(421, later, 11, [1, 1, 0, 3]), (13, 1, 13, [1, 0, 0, 1]), (-14, 1, 13, [0, 1, 0, 1])]
    return [*lines, (0, 21, 102, [4.14, 4.14, 6, 6.156]), (0, 21, -1, [1, 1, 1, 1])]


def delphi(events, kind, *, old=False, links_from=0, truth=True, documented=True):
    """The branches of DELPHI NanoAOD. Every event gains a locked muon that would win."""
    locked = Particle(np.array([0, 80.0, 0, 80.0]), 1, 13, locked=True)
    lists = [[replace(locked), *event.particles] for event in events]

    def each(value, dtype=np.int32, has_row=lambda _: True):
        return _lists(
            [[value(i, x) for i, x in enumerate(xs) if has_row(x)] for xs in lists], dtype
        )

    def muon_tag(_, x):  # Other particles are at most loose muons.
        return 0b0111 if x.flavour == 13 else 0b0011 * (x.charge > 0)

    def electron_tag(_, x):  # A muon may also pass as an electron.
        return 5 if x.flavour else 3 * (x.charge < 0)

    momenta = _coordinates([[x.p for x in xs] for xs in lists], kind)
    branches = {
        "Event_cmEnergy": np.linspace(182.6, 183.3, len(events), dtype=np.float32),
        "Event_runNumber": np.arange(len(events)),
        "weight": each(lambda *_: 120.0, np.float32),
        "Part_vector" if old else "Part_fourMomentum": momenta,
        "Part_charge": each(lambda _, x: x.charge, np.int8),
        "Part_pdgId": each(lambda *_: 13),
        "Part_lock": each(lambda _, x: 4 * x.locked),
    }
    if old:
        for tag, index, value, has_row in (
            ("Muid_tag", "Part_muidIdx", muon_tag, lambda x: x.charge > 0 or x.flavour == 13),
            ("Elec_tag", "Part_elidIdx", electron_tag, lambda x: x.charge != 0),
        ):
            branches[tag] = each(value, has_row=has_row)
            branches[index] = each(lambda i, x, has_row=has_row: i if has_row(x) else -1)
    else:
        for name, value in (("Muid", muon_tag), ("Elid", electron_tag)):
            branches.update({f"{name}_tag": each(value), f"{name}_partIdx": each(lambda i, _: i)})
    records = [_delphi_record(event, documented) if truth else [] for event in events]
    for position, name in enumerate(["pdgId", "status", "parentIdx"]):
        branches[f"GenPart_{name}"] = _lists([[x[position] for x in r] for r in records], np.int16)
    branches["GenPart_parentIdx"] = branches["GenPart_parentIdx"] + links_from
    branches["GenPart_mass"] = branches["GenPart_status"] * 0.0 - 1.0
    branches["GenPart_vector"] = _coordinates([[x[3] for x in r] for r in records], kind)
    return branches


def _edm4hep_record(event, hard_status):
    """(id, status, daughters, momentum), as Pythia 8 lists. Only quarks have the hard status."""
    bosons = (23, 23) if event.fermions[2][0] == -event.fermions[3][0] else (24, -24)
    rest = [0, 0, 0, BEAM]
    lines = [(11, 4, [2], [0, 0, BEAM, BEAM]), (-11, 4, [3, 14], [0, 0, -BEAM, BEAM])]
    lines += [(11, 21, [4, 5], [0, 0, 90, 90]), (-11, 21, [4, 5], [0, 0, -90, 90])]
    lines += [(bosons[0], 22, [6], rest), (bosons[1], 22, [7], rest)]
    lines += [(bosons[0], 44, [8, 9], rest), (bosons[1], 44, [10, 11], rest)]
    for k, (pdgid, p) in enumerate(event.fermions):
        lines.append((pdgid, 1 if abs(pdgid) > 10 else hard_status, [12, 13] * (k == 2), p))
    quark, p = event.fermions[2]
    return [*lines, (quark, 51, [], 0.9 * p), (21, 51, [], 0.1 * p), (22, 1, [], [0, 0, -1, 1])]


def edm4hep(events, *, old=False, stem="Particle", turn=False):
    """The branches of EDM4hep. With `turn`, the electron beam runs along -z."""
    signs = (1, -1, -1) if turn else (1, 1, 1)

    def reconstructed(value):
        return _lists([[value(x) for x in event.particles] for event in events], np.float32)

    records = [_edm4hep_record(event, 2 if old else 23) for event in events]

    def generated(value, dtype=np.int32):
        return _lists([[value(line) for line in record] for record in records], dtype)

    branches = {
        "EventHeader.weight": _lists([[1]] * len(events), np.float32),
        "ReconstructedParticles.energy": reconstructed(lambda x: x.p[3]),
        "ReconstructedParticles.charge": reconstructed(lambda x: x.charge),
        f"{stem}.PDG": generated(lambda line: line[0]),
        f"{stem}.generatorStatus": generated(lambda line: line[1]),
        f"{stem}.mass": generated(lambda line: 0, np.float64),
    }
    for i, axis in enumerate("xyz"):
        measured = reconstructed(lambda x, i=i: x.p[i] * signs[i])
        true = generated(lambda line, i=i: line[3][i] * signs[i], np.float32)
        branches[f"ReconstructedParticles.momentum.{axis}"] = measured
        branches[f"{stem}.momentum.{axis}"] = true
    for name, flavour in (("Electron", 11), ("Muon", 13)):
        at = [[i for i, x in enumerate(e.particles) if x.flavour == flavour] for e in events]
        branches[f"{name}#0.index" if old else f"{name}_objIdx.index"] = _lists(at, np.int32)
    ends = _lists([np.cumsum([len(line[2]) for line in record]) for record in records], np.uint32)
    branches[f"{stem}.daughters_end"] = ends
    branches[f"{stem}.daughters_begin"] = ends - generated(lambda line: len(line[2]), np.uint32)
    links = _lists([[i for line in record for i in line[2]] for record in records], np.int32)
    branches[f"{stem}#1.index" if old else f"_{stem}_daughters.index"] = links
    return branches


def full_simulation(events):
    """EDM4hep as Whizard, Geant4 and Pandora leave it, with the beams at a crossing angle."""
    branches = made.without(edm4hep(events), "Particle", "_Particle", "Muon", "Electron")
    branches = {
        name.replace("ReconstructedParticles", "PandoraPFOs"): x for name, x in branches.items()
    }
    ids = [[-x.charge * (x.flavour or -211) or 22 for x in e.particles] for e in events]
    branches["PandoraPFOs.PDG"] = _lists(ids, np.int32)
    overlaid, simulated, across = 1 << 23, 1 << 30, 0.015 * BEAM
    # (id, generator's status, simulator's status, daughters, momentum)
    records = [
        [
            (11, 2, 0, [2, 3, 4, 5, 6], [across, 0, BEAM]),
            (-11, 2, 0, [2, 3, 4, 5, -2], [across, 0, -BEAM]),
            *((pdgid, 2, 0, [], p) for pdgid, p in event.fermions),
            (2112, 0, simulated, [], [1, 0, 0]),
            (11, 4, overlaid, [8], [0, 0, BEAM]),
            (1, 2, overlaid, [], [1, 0, 0]),
        ]
        for event in events
    ]

    def each(value, dtype=np.int32):
        return _lists([[value(line) for line in record] for record in records], dtype)

    for at, name in enumerate(["PDG", "generatorStatus", "simulatorStatus"]):
        branches[f"MCParticles.{name}"] = each(lambda line, at=at: line[at])
    for at, axis in enumerate("xyz"):
        branches[f"MCParticles.momentum.{axis}"] = each(lambda line, at=at: line[4][at], np.float64)
    ends = _lists([np.cumsum([len(line[3]) for line in record]) for record in records], np.int32)
    links = [[i for line in record for i in line[3]] for record in records]
    return {
        **branches,
        "MCParticles.mass": each(lambda line: 0, np.float64),
        "MCParticles.daughters_begin": ends - each(lambda line: len(line[3])),
        "MCParticles.daughters_end": ends,
        "_MCParticles_daughters.index": _lists(links, np.int32),
    }
