"""Files that other programs wrote. Their values are compared with what uproot gives directly."""

import tomllib

import awkward as ak
import numpy as np
import pytest
import uproot

from hepcluster.io.inspection import inspect
from hepcluster.io.reading import read
from hepcluster.io.reading_lhe import read_lhe
from hepcluster.io.selection import Selection

from .made import assert_holds

WHIZARD = "pylhe-testfile-whizard-3.1.4-eeWW.lhe"
NO_LEPTON = "has no branch for lepton"


def stored(path, tree, *names):
    with uproot.open(path) as file:
        return [file[tree][name].array() for name in names]


@pytest.mark.parametrize(
    ("name", "entries", "cause"),
    [
        (WHIZARD, 10, "W bosons are undecayed"),
        ("pylhe-testlhef3.lhe", 59, "not e+ and e-"),
        ("tree_cycles_hist.root", 6, NO_LEPTON),
        ("uproot-HZZ-objects.root", 2421, NO_LEPTON),
    ],
)
def test_inspect_says_why_other_processes_are_refused(shared, name, entries, cause):
    found = inspect(shared / "public" / name)
    assert [count for _, count in found.trees.values()] == [entries]
    assert cause in found.problem
    assert set(tomllib.loads(found.layout_text)) <= {"tree", "branches"}
    assert all(line in str(found) for line in found.layout_text.splitlines())


def test_t5_cycles_written_by_root(shared):
    assert len(read(shared / "public/tree_cycles_hist.root", keep={"n": "len(Jet_pt)"})) == 6


def test_t7_leaf_list(shared):
    path = shared / "public/uproot-leaflist.root"
    (leaves,) = stored(path, "tree", "leaflist")
    events = read(path, keep={"x": "leaflist.x", "y": "leaflist.y"}, cut="leaflist.y > 1")
    assert read(path).leaflist_x.to_list() == leaves.x.to_list()
    assert events.to_list() == leaves[leaves.y > 1][["x", "y"]].to_list()


def test_t8_tlorentzvector(shared):
    path = shared / "public/uproot-HZZ-objects.root"
    muons, charges, jets = stored(path, "events", "muonp4", "muonq", "jetp4")
    branches = {"lepton": "muonp4[0]", "lepton_pdgid": "-13 * muonq[0]"}
    events = read(path, branches=branches, sqrt_s=7000, cut="len(muonq) > 0 && len(jetp4.fE) == 2")
    kept = (ak.num(muons) > 0) & (ak.num(jets) == 2)
    expected = {"lepton_py": muons[kept, 0].fP.fY, "jet2_e": jets[kept, 1].fE}
    assert_holds(events, {**expected, "lepton_pdgid": -13 * charges[kept, 0]}, tolerance=0)


@pytest.mark.parametrize("name", ["treemaker.root", "treemaker_rntuple.root"])
def test_t8_split_root_math_vectors(shared, name):
    names = ["Muons.fCoordinates.fPt", "Jets.fCoordinates.fPt", "Jets.fCoordinates.fEta"]
    muon_pt, pt, eta = stored(shared / "public/treemaker.root", "PreSelection", *names)
    branches = {"lepton": "Muons[0]", "jet1": "Jets[0]", "jet2": "Jets[1]"}
    branches.update(lepton_charge="Muons_charge", lepton_flavour=13)
    options = {"sqrt_s": 13_000, "cut": "len(Muons_charge) == 1", "keep": []}
    events = read(shared / "public" / name, branches=branches, **options)
    kept = ak.num(muon_pt) == 1
    assert events.lepton_pdgid.to_list() == [13, -13]
    np.testing.assert_allclose(events.lepton.pt, muon_pt[kept, 0])
    np.testing.assert_allclose(events.jet2.pz, (pt * np.sinh(eta))[kept, 1])


def test_t9_t14_delphes(shared):
    path = shared / "public/uproot-issue513.root"
    pt, mass, weight = stored(path, "Delphes", "Jet.PT", "Jet.Mass", "Event.Weight")
    branches = {"lepton": "Jet[2]", "jet1": "Jet[0]", "jet2": "Jet[1]", "weight": "Event.Weight"}
    events = read(path, branches={**branches, "lepton_pdgid": 15}, sqrt_s=13_000)
    np.testing.assert_allclose([events.jet2.pt, events.jet2.mass], [pt[:, 1], mass[:, 1]])
    assert events.weight.to_list() == weight[:, 0].to_list()


def test_t16_a_truncated_file_of_root(shared, tmp_path, refused):
    content = (shared / "public/uproot-HZZ-objects.root").read_bytes()
    (tmp_path / "cut.root").write_bytes(content[:200_000])
    with refused("cut.root", "truncated"):
        read(tmp_path / "cut.root")


def test_t18_whizard(shared):
    events = read_lhe(shared / "public" / WHIZARD)
    assert events.weight.to_list() == pytest.approx([0.71988749153] * 10)
    assert events.particles[0].pdgid.to_list() == [-11, 11, 24, -24]


def test_edm4hep(shared):
    path = shared / "public/p8_ee_WW_ecm240_edm4hep.root"
    events = read(path, cross_section=16.4)
    assert events.is_signal.to_list() == [True] * 3
    assert_holds(events, {"sqrt_s": 240, "weight": 1.64, "lepton_pdgid": events.true_lepton_pdgid})
    assert ak.all(events.lepton.deltaangle(events.true_lepton) < 0.1)
    ids, masses = stored(path, "events", "Particle.PDG", "Particle.mass")
    w_masses = ak.ravel(masses[abs(ids) == 24]).to_numpy()
    for w in (events.true_lepton + events.true_neutrino, events.true_quark + events.true_antiquark):
        assert all(abs(w_masses - mass).min() < 1e-3 for mass in w.mass)


def test_pythia_in_the_delphi_layout(shared):
    path = shared / "samples/pythia-delphi-layout.root"
    events = read(path)
    assert len(events) >= 520
    assert ak.mean(events.is_signal) >= 0.9
    (ids,) = stored(path, "Events", "GenPart_pdgId")
    true = ak.sum(ak.sum(abs(ids) > 10, axis=1) == 2)
    assert Selection().cut_flow(path).signal["all events"] == true == 844
    signal = events[events.is_signal]
    assert ak.mean(signal.lepton_pdgid * signal.true_lepton_pdgid > 0) > 0.95
    assert abs(np.median((signal.jet1 + signal.jet2).mass.to_numpy()) - 80.4) < 8


@pytest.mark.parametrize("name", ["pythia-signal", "pythia-background", "madgraph-lambda-plus1"])
def test_samples(shared, name):
    path = shared / f"samples/{name}.root"
    with uproot.open(path) as file:
        assert_holds(read(path), file["Events"].arrays(library="np"), tolerance=0)
