"""DELPHI NanoAOD, EDM4hep, and the selection that they share."""

from itertools import combinations

import awkward as ak
import numpy as np
import pytest
import uproot

from hepcluster.errors import HepclusterWarning
from hepcluster.io.layouts.candidates import Particles, durham
from hepcluster.io.reading import read
from hepcluster.io.sample.chunks import plan_chunks
from hepcluster.io.selection import Selection

from . import made, made_particles
from .made import assert_holds, assert_same, rows
from .made_particles import Particle, delphi, edm4hep, expected, full_simulation, massless

FLOAT32 = 2e-5


both_containers = pytest.mark.parametrize("kind", ["TTree", "RNTuple"])


@pytest.fixture
def kind():
    return "TTree"


@pytest.fixture
def events():
    return made_particles.events()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    branches = delphi(made_particles.events(), "TTree")
    return made.save(tmp_path_factory.mktemp("lists") / "delphi.root", branches)


@pytest.fixture
def save_edm4hep(save, kind):
    def write(branches):
        if kind == "RNTuple":  # Collections are lists of records there.
            branches = _nested(branches)
        return save(branches, tree="events")

    return write


def _nested(branches):
    groups = {}
    for name, values in branches.items():
        head, _, rest = name.partition(".")
        groups.setdefault(head, {})[rest] = values
    return {head: x[""] if "" in x else ak.zip(_nested(x)) for head, x in groups.items()}


@both_containers
@pytest.mark.parametrize(
    "spelling",
    [{"old": True, "links_from": 1}, {"links_from": 1, "documented": False}, {"documented": False}],
    ids=str,
)
def test_delphi(events, save, kind, spelling):
    candidates = read(save(delphi(events, kind, **spelling)))
    assert_holds(candidates, expected(events), FLOAT32)
    assert candidates.is_signal.to_list() == [True, True, True, True, False] * 2
    assert {11, 13, 15} == set(abs(candidates.true_lepton_pdgid).to_list()) - {0}
    assert "weight" not in candidates.fields


def test_delphi_data_beside_other_trees(events, tmp_path):
    with uproot.recreate(tmp_path / "run.root") as file:
        made.add_tree(file, "Events", delphi(events, "RNTuple", truth=False), "RNTuple")
        for name in ("t", "tgen", "tgenBefore"):
            made.add_tree(file, name, {"weight": np.ones(3)}, "TTree")
    candidates = read(tmp_path / "run.root")
    assert_holds(candidates, expected(events, truth=False), FLOAT32)
    assert candidates.fields == ["lepton", "jet1", "jet2", "lepton_pdgid", "sqrt_s"]


def test_without_links_the_documentation_lines_serve_and_the_rest_is_reported(events, save, kind):
    branches = made.without(delphi(events, kind), "GenPart_parentIdx")
    branches["GenPart_status"] = branches["GenPart_status"] * (np.arange(12) >= 2)
    with pytest.warns(HepclusterWarning, match="not found in the generator record of 2 candidates"):
        candidates = read(save(branches))
    assert not ak.any(candidates.is_signal[:2])
    assert_holds(candidates[2:], expected(events[2:]), FLOAT32)


def test_an_early_delphi_file_is_named(save, refused):
    lists = {f"Part_{x}": ak.Array([[1.0]]) for x in ("px", "py", "pz", "energy", "charge", "lock")}
    path = save({**lists, "Event_cmEnergy": np.array([183.0])})
    with refused("early DELPHI NanoAOD", "Muid_tag"):
        read(path)
    assert read(path, keep="Event_cmEnergy").Event_cmEnergy.to_list() == [183]


def test_an_index_outside_the_particles_is_refused(events, save, kind, refused):
    branches = delphi(events, kind)
    with refused("'Muid_partIdx' points outside"):
        read(save({**branches, "Muid_partIdx": branches["Muid_partIdx"] + 1}))


def test_a_broken_particle_is_not_passed_over(events, save, kind, refused):
    events[0].particles[3].p = np.full(4, np.nan)
    path = save(delphi(events, kind))
    with refused("particle's momentum", "1 of 10"):
        read(path)
    with pytest.warns(HepclusterWarning, match="dropped 1 events"):
        assert_holds(read(path, drop_nonfinite=True), expected(events[1:]), FLOAT32)


def test_particles_in_mev(events, save, kind, refused):
    for particle in (particle for event in events for particle in event.particles):
        particle.p = particle.p * 1000
    path = save(delphi(events, kind, truth=False))
    with refused('units="MeV"'):
        read(path)
    assert_holds(read(path, units="MeV"), expected(events, truth=False), FLOAT32)


@both_containers
@pytest.mark.parametrize("spelling", [{}, {"old": True, "turn": True}], ids=str)
def test_edm4hep(events, save_edm4hep, spelling):
    assert_holds(read(save_edm4hep(edm4hep(events, **spelling))), expected(events), FLOAT32)


@both_containers
def test_full_simulation(events, save_edm4hep):
    assert_holds(read(save_edm4hep(full_simulation(events))), expected(events), FLOAT32)


def test_overlaid_particles_are_no_part_of_an_unlinked_hard_process(events, save_edm4hep):
    branches = full_simulation(events)
    none = 0 * branches["MCParticles.daughters_end"]
    branches |= {f"MCParticles.{x}": none for x in ("daughters_begin", "daughters_end")}
    assert_holds(read(save_edm4hep(branches)), expected(events), FLOAT32)


def test_a_record_that_links_only_to_parents(events, save_edm4hep):
    branches = full_simulation(events)
    none = 0 * branches["MCParticles.daughters_end"]
    is_fermion = (ak.local_index(none) >= 2) & (ak.local_index(none) < 6)
    branches |= {f"MCParticles.{x}": none for x in ("daughters_begin", "daughters_end")}
    branches |= {"MCParticles.parents_begin": none, "MCParticles.parents_end": none + is_fermion}
    branches["_MCParticles_parents.index"] = none[:, :1]
    # Without the links, the overlaid quark would now pass for part of the hard process.
    branches["MCParticles.simulatorStatus"] = none
    assert_holds(read(save_edm4hep(branches)), expected(events), FLOAT32)


def test_what_edm4hep_lacks_is_named(events, save_edm4hep, refused):
    fast, full = edm4hep(events), full_simulation(events)
    beamstrahlung = full["MCParticles.momentum.z"] * np.linspace(0.8, 1, len(events))
    for branches, cause in [
        (made.without(full, "Pandora"), "EDM4hep without reconstructed particles"),
        (made.without(fast, "Muon", "Electron"), "which of its ReconstructedParticles"),
        ({**full, "PandoraPFOs.PDG": 0 * full["PandoraPFOs.PDG"]}, "which of its PandoraPFOs"),
        ({**full, "MCParticles.momentum.z": beamstrahlung}, "collide at 146.4 to 183.0 GeV"),
        ({**full, "MCParticles.daughters_end": full["MCParticles.daughters_end"] + 1}, "outside"),
    ]:
        with refused(cause):
            read(save_edm4hep(branches))


def test_edm4hep_without_a_generator_record(events, save_edm4hep, refused):
    path = save_edm4hep(made.without(edm4hep(events), "Particle", "_Particle"))
    with refused("sqrt_s"):
        read(path)
    assert_holds(read(path, sqrt_s=183), expected(events, truth=False), FLOAT32)


def test_weights_count_the_events_before_the_selection(events, path, save_edm4hep):
    assert read(path, cross_section=6).weight.to_list() == [0.5] * 10
    branches = edm4hep(events)
    branches["EventHeader.weight"] = branches["EventHeader.weight"] * np.resize([3.0, 1.0], 12)
    weights = read(save_edm4hep(branches), cross_section=6).weight
    assert weights.to_list() == [0.75, 0.25, 0.75, 0.25, 0.75] * 2


def test_cuts_and_kept_branches(events, path, save_edm4hep):
    all_candidates = expected(events)
    taus = rows(all_candidates, abs(all_candidates["lepton_pdgid"]) == 15)
    for file in (path, save_edm4hep(edm4hep(events))):
        assert_holds(read(file, cut="abs(lepton_pdgid) == 15"), taus, FLOAT32)
    late = read(path, cut="Event_runNumber > 8", keep="Event_runNumber")
    assert late.Event_runNumber.to_list() == [9, 10]


def test_chunks(path):
    chunks = [chunk.load() for chunk in plan_chunks(path, chunk_size=11)]
    assert [len(chunk) for chunk in chunks] == [10, 0]
    assert_same(ak.concatenate(chunks), read(path))


def test_cut_flow(path):
    flow = Selection().cut_flow(path, cut="is_signal")
    assert list(flow.events.values()) == [12, 12, 10, 10, 10, 10, 8]
    assert set(flow.signal.values()) == {8}
    assert "isolated lepton or tau jet" in str(flow)


@pytest.mark.parametrize(
    ("cuts", "step", "left"),
    [
        ({"min_tracks": 10}, "tracks", 4),
        ({"max_tau_tracks": 1}, "isolated lepton or tau jet", 8),
        ({"max_tau_mass": 0.01}, "isolated lepton or tau jet", 8),
        ({"min_tau_energy": 60}, "isolated lepton or tau jet", 8),
        ({"min_tau_angle": 170}, "isolated lepton or tau jet", 8),
        ({"min_lepton_energy": 90, "max_tau_tracks": 0}, "isolated lepton or tau jet", 0),
        ({"isolation_angle": 180, "max_tau_tracks": 0}, "isolated lepton or tau jet", 0),
        ({"max_lepton_cos_theta": 0}, "isolated lepton or tau jet", 0),
        ({"min_jet_particles": 7}, "two jets", 0),
        ({"min_jet_energy": 50}, "two jets", 0),
        ({"max_dijet_mass": 70}, "mass of the jets", 0),
        ({"min_dijet_mass": 90}, "mass of the jets", 0),
        ({"min_missing_momentum": 90}, "missing momentum", 0),
        ({"max_missing_cos_theta": 0}, "missing momentum", 0),
    ],
    ids=str,
)
def test_each_cut_acts_at_its_step(path, cuts, step, left):
    counts = Selection(**cuts).cut_flow(path).events
    assert counts[step] == left
    assert list(counts.values())[list(counts).index(step) - 1] > left


def test_a_lepton_inside_a_jet_loses_to_an_isolated_one(events, tmp_path):
    event = events[0]
    inside = massless(event.candidate["jet1"])
    inside *= 1.1 * event.candidate["lepton"][3] / inside[3]
    event.particles.append(Particle(inside, 1, 13))
    event.candidate["jet1"] = event.candidate["jet1"] + inside
    path = made.save(tmp_path / "one.root", delphi([event], "TTree"))
    assert_holds(read(path, selection=Selection(max_dijet_mass=180)), expected([event]), FLOAT32)


def test_selection_in_a_layout_file(path, tmp_path):
    (tmp_path / "layout.toml").write_text("[Selection]\nmax_tau_tracks = 1\n")
    assert len(read(path, layout=tmp_path / "layout.toml")) == 8


@pytest.mark.parametrize(
    "cuts", [{"min_tracks": 2.5}, {"max_lepton_cos_theta": 20}, {"min_dijet_mass": 200}]
)
def test_senseless_cuts(refused, cuts):
    with refused(*cuts):
        Selection(**cuts)


@pytest.mark.parametrize("jets", [2, 3])
def test_durham_against_brute_force(jets):
    rng = np.random.default_rng(8)
    event = np.repeat([0, 2, 3, 4], [3, 9, 12, 6])
    momentum = np.array([massless(p) for p in rng.normal(0, 5, (len(event), 3))]).T
    labels = durham(Particles(6, event, momentum, 0.0 * event, 0 * event), jets)

    def distance(pair):
        p, q = (momentum[:, list(group)].sum(axis=1) for group in pair)
        cosine = p[:3] @ q[:3] / np.linalg.norm(p[:3]) / np.linalg.norm(q[:3])
        return min(p[3], q[3]) ** 2 * (1 - cosine)

    for number in set(event):
        groups = {frozenset([i]) for i in np.flatnonzero(event == number)}
        while len(groups) > jets:
            a, b = min(combinations(groups, 2), key=distance)
            groups = groups - {a, b} | {a | b}
        found = {frozenset(np.flatnonzero((event == number) & (labels == j))) for j in range(jets)}
        assert found == groups
