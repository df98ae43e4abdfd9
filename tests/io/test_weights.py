"""Generator weights: NanoAOD, topcoffea, and what a cross section does to each kind of weight."""

import tomllib
from collections import Counter

import awkward as ak
import numpy as np
import pytest
import uproot

import hepcluster as hc
from hepcluster.io.sample.chunks import plan_chunks, report

from . import made

POINTS = [{}, {"a": 1}, {"a": -2}]
SIZE = 12
X = np.linspace(-1, 1, SIZE)
GEN = np.resize([250.0, 250.0, -250.0], SIZE)
# Each event's polynomial over its weight at a = 1, where it was generated.
TERMS = {"sm": 1 / (1 + X / 2 + X**2), "a": X / 2 / (1 + X / 2 + X**2)}
TERMS["a__a"] = 1 - TERMS["sm"] - TERMS["a"]
RATIOS = np.transpose([TERMS["sm"] + a * TERMS["a"] + a * a * TERMS["a__a"] for a in (0, 1, -2)])


def lists(table):
    return ak.from_regular(ak.Array(np.asarray(table)))


@pytest.fixture
def nano(tmp_path):
    """Writes a NanoAOD with these sums of weights in its runs. A branch of None is left out."""

    def write(name="nano.root", sums=(1000.0, 3000.0), size=SIZE, suffix="", counts=20, **others):
        pt = ak.unflatten(np.full(18, 30.0), np.resize([0, 3], SIZE))
        jets = {f"Jet_{part}": pt for part in ("pt", "eta", "phi", "mass")}
        branches = {"x": X, **jets, "genWeight": GEN, "LHEReweightingWeight": lists(RATIOS)}
        branches = {k: x[:size] for k, x in (branches | others).items() if x is not None}
        with uproot.recreate(tmp_path / name, compression=None) as file:
            made.add_tree(file, "Events", branches, "TTree")
            if sums:
                runs = {"genEventSumw": np.array(sums), "genEventCount": np.full(len(sums), counts)}
                made.add_tree(file, "Runs", {k + suffix: x for k, x in runs.items()}, "TTree")
        return tmp_path / name

    return write


def assert_terms(record, weight, terms=TERMS):
    assert record.fields == list(terms)
    for name, values in terms.items():
        np.testing.assert_allclose(record[name], values * weight, atol=1e-12)


def test_all_runs_of_all_files_count_even_if_the_skim_left_nothing(nano):
    paths = [nano(), nano("v6.root", [500.0], suffix="_"), nano("none.root", [1500.0], size=0)]
    events = hc.read(paths, cross_section=3, cut="x > 0")
    weight = np.tile(GEN[X > 0], 2) * 3 / 6000
    np.testing.assert_allclose(events.weight, weight)
    terms = {name: np.tile(values[X > 0], 2) for name, values in TERMS.items()}
    assert_terms(hc.coefficients_from_weights(events.weights, POINTS), weight, terms)


@pytest.mark.parametrize(
    ("options", "factor"),
    [({}, 1), ({"generated_events": 4000}, 1), ({"branches": {"weight": "genWeight * x"}}, X)],
)
def test_points_give_coefficients_in_chunks(nano, options, factor):
    options = {"cross_section": 2, "weight_points": POINTS, "keep": ["x"], **options}
    events = ak.concatenate([c.load() for c in plan_chunks(nano(), chunk_size=5, **options)])
    assert events.fields == ["weight", "x", "weight_coefficients"]
    assert_terms(events.weight_coefficients, GEN * factor / 2000)


def test_shortened_ratios_pass_and_wrong_points_warn_once(nano):
    fourth = TERMS["sm"] + 3 * TERMS["a"] + 9 * TERMS["a__a"]
    mantissa, exponent = np.frexp(np.column_stack([RATIOS, fourth]))
    stored = np.ldexp(np.round(mantissa * 2**15) / 2**15, exponent).astype(np.float32)
    path = nano(LHEReweightingWeight=lists(stored))
    events = hc.read(path, cross_section=2, weight_points=["SM", "a_1", "a_m2", "a_3"])
    np.testing.assert_allclose(events.weight_coefficients.a * 2000 / GEN, TERMS["a"], atol=2e-4)
    chunks = plan_chunks(path, chunk_size=5, cross_section=2, weight_points=[*POINTS, {"a": 2}])
    notes = sum((chunk.load_quietly()[1] for chunk in chunks), Counter())
    with pytest.warns(hc.HepclusterWarning, match="not quadratic") as seen:
        report(notes)
    assert len(seen) == 1


def test_points_on_the_command_line_and_in_a_saved_layout(nano, run, tmp_path):
    (tmp_path / "points.toml").write_text("weight_points = [{}, { a = 1 }, { a = -2 }]")
    flags = ["--cross-section", 2, "--weight-points", "points.toml", "--keep", "y=2 * x"]
    assert run("inspect", nano(), *flags, "--save-layout", "all.toml")[0] == 0
    assert tomllib.loads((tmp_path / "all.toml").read_text())["weight_points"] == POINTS
    assert run("coefficients", nano(), "out.root", "--layout", "all.toml")[0] == 0
    events = hc.read(tmp_path / "out.root")
    assert_terms(events.weight_coefficients, GEN / 2000)
    np.testing.assert_allclose(events.y, 2 * X)


@pytest.mark.parametrize(("stem", "unit"), [("LHEWeight", 1), ("rw", GEN)])
def test_points_from_the_names_of_branches(nano, stem, unit):
    named = {f"{stem}_{name}": RATIOS[:, n] * unit for n, name in enumerate(["SM", "a_1", "a_m2"])}
    path = nano(LHEReweightingWeight=None, LHEWeight_originalXWGTUP=GEN, **named)
    events = hc.read(path, cross_section=2, branches={"weights": stem}, weight_points="names")
    assert_terms(events.weight_coefficients, GEN / 2000)


@pytest.mark.parametrize(
    ("options", "factor"), [({}, GEN / 4000 / 0.5), ({"generated_events": 8}, 1 / 8)]
)
def test_topcoffea(nano, options, factor):
    """The polynomials are in the unit of the Les Houches weight, which genWeight need not be."""
    values = np.random.default_rng(1).normal(size=(6, SIZE))
    terms = dict(
        zip(["sm", "ctG", "ctG__ctG", "ctlTi", "ctG__ctlTi", "ctlTi__ctlTi"], values, strict=True)
    )
    swapped = values[[0, 3, 5, 1, 4, 2]]
    paths = [
        nano(
            f"{n}.root",
            [2000.0],
            EFTfitCoefficients=lists(stored.T),
            WCnames=lists([[int.from_bytes(piece) for piece in pieces]] * SIZE),
            LHEWeight_originalXWGTUP=np.full(SIZE, 0.5),
        )
        for n, (stored, pieces) in enumerate(
            [(values, [b"ctG", b"ctlT", b"-i"]), (swapped, [b"ctlT", b"-i", b"ctG"])]
        )
    ]
    record = hc.read(paths, cross_section=3, **options).weight_coefficients
    for name, expected in terms.items():
        np.testing.assert_allclose(record[name], np.tile(3 * expected * factor, 2))


def test_what_nanoaod_refuses_or_warns_of(nano, refused):
    with refused("bare.root", "other files", "generated_events"):
        hc.read([nano(), nano("bare.root", sums=())], cross_section=1)
    with refused("counts only 0"):
        hc.read(nano(counts=0), cross_section=1)
    with refused("sum of genWeight", "4000"):
        hc.read(nano(), cross_section=1, branches={"weight": "x"})
    with refused("3 reweighting weights", "4 points"):
        hc.read(nano(), cross_section=1, weight_points=[*POINTS, {"a": 3}])
    with refused("no names"):
        hc.read(nano(), cross_section=1, weight_points="names")
    with pytest.warns(hc.HepclusterWarning, match="generator's unit"):
        np.testing.assert_allclose(hc.read(nano()).weights["2"], GEN * RATIOS[:, 2])
    with pytest.warns(hc.HepclusterWarning, match="sum of their weights, 4000"):
        hc.read(nano(), cross_section=1, generated_events=40)
    with pytest.warns(hc.HepclusterWarning, match="seems not to contain genWeight"):
        hc.read(nano(), cross_section=1, generated_events=4000, branches={"weight": "1 + x / 9"})
    hc.read(nano(w=GEN * 0.9), cross_section=1, generated_events=4000, branches={"weight": "w"})
    with pytest.warns(hc.HepclusterWarning, match="'genWeight' is not used"):
        hc.read(nano(weight=X * 0 + 1), cross_section=1, generated_events=4000, keep=["x"])
    ragged = nano(LHEReweightingWeight=ak.Array([[], *RATIOS[1:].tolist()]))
    with refused("does not have 3 elements in 1 of 12"):
        hc.read(ragged, cross_section=1)
    assert "weights" not in hc.read(ragged, cross_section=1, branches={"weights": False}).fields
    with refused("'LHEReweightingWeight' is too short", "1 of 12"):
        hc.read(ragged, branches={"weights": False}, keep={"up": "LHEReweightingWeight[2]"})


@pytest.mark.parametrize(
    "name",
    ["genWeight", "Generator_weight", "mcEventWeights", "weight_mc", "EventWeight", "evt_wgt"],
)
def test_an_unused_generator_weight_is_named(tmp_path, name):
    values = lists(np.transpose([GEN, GEN])) if name.endswith("s") else GEN
    path = made.save(tmp_path / "a.root", {"x": X, name: values})
    options = {"cross_section": 2, "generated_events": 4000}
    with pytest.warns(hc.HepclusterWarning, match=f"{name}' is not used") as seen:
        hc.read(path, **options)
    advised = str(seen.pop().message).split('"')[1]
    np.testing.assert_allclose(
        hc.read(path, branches={"weight": advised}, **options).weight, GEN / 2000
    )


def test_weights_of_one_and_other_factors_give_no_warning(tmp_path):
    path = made.save(tmp_path / "a.root", {"x": X, "genWeight": np.ones(SIZE), "puWeight": X})
    assert len(hc.read(path, keep=["x"], cross_section=2, generated_events=40)) == SIZE


def test_a_count_in_place_of_the_sum_of_weights(tmp_path):
    path = made.save(tmp_path / "a.root", {"x": X, "w": abs(GEN)})
    with pytest.warns(hc.HepclusterWarning, match="250 times `cross_section`"):
        hc.read(path, branches={"weight": "w"}, cross_section=2, generated_events=SIZE)


@pytest.mark.parametrize("stem", ["eft", "weight_coefficients"])
def test_a_cross_section_scales_the_coefficients(tmp_path, stem):
    terms = {f"{stem}_{name}": values * GEN for name, values in TERMS.items()}
    path = made.save(tmp_path / "a.root", {"x": X, "w": GEN, **terms})
    branches = {"weight": "w"} | ({"weight_coefficients": stem} if stem == "eft" else {})
    events = hc.read(path, branches=branches, cross_section=2, generated_events=4000)
    assert_terms(events.weight_coefficients, GEN / 2000)


def test_plain_variables_as_data_and_background(nano, tmp_path):
    data = made.save(tmp_path / "data.root", {"x": X, "lepton_pt": X + 2})
    assert hc.read(data).fields == ["x", "lepton_pt"]
    background = made.save(tmp_path / "background.root", {"x": X, "weight": X + 2})
    for path in (data, background):
        (piece,) = hc.Source(path)._chunks(None)
        made.assert_same(piece.load_quietly()[0], hc.read(path))
    jets = nano(genWeight=None, LHEReweightingWeight=None, sums=())
    assert hc.read(jets, keep=["x"]).fields == ["x"]
    assert hc.read(jets, keep={"n": "len(Jet_pt)"}).n.to_list() == [0, 3] * 6


def test_a_real_nanoaod(shared):
    events = hc.read(shared / "public/nano_dy.root", cross_section=6000, keep=["genWeight"])
    with uproot.open(shared / "public/nano_dy.root") as file:
        (total,) = file["Runs/genEventSumw_"].array()
    assert (len(events), events.fields) == (40, ["weight", "genWeight"])
    np.testing.assert_allclose(events.weight, events.genWeight * 6000 / total)
