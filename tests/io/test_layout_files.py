import codecs

import numpy as np
import pytest

from hepcluster.io.branches.options import make_options
from hepcluster.io.inspection import inspect
from hepcluster.io.reading import read

from . import made
from .made import assert_holds, rows

LAYOUT = """\
# Données de 1997
tree = "ww"
units = "MeV"
sqrt_s = 183.0
flip_beam = true
cut = "run < 40"

[branches]
lepton = "Mu"
lepton_pdgid = "-13 * Mu_q"
"""


@pytest.fixture
def muons(data):
    return {**data, "lepton_pdgid": 13 * np.sign(data["lepton_pdgid"])}


@pytest.fixture
def path(muons, tmp_path):
    stored = made.without(made.turned(made.in_mev(muons)), "sqrt_s", "lepton_pdgid")
    stored = {name.replace("lepton", "Mu"): values for name, values in stored.items()}
    stored.update(Mu_q=-np.sign(muons["lepton_pdgid"]), run=np.arange(50))
    return made.save(tmp_path / "own.root", stored, tree="ww")


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(LAYOUT.encode(), id="plain"),
        pytest.param(LAYOUT.encode("utf-8-sig"), id="byte-order mark"),
        pytest.param(LAYOUT.replace("\n", "\r\n").encode("cp1252"), id="Windows"),
        pytest.param(LAYOUT.replace("\n", "\r").encode("mac-roman"), id="old Mac"),
        pytest.param(LAYOUT.replace("\n", "\r\n").encode("utf-16"), id="UTF-16"),
        pytest.param(codecs.BOM_UTF16_BE + LAYOUT.encode("utf-16-be"), id="UTF-16 BE"),
        pytest.param(LAYOUT.encode("utf-16-le"), id="UTF-16 unmarked"),
        pytest.param(LAYOUT.upper().encode(), id="upper case"),
        pytest.param(LAYOUT.replace(" = ", "\xa0=\t").strip().encode(), id="odd spaces"),
    ],
)
def test_as_people_save_it(path, muons, tmp_path, content):
    (tmp_path / "layout.toml").write_bytes(content)
    assert_holds(read(path, layout=tmp_path / "layout.toml"), rows(muons, slice(40)))


def test_arguments_come_before_the_layout(path, muons, tmp_path):
    (tmp_path / "layout.toml").write_bytes(LAYOUT.encode())
    branches = {"lepton_pdgid": "-11 * Mu_q"}
    events = read(path, layout=tmp_path / "layout.toml", cut="run < 5", branches=branches)
    assert_holds(
        events, rows({**muons, "lepton_pdgid": muons["lepton_pdgid"] // 13 * 11}, slice(5))
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("tree = ww", "line 1"),
        ('unit = "MeV"', "Did you mean 'units'"),
        ('units = "MeV"\nUNITS = "GeV"', "given twice"),
        ('[branches]\nunits = "MeV"', "above [branches]"),
        ("[selection]\nmin_track = 3", "min_tracks"),
        ('sqrt_s = "high"', "finite number"),
    ],
)
def test_mistakes(path, tmp_path, refused, text, cause):
    (tmp_path / "layout.toml").write_text(text)
    with refused("layout.toml", cause):
        read(path, layout=tmp_path / "layout.toml")


def test_from_inspect_to_events(path, muons, tmp_path):
    found = inspect(path)
    assert (found.layout, found.trees) == (None, {"ww": ("TTree", 50)})
    assert list(found.missing) == ["lepton", "lepton_pdgid", "sqrt_s"]
    assert (found.missing["lepton"][0], found.missing["lepton_pdgid"][0]) == ("Mu", "Mu_q")
    text = found.layout_text
    assert all(line in str(found) for line in text.splitlines())
    for old, new in {
        '# lepton = ""': 'lepton = "Mu"',
        '# lepton_pdgid = ""': 'lepton_pdgid = "-13 * Mu_q"',
        **{f"# {name} = ": f"{name} = " for name in ("units", "flip_beam")},
        "# sqrt_s = 183": "sqrt_s = 183",
    }.items():
        text = text.replace(old, new)
    (tmp_path / "layout.toml").write_text(text)
    found = inspect(path, layout=tmp_path / "layout.toml")
    assert (found.layout, found.problem, dict(found.missing)) == ("ntuple", None, {})
    assert_holds(read(path, layout=tmp_path / "layout.toml"), muons)


def test_a_saved_layout_holds_every_option(path, tmp_path):
    (tmp_path / "given.toml").write_text(LAYOUT, encoding="utf-8")
    options = {
        "layout": tmp_path / "given.toml",
        "keep": {"a b": "run % 2"},
        "drop_nonfinite": True,
    }
    options |= {"cross_section": 1e-7, "generated_events": 99, "generated_at": {"delta_g1z": -1}}
    (tmp_path / "saved.toml").write_text(inspect(path, **options).layout_text, encoding="utf-8")
    assert make_options(layout=tmp_path / "saved.toml") == make_options(**options)


def test_inspect_tries_the_values(save, data):
    assert 'units="MeV"' in inspect(save(made.in_mev(data))).problem
