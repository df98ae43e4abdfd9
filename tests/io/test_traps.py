"""Places where uproot, awkward or pylhe give a wrong answer in silence, numbered T1 to T18.

Those that need a file written by ROOT itself are also met in `test_public_files.py`.
"""

import math
import struct
import zlib
from itertools import combinations

import awkward as ak
import numpy as np
import pytest
import uproot
import vector

from hepcluster.errors import HepclusterWarning
from hepcluster.io.formats.registry import identify
from hepcluster.io.inspection import inspect
from hepcluster.io.reading import read
from hepcluster.io.reading_lhe import read_lhe
from hepcluster.io.writing import write

from . import made, made_lhe
from .made import assert_holds, rows, without


def test_t1_cut_acts_on_both_containers(save, data):
    passing = data["lepton_e"] > 45
    assert 0 < passing.sum() < len(passing)
    assert_holds(read(save(data), cut="lepton_e > 45"), rows(data, passing))


@pytest.mark.parametrize(
    "options", [{"cut": "qualty > 1"}, {"keep": "qualty"}, {"branches": {"weight": "qualty"}}]
)
def test_t1_unknown_names_are_refused(save, data, refused, options):
    path = save({**data, "quality": np.ones(50)})
    with refused(path, "no branch 'qualty'", "quality"):
        read(path, **options)


@pytest.mark.parametrize(
    ("format", "expected"), [(None, "TTree"), ("ttree", "TTree"), ("rntuple", "ROOT::RNTuple")]
)
def test_t2_class_that_is_written(save, data, tmp_path, format, expected):
    write(read(save(data)), tmp_path / "out.root", format=format)
    with uproot.open(tmp_path / "out.root") as file:
        assert file.classnames(filter_name="Events") == {"Events;1": expected}


def test_t3_records_are_written_under_the_layout_names(signal, kind, tmp_path):
    fields = {name: x for name, x in signal.items() if not made.is_momentum(name)}
    for name in (*made.MEASURED, *made.TRUTH):
        fields[name] = vector.zip({part: signal[f"{name}_{part}"] for part in made.PARTS})
    fields["jet2"] = fields["jet2"].to_rhophietatau()
    fields["weight"] = ak.mask(fields["weight"], np.ones(50, bool))
    write(ak.zip(fields, depth_limit=1), tmp_path / "out.root", format=kind)
    with uproot.open(tmp_path / "out.root") as file:
        assert set(file["Events"].keys()) == set(signal)
        for name, values in signal.items():
            np.testing.assert_allclose(file["Events"][name].array(), values, rtol=1e-9)


@pytest.mark.parametrize("name", ["w[1].root", "a.root:b.root", "a::b.root", "a b é.root", "w*"])
def test_t4_odd_paths_are_taken_literally(save, data, name):
    save(rows(data, slice(3)), "w1.root")
    assert_holds(read(str(save(data, name))), data)


def test_t4_a_pattern_without_a_match_is_refused(save, data, tmp_path, refused):
    with refused("other_*.root", "no file matches"):
        read([save(data), tmp_path / "other_*.root"])


def test_t5_only_the_newest_cycle_counts(data, kind, tmp_path):
    with uproot.recreate(tmp_path / "cycles.root") as file:
        made.add_tree(file, "ww", rows(data, slice(30)), kind)
        made.add_tree(file, "ww", data, kind)
    with uproot.open(tmp_path / "cycles.root") as file:
        assert sorted(file.keys()) == ["ww;1", "ww;2"]
    assert_holds(read(tmp_path / "cycles.root"), data)


def test_t6_empty_parts_are_accepted(save, data):
    empty = rows(data, slice(0))
    assert_holds(read([save(empty), save(data), save(empty)]), data)


def test_t6_an_empty_sample_is_refused(save, data, refused):
    path = save(rows(data, slice(0)))
    with refused(path, "the sample is empty"):
        read(path)


def test_t7_members_of_a_record(save, data):
    lepton = ak.zip({part: data[f"lepton_{part}"] for part in made.PARTS})
    event = ak.zip({"ecm": data["sqrt_s"], "id": data["lepton_pdgid"]})
    path = save({**without(data, "lepton", "sqrt_s"), "lepton": lepton, "event": event})
    assert_holds(read(path, branches={"sqrt_s": "event.ecm", "lepton_pdgid": "event.id"}), data)


@pytest.mark.parametrize("spelling", ["TLorentzVector", "PxPyPzE", "PtEtaPhiM", "PtEtaPhiE"])
def test_t8_four_vector_classes(save, kind, data, spelling):
    branches = {name: x for name, x in data.items() if not made.is_momentum(name)}
    for name in made.MEASURED:
        p = vector.array({part: data[f"{name}_{part}"] for part in made.PARTS})
        space = {"fX": p.px, "fY": p.py, "fZ": p.pz}
        polar = {"fPt": p.pt, "fEta": p.eta, "fPhi": p.phi}
        inner, members, outer = {
            "TLorentzVector": ("fP", space, {"fE": p.E}),
            "PxPyPzE": ("fCoordinates", {**space, "fT": p.E}, {}),
            "PtEtaPhiM": ("fCoordinates", {**polar, "fM": p.mass}, {}),
            "PtEtaPhiE": ("fCoordinates", {**polar, "fE": p.E}, {}),
        }[spelling]
        if kind == "RNTuple":
            branches[name] = ak.zip({inner: ak.zip(members), **outer})
        else:  # A TTree splits an object into dotted branches.
            branches[name] = ak.zip({**{f"{inner}.{m}": x for m, x in members.items()}, **outer})
    events = read(save(branches))
    assert_holds(events, data)
    assert events.lepton.type.content.parameter("__record__") == "Momentum4D"


def test_t9_only_the_needed_branches_are_read(data, kind, tmp_path, refused):
    path, marker = tmp_path / "one.root", np.full(50, 0x0404040404040404)
    with uproot.recreate(path, compression=uproot.ZLIB(1)) as file:
        made.add_tree(file, "Events", {"bits": ak.unflatten(marker, 1), **data}, kind)
    content = path.read_bytes()
    # Spoil the compressed block of that branch. A block has a header of 9 bytes.
    blocks = (i for i in range(len(content)) if content[i : i + 3] == b"ZL\x08")
    start = next(i for i in blocks if marker.tobytes() in zlib.decompress(content[i + 9 :]))
    path.write_bytes(content[: start + 9] + bytes(12) + content[start + 21 :])
    assert_holds(read(path), data)
    assert inspect(path).problem is None
    with refused(path, "cannot read the branch 'bits'"):
        read(path, keep="bits")


def test_t10_float32_becomes_float64(save):
    branches = made.columns(3000)
    branches.update(weight=np.full(3000, 0.1), sqrt_s=np.full(3000, 182.65), own=np.ones(3000))
    single = {name: x.astype(np.float32) for name, x in branches.items()}
    events = read(save(single))
    assert "float32" not in str(events.type)
    assert_holds(events, without(single, "sqrt_s"), tolerance=0)
    assert np.cumsum(events.weight.to_numpy())[-1] == pytest.approx(300, rel=1e-7)
    assert set(events.sqrt_s.to_list()) == {182.65}


@pytest.mark.parametrize("sqrt_s", [183.0, 183_000.0])
def test_t11_mev_is_refused_or_converted(save, signal, refused, sqrt_s):
    path = save({**made.in_mev(signal), "sqrt_s": np.full(50, sqrt_s)})
    with refused(path, 'units="MeV"'):
        read(path)
    assert_holds(read(path, units="MeV"), signal)


def test_t12_negative_weights_keep_their_sign(save, kind, signal, tmp_path):
    signal["weight"][::3] *= -1
    write(read(save(signal)), tmp_path / "out.root", format=kind)
    assert_holds(read(tmp_path / "out.root"), signal, tolerance=0)


@pytest.mark.parametrize(
    ("branch", "value"), [("jet1_px", -999.0), ("weight", np.nan), ("true_quark_e", np.inf)]
)
def test_t13_invalid_values_are_named_and_counted(save, signal, refused, branch, value):
    signal[branch][[3, 17]] = value
    path = save(signal)
    with refused(path, branch, "2 of 50 events", "drop_nonfinite"):
        read(path)
    with pytest.warns(HepclusterWarning, match=f"dropped 2 events.*{branch}"):
        events = read(path, drop_nonfinite=True)
    assert_holds(events, rows(signal, ~np.isin(np.arange(50), [3, 17])))


def test_t14_lists_of_one_are_unwrapped(save, signal):
    events = read(save({name: ak.unflatten(x, np.ones(50, int)) for name, x in signal.items()}))
    assert events.weight.ndim == 1
    assert_holds(events, signal)


def test_t14_other_lengths_are_refused(save, signal, refused):
    path = save({**signal, "weight": ak.unflatten(signal["weight"], [2, 0] + [1] * 48)})
    with refused(path, "'weight'", "2 of 50 events", "weight[0]"):
        read(path)


@pytest.mark.parametrize("case", [str.capitalize, str.upper])
def test_t15_h2root_names_and_float_ids(save, signal, case):
    events = read(save({case(name): x.astype(float) for name, x in signal.items()}, tree="h10"))
    made.assert_same(events, read(save(signal)))


def test_t15_ambiguous_case_and_broken_ids_are_refused(save, data, refused):
    with refused("Weight", "WEIGHT", "exact name"):
        read(save({**data, "Weight": np.ones(50), "WEIGHT": np.zeros(50)}))
    with refused("lepton_pdgid is 12.5"):
        read(save({**data, "lepton_pdgid": np.full(50, 12.5)}))


def test_t15_oldest_compression(data, kind, tmp_path, refused):
    path = tmp_path / "old.root"
    with uproot.recreate(path, compression=uproot.ZLIB(1)) as file:
        made.add_tree(file, "Events", data, kind)
    path.write_bytes(path.read_bytes().replace(b"ZL\x08", b"CS\x08"))
    with refused(path, "oldest compression", "Rewrite it with ROOT"):
        read(path)


@pytest.mark.parametrize("fraction", [0.001, 0.9, 0.999])
def test_t16_truncated_file(save, data, refused, fraction):
    path = save(data)
    path.write_bytes(path.read_bytes()[: int(fraction * path.stat().st_size)])
    with refused(path, "truncated", "again"):
        read(path)


def test_t16_unclosed_file(save, data, refused):
    path = save(data)
    with uproot.open(path) as file:
        pointer = struct.pack(">i", file.fSeekKeys)
    content = path.read_bytes()
    path.write_bytes(content[:100] + content[100:].replace(pointer, bytes(4), 1))
    with refused(path, "may not have closed it"):
        read(path)


@pytest.mark.parametrize("name", ["cut.lhe", "cut.lhe.gz"])
def test_t16_truncated_les_houches_file(tmp_path, refused, name):
    path = made_lhe.save(tmp_path / name, made_lhe.text())
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with refused(path, "truncated"):
        read(path)


def test_t17_defaults_are_filled_in_before_joining(save, signal):
    anomalous = {**signal, "gen_lambda_gamma": np.ones(50), "gen_cc03": np.ones(50, bool)}
    events = read([save(signal), save(anomalous)])
    assert "union" not in str(events.type)
    assert events.gen_lambda_gamma.to_list() == [0] * 50 + [1] * 50
    assert events.gen_cc03.to_list() == [False] * 50 + [True] * 50


def test_t17_fields_of_only_some_parts(save, signal, data, refused):
    with pytest.warns(HepclusterWarning, match="left out run"):
        events = read([save({**data, "run": np.arange(50)}), save(data)])
    assert "run" not in events.fields
    lacking = save(without(signal, "weight"))
    with refused(lacking, "no weight"):
        read([save(signal), lacking])


def test_t17_a_field_of_different_types_is_joined(save, data):
    events = read([save({**data, "tag": np.ones(50, bool)}), save({**data, "tag": np.arange(50)})])
    assert "union" not in str(events.type)
    assert events.tag.to_list() == [1] * 50 + list(range(50))


@pytest.mark.parametrize(("strategy", "weight"), [(3, 1.0), (-4, 2.5), (4, 2.5 / 40)])
def test_t18_weights_add_up_to_the_cross_section(tmp_path, strategy, weight):
    text = made_lhe.text(strategy=strategy, weights=weight, factors={"up": 1.5})
    path = made_lhe.save(tmp_path / "ww.lhe", text)
    assert math.fsum(read(path).weight) == pytest.approx(2.5)
    assert math.fsum(read(path, keep={"up": "weights.up"}).up) == pytest.approx(3.75)
    assert math.fsum(read_lhe(path).weights.up) == pytest.approx(3.75)


def test_t18_every_declared_weight_is_required(tmp_path, refused):
    head, _, tail = made_lhe.text(factors={"up": 1.5}).rpartition('<wgt id="up">')
    path = made_lhe.save(tmp_path / "ww.lhe", head + tail.partition("</wgt>")[2])
    with refused(path, "event 40 lacks the weight 'up'"):
        read_lhe(path)


def test_an_rntuple_of_root_before_6_34(tmp_path, refused):
    with uproot.recreate(tmp_path / "old.root") as file:
        made.add_tree(file, "metadata", {"x": np.ones(1)}, "TTree")
        kind = "ROOT::Experimental::RNTuple"
        file._cascading.add_object(file.file.sink, kind, "events", "", bytes(64), 64)
    with refused("'events' is an RNTuple", "before 6.34"):
        read(tmp_path / "old.root")


@pytest.mark.parametrize("kind", ["?", "i1", "u2", "i8", "f4", "f8"])
def test_any_range_of_uneven_baskets_is_read_as_it_was_written(kind, tmp_path):
    sizes, rng = [1, 40, 7, 300, 2], np.random.default_rng(1)
    values = rng.integers(0, 2 if kind == "?" else 100, sum(sizes)).astype(kind)
    with uproot.recreate(tmp_path / "baskets.root") as file:
        tree = file.mktree("Events", {"x": kind})
        for basket in np.split(values, np.cumsum(sizes)[:-1]):
            tree.extend({"x": basket})
    edges = [0, 1, 2, 41, 47, 48, 49, 348, 349, 350]
    with identify(tmp_path / "baskets.root").open(None) as container:
        for start, stop in combinations(edges, 2):
            found = np.asarray(container.read(container.branches["x"].parent, start, stop))
            assert found.dtype == values.dtype
            assert np.array_equal(found, values[start:stop])
