"""Named processes by flags and by an analysis file, against the same call in Python."""

import codecs
import json
import shlex
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import toy_process as toy

import hepcluster as hc
from hepcluster.cli import parsing
from hepcluster.cli.analysis_file import AnalysisFile

ANALYSIS = """# Größen in pb
data = "data*.root"
couplings = ["a", "b"]
categories = "year"
luminosity = { 2017 = 100, 2018 = 200 }
cut = "x > -0.9"

[signal]
first = "first.root"
second.combine = ["second.root", { paths = "again.root" }]

[background.fakes]
paths = ["fakes.root"]
chunk_size = 3000

[method]
name = "grid"
variables = ["x"]
bins = 6

[[systematics]]
name = "fakes"
error = "free"
applies_to = "fakes"

[[systematics]]
name = "theory"
error = 0.1
applies_to = ["first", "second"]

[[systematics]]
name = "tilt"
up = "tilt"
applies_to = "first"
"""
FLAGS = (
    "data.root --signal first=first.root --signal second=second.root --signal second=again.root "
    "--background fakes=fakes.root --categories year --luminosity 2017=100,year=2018=200 "
    "--couplings a,b --method grid --variables x --bins 6 --cut 'x > -0.9' --shape tilt:first=tilt "
    "--normalisation fakes=free --normalisation theory:first,second=0.1"
)
SIMPLE = "fit data.root --signal first.root --luminosity 360 --variables x --json out.json"


def plain(events):
    events = ak.without_field(events, "reco_coefficients")
    events["year"] = 2017 + (np.arange(len(events)) % 3 > 0)
    return ak.with_field(events, 1 + 0.05 * events.x, "tilt")


@pytest.fixture(scope="module")
def samples():
    data = ak.concatenate([toy.data(600), toy.background(120, seed=9)[["x", "reco_coefficients"]]])
    signals = {
        name: toy.signal(9000, seed) for seed, name in enumerate(("first", "second", "again"))
    }
    events = {**signals, "fakes": toy.background(total=0.4), "data": data}
    events = {name: plain(own) for name, own in events.items()}
    for name in signals:  # The weights of each year add up to the cross section.
        own = events[name]
        share = np.where(own.year == 2017, 3, 1.5)
        terms = {term: own.weight_coefficients[term] * share for term in toy.terms(0)}
        own["weight_coefficients"] = ak.zip(terms)
    return events


@pytest.fixture(scope="module")
def written(samples, tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    for name, events in samples.items():
        hc.write(events, folder / f"{name}.root")
    return folder


@pytest.fixture
def folder(run, written):
    """A folder with the samples and the analysis, whose name a pattern would misread."""
    folder = Path("my [1] fit")
    folder.mkdir()
    for file in written.iterdir():
        (folder / file.name).write_bytes(file.read_bytes())
    (folder / "fit.toml").write_text(ANALYSIS, encoding="utf-8")
    return folder


@pytest.fixture(scope="module")
def expected(samples):
    cut = {name: own[own.x > -0.9] for name, own in samples.items()}
    return lambda **more: hc.fit(
        cut["data"],
        {"first": cut["first"], "second": hc.combine(cut["second"], cut["again"])},
        background={"fakes": cut["fakes"]},
        categories="year",
        luminosity={2017: 100, 2018: 200},
        couplings=["a", "b"],
        method=hc.Grid(variables=["x"], bins=6),
        systematics=[
            hc.Normalisation("fakes", None, applies_to="fakes"),
            hc.Normalisation("theory", 0.1, applies_to=["first", "second"]),
            hc.Shape("tilt", up="tilt", applies_to="first"),
        ],
        **more,
    )


def stored(name="out.json"):
    return json.loads(Path(name).read_text())


def assert_same(content, result):
    for key in ("values", "errors", "yields"):
        assert content[key] == pytest.approx(dict(getattr(result, key)), rel=1e-4, abs=1e-6)


def test_flags_equal_the_library(run, folder, expected, monkeypatch):
    monkeypatch.chdir(folder)
    code, out, _ = run("fit", *shlex.split(FLAGS), "--linear", "--json", "out.json")
    assert (code, out[:15]) == (0, "linear grid fit")
    assert_same(stored(), expected(linear=True))


def test_a_file_equals_the_library_with_the_linear_fit_beside_it(run, folder, expected):
    text = ANALYSIS.replace("\n", "\r\n").replace("[method]", "[Method]")
    (folder / "fit.toml").write_bytes(codecs.BOM_UTF16_LE + text.encode("utf-16-le"))
    options = "--with-linear --others fixed --summary all.png --json out.json"
    code, out, err = run("fit", folder / "fit.toml", *options.split())
    assert (code, err) == (0, "")
    assert_same(stored(), full := expected())
    assert_same(stored()["linear_fit"], expected(linear=True))
    printed = out.split("fixed at 0")[1].split("[")[1].split("]")[0].split(",")
    alone = full.interval("a", others="fixed")[0]
    assert [*map(float, printed)] == pytest.approx(alone, abs=0.006)
    assert Path("all.png").read_bytes().startswith(b"\x89PNG")


def test_each_sample_gets_the_options_that_describe_it(folder):
    (folder / "all.toml").write_text('cut = "x > 0"\n[branches]\nweight = "2 * x"')
    (folder / "own.toml").write_text('cut = "x > 0.5"')
    (folder / "fit.toml").write_text("""
        layout = "all.toml"
        data = "data.root"
        luminosity = { 182.7 = 5, mu = 6 }
        background.add = [{ files = "fakes.root", layout = "own.toml" }, "again.root"]
        systematics = [{ name = "s", up = { "signal 1" = "again.root" }, applies_to = "signal 1" }]
        [[signal]]
        paths = "first.root"
        resolutions.jet_energy = 0.5
        [[signal]]
        paths = "second.root"
        cut = "x > 0.2"
    """)
    file = AnalysisFile(str(folder / "fit.toml"))
    found = file.arguments(with_data=True)
    first, second = (source._description() for source in found["signal"])
    mapped = {"branches": {"weight": "2 * x"}}
    assert found["luminosity"] == {182.7: 5, "mu": 6}
    assert found["data"]._description()["read"] == {"cut": "x > 0", "branches": {}}
    assert (first["read"]["cut"], second["read"]) == ("x > 0", {"cut": "x > 0.2", **mapped})
    assert first["attach_coefficients"]["resolutions"]["jet_energy"] == 0.5
    fakes, again = (own["read"] for own in found["background"]._description()["samples"])
    assert fakes == {"layout": str(folder / "own.toml"), **mapped}
    assert (again, found["background"]._mixed) == ({"cut": "x > 0", **mapped}, False)
    assert found["systematics"][0].up["signal 1"]._description()["read"] == again
    assert str(folder / "all.toml") in file.inputs


def test_a_study_takes_the_file_and_spares_its_data(run, folder):
    arguments = ("study", folder / "fit.toml", "--experiments", 3, "--workers", 1, "--json")
    assert run(*arguments, "out.json")[0] == 0
    assert stored()["truth"] == {"a": 0, "b": 0}
    code, _, err = run(*arguments, folder / "data.root")
    assert (code, "also an input" in err) == (2, True)


@pytest.mark.parametrize(
    ("old", "new", "flags", "message"),
    [
        ("couplings", "coupling", "", "Did you mean 'couplings'"),
        ("chunk_size", "chunksize", "", "background: fakes: Unknown key 'chunksize'"),
        ("bins = 6", "cells = 6", "", "method: Unknown key 'cells'"),
        ("bins = 6", "linear = true", "", "above the first [table]"),
        ("cut =", 'linear = "false"\ncut =', "", "true or false"),
        ("cut =", "cross_section = 1\ncut =", "", "describes one sample"),
        ("cut =", "fixed = 3\ncut =", "", "fixed"),
        ("cut =", "parametrisation = 3\ncut =", "", "parametrisation"),
        ('["a", "b"]', "3", "", "couplings"),
        ("second.combine", "second", "", "`combine = [...]`"),
        ('paths = ["fakes.root"]', "", "", "needs its files"),
        ('"first.root"', "3", "", "named in quotes"),
        ('error = "free"', "", "", "`error`"),
        ('"free"', '"30%"', "", "such as 0.3"),
        ('data = "data*.root"', "", "", "no `data`"),
        ('"year"', "year", "", "not a valid analysis file"),
        ("", "", "--luminosity 5", "--luminosity conflicts"),
        ("", "", "--bins 5", "which sets `method`"),
        ("", "", "--diagrams all", "--diagrams conflicts"),
        ("", "", "data.root", "names the data itself"),
        ("", "", "--json 'my [1] fit/fit.toml'", "also an input"),
        ("", "", "--save 'my [1] fit/again.root'", "also an input"),
        ("", "", "--linear --with-linear", "linear already"),
        ("", "", "--feldman-cousins c", "Unknown coupling 'c'"),
        ("", "", "--seed 1", "option of --feldman-cousins"),
    ],
)
def test_a_bad_file_or_a_conflict_gets_one_line(run, folder, old, new, flags, message):
    (folder / "fit.toml").write_text(ANALYSIS.replace(old, new, 1), encoding="utf-8")
    code, out, err = run("fit", folder / "fit.toml", *shlex.split(flags))
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize("names", ["b", "a,b"])
def test_feldman_cousins_equals_the_library(run, folder, samples, monkeypatch, names):
    monkeypatch.chdir(folder)
    options = f"--feldman-cousins {names} --experiments 16 --points 2 --seed 4 --workers 1"
    flags = f"{SIMPLE} --couplings a,b --method grid --bins 4 {options} --plot out.png"
    code, out, err = run(*flags.split())
    assert "Error" not in err
    method = hc.Grid(variables="x", bins=4)
    result = hc.fit(
        samples["data"], samples["first"], luminosity=360, couplings=["a", "b"], method=method
    )
    belt = hc.feldman_cousins(
        result, couplings=names.split(","), experiments=16, points=2, seed=4, workers=1
    )
    assert (code, stored()["format_version"]) == (0, 1)
    assert str(belt) in out
    found = stored()["feldman_cousins"]
    np.testing.assert_allclose(found["thresholds"]["0.683"], belt.thresholds(), rtol=1e-6)
    if names == "b":
        np.testing.assert_allclose(found["intervals"]["b"]["0.683"], belt.interval("b"), rtol=1e-6)
    else:
        np.testing.assert_allclose(found["regions"]["0.683"][0], belt.region()[0], atol=1e-6)


def test_a_flat_direction_exits_with_1_but_keeps_its_outputs(run, folder, monkeypatch):
    monkeypatch.chdir(folder)
    flags = "--couplings a,b --method grid --bins 1 --linear --save out.npz --plot out.png"
    code, out, _ = run(*SIMPLE.split(), *flags.split())
    assert (code, stored()["valid"], hc.load("out.npz").valid) == (1, False, False)
    assert "intervals and no contours" in out
    assert Path("out.png").exists()


def test_learned_variables(run, folder, monkeypatch):
    monkeypatch.chdir(folder)
    hc.write(toy.signal(1500)[["x", "weight_coefficients"]], "first.root")
    flags = "--couplings a --method learned --bins 4"
    assert run(*SIMPLE.replace("360", "720").split(), *flags.split())[0] == 0
    assert stored()["method"] == "learned"
    assert abs(stored()["values"]["a"]) < 0.2


def test_names_are_told_from_paths_and_addresses(run):
    Path("a=1.root").touch()
    address = "https://host/up.root?a=1,b=2"
    unnamed = ["a=1.root", "a=*.root", "runs/a=2.root", address]
    assert parsing.by_process(unnamed, "") == {"": unnamed}
    assert parsing.by_process([f"t={address}", "t=a=1.root"], "") == {"t": [address, "a=1.root"]}
    assert parsing.samples_in(f"x.root,{address},{address}") == ["x.root", address, address]


@pytest.mark.parametrize("flags", ["{}", "inspect x {}", "study {}", "inspect x --branch {}"])
def test_no_error_shows_a_token(run, flags):
    code, _, err = run(*flags.format("https://me:SECRET@localhost/a.root?SECRET").split())
    assert (code, "localhost/a.root" in err, "SECRET" in err) == (2, True, False)
