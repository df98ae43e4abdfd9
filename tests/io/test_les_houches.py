import math
import pickle
import re
import tracemalloc

import awkward as ak
import numpy as np
import pytest

from hepcluster.errors import HepclusterWarning
from hepcluster.io.formats.lhe import text as lhe_text
from hepcluster.io.reading import read
from hepcluster.io.reading_lhe import read_lhe
from hepcluster.io.sample.chunks import plan_chunks

from . import made, made_lhe
from .made import assert_holds, assert_same, rows, without

TEXT = made_lhe.text(factors={"up": 1.5})
EVENT = made_lhe.event(1e9)


@pytest.fixture
def lhe(tmp_path):
    return lambda content, name="ww.lhe": made_lhe.save(tmp_path / name, content)


@pytest.fixture
def truth():
    return {**without(made.columns(40), "lepton", "jet"), "weight": np.full(40, 2.5 / 40)}


@pytest.mark.parametrize("name", ["ww.lhe", "ww.lhe.gz", "events"])
@pytest.mark.parametrize("electron_first", [True, False])
def test_signal_with_truth_in_either_beam_order(lhe, truth, name, electron_first):
    events = read(lhe(made_lhe.text(electron_first=electron_first), name))
    assert_holds(events, truth)
    assert_same(events.lepton, events.true_lepton)
    assert_same(events.jet2, events.true_antiquark)


def test_a_known_beam_direction_is_not_turned_twice(lhe, truth, refused):
    assert_holds(read(lhe(made_lhe.text(electron_first=False)), flip_beam=True), truth)
    with refused("Leave out `flip_beam`"):
        read(lhe(TEXT), flip_beam=True)


def test_negative_weights_and_a_cut(lhe, truth):
    signs = np.resize([1, 1, 1, -1], 40)
    events = read(lhe(made_lhe.text(strategy=-3, weights=signs)), cut="lepton_e > 45")
    assert_holds(events, rows({**truth, "weight": signs * 2.5 / 20}, truth["true_lepton_e"] > 45))


def test_parts_share_the_cross_section(lhe):
    parts = [lhe(made_lhe.text(30), "a.lhe"), lhe(made_lhe.text(10, weights=7.0), "b.lhe")]
    assert read(parts).weight.to_list() == pytest.approx([2.5 / 40] * 40)
    assert math.fsum(read(parts, cross_section=4).weight) == pytest.approx(4)


def test_different_processes_do_not_share_one(lhe, refused):
    with refused("differ in their cross sections"):
        read([lhe(TEXT, "a.lhe"), lhe(made_lhe.text(cross_section=5), "b.lhe")])


def test_other_final_states_take_their_share_with_them(lhe):
    text, changed = re.subn(r"\n 3 1 ", "\n 21 1 ", TEXT)
    with pytest.warns(HepclusterWarning, match=f"{changed} events are not l nu q q'"):
        events = read(lhe(text))
    assert math.fsum(events.weight) == pytest.approx(2.5 * (40 - changed) / 40)


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(TEXT.encode("utf-8-sig"), id="byte-order mark"),
        pytest.param(TEXT.replace("\n", "\r\n").encode("utf-16"), id="UTF-16"),
        pytest.param(TEXT.replace("\n", "\r\n"), id="Windows"),
        pytest.param(TEXT.replace("\n", "\n\n"), id="blank lines"),
        pytest.param(re.sub(r"(\d)e([+-])", r"\1D\2", TEXT), id="Fortran"),
        pytest.param(TEXT.replace("<header>", "<header> é & a < b").encode("cp1252"), id="no XML"),
        pytest.param(TEXT.replace("<event>", '<event npLO=" -1 ">'), id="attributes"),
        pytest.param(TEXT.replace("<rwgt>", "#pdf 1 2 0.5\n<rwgt>"), id="comments"),
        pytest.param(TEXT.replace("\n", "\r"), id="old Mac"),
        pytest.param(TEXT.replace("<rwgt>", "# a < 5 & <event>\npdf 1 2 <3\n<rwgt>"), id="markup"),
        pytest.param(TEXT.replace("0.118\n", "0.118 # a\n<!-- 1 > 0 -->\n"), id="among particles"),
        pytest.param(TEXT.replace("</rwgt>\n", "</rwgt>\n# done"), id="end tag after a comment"),
        pytest.param(TEXT.replace("</init>", f"</init><!--{EVENT}-->"), id="event in a comment"),
        pytest.param(
            TEXT.replace("</init>", "</init>\n" + re.sub("(?m)^", "# ", EVENT)), id="event after #"
        ),
        pytest.param(TEXT.replace("<header>", f"<header><![CDATA[{TEXT}]]>"), id="file in CDATA"),
        pytest.param(TEXT.replace("<header>", "<header> see <init> <!-- "), id="sloppy header"),
        pytest.param(TEXT.replace("</LesHouchesEvents>", "</LesHouchesEvent>"), id="misspelt end"),
        pytest.param(TEXT + " #Random number generator exit values: 1 > 0", id="POWHEG's end"),
        pytest.param(re.sub(r"(e[+-]\d\d) ([+-])", r"\1\2", TEXT), id="numbers that touch"),
        pytest.param(TEXT.replace(" 0.0 0.0 9.0", "\n 0. ***** 9."), id="wrapped lines"),
    ],
)
def test_as_generators_and_people_save_it(lhe, truth, content):
    events = read(lhe(content), keep={"up": "weights.up"})
    assert_holds(events, {**truth, "up": 1.5 * truth["weight"]})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TEXT + TEXT, "several files were joined"),
        (TEXT.replace("\n 7 1 ", "\n 8 1 ", 1), "another number of particles"),
        (TEXT.replace("\n 7 1 ", "\n 6 1 ", 1), "event 1 has another number of particles"),
        (TEXT.replace("2.500000e+00", "0.0"), "cross section as 0"),
        (TEXT.replace("2.500000e+00", "-2.5"), "cannot be scaled"),
        (TEXT.replace("<event>", "", 1), "event 1 has no <event>"),
        (TEXT.replace("<event>", "", 1).replace("</event>", "", 1), "event 1 has no <event>"),
        (TEXT.replace("</event>", "</event><!-- ", 1), "comment after event 1 is not closed"),
        (TEXT.replace("1.500000e+00", "1,5", 1), "a weight of event 1 is not a number"),
        (TEXT.replace("183.0 ", "", 1), "does not start with a line of 6 numbers"),
        (TEXT.replace("</rwgt>", "\0" * 7, 1), "zero bytes"),
        (TEXT.replace("<init>", ""), "no complete <init>"),
        (TEXT.partition("</Les")[0], "truncated"),
        (TEXT.replace("</event>", "", 1), "cannot read"),
        (TEXT.replace("11 -11 91.5", "2212 2212 91.5"), "read_lhe"),
        (made_lhe.text(0), "empty"),
    ],
    ids=lambda text: text if len(text) < 40 else "",
)
def test_refusals(lhe, refused, content, cause):
    with refused("ww.lhe", cause):
        read(lhe(content))


@pytest.mark.parametrize("name", ["ww.lhe", "ww.lhe.gz"])
def test_chunks(lhe, truth, monkeypatch, name):
    monkeypatch.setattr(lhe_text, "PIECE", 3000)
    chunks = plan_chunks(lhe(TEXT, name), chunk_size=11)
    assert_holds(ak.concatenate([chunk.load() for chunk in chunks]), truth)


@pytest.mark.parametrize("name", ["ww.lhe", "ww.lhe.gz"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_chunks_of_any_process_in_any_order(lhe, monkeypatch, name, encoding):
    paths = [lhe(TEXT.encode(encoding), name), lhe(made_lhe.text(9, factors={"up": 2}), "b.lhe")]
    keep = {"first": "final.px[0]"}
    whole = read(paths, keep=keep).to_list()
    monkeypatch.setattr(lhe_text, "PIECE", 2000)
    chunks = pickle.loads(pickle.dumps(plan_chunks(paths, chunk_size=7, keep=keep)))
    assert [chunk.entries for chunk in chunks] == [7, 7, 7, 7, 7, 5, 7, 2]
    for at in (0, 1, 2, 5, 3, 4, 0, 6):
        start = min(7 * at, 40)
        assert chunks[at].load().to_list() == whole[start : start + chunks[at].entries]


def test_chunks_take_linear_time_and_constant_memory(lhe, monkeypatch):
    monkeypatch.setattr(lhe_text, "PIECE", 8192)
    peaks = []
    for size in (1, 1000, 8000):
        path = lhe(made_lhe.file([made_lhe.event(2.5)] * size), "long.lhe.gz")
        tracemalloc.start()
        chunks = plan_chunks(path, chunk_size=400, keep={"pt": "final.pt[0]"})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]
    starts, unpack = [], lhe_text._unpacked
    monkeypatch.setattr(
        lhe_text, "_unpacked", lambda *given: starts.append(given[1].unpacked) or unpack(*given)
    )
    assert sum(len(chunk.load()) for chunk in chunks) == 8000
    assert starts == sorted(set(starts))


def test_gzip_in_several_members(lhe, truth):
    path = lhe(TEXT[:5000], "ww.lhe.gz")
    path.write_bytes(path.read_bytes() + lhe(TEXT[5000:], "rest.gz").read_bytes() + bytes(9))
    assert_holds(read(path), truth)


def test_a_file_that_changes_is_noticed(lhe, refused):
    chunks = plan_chunks(lhe(TEXT), chunk_size=30)
    lhe(made_lhe.text(35, factors={"up": 1.5}))
    with refused("changed while it was read"):
        chunks[1].load()


def test_particles_of_any_process_are_as_written(lhe):
    events = read_lhe(lhe(made_lhe.text(electron_first=False)))
    assert events.particles[0, 0].pdgid == -11
    final = events.particles[events.particles.status == 1]
    assert ak.sum(final, axis=1).mass.to_list() == pytest.approx([183] * 40)


def test_madgraph(shared):
    chunk = plan_chunks(shared / "reference/madgraph/enuqq_sm.lhe.gz", chunk_size=500)[-1]
    events = chunk.load()
    total = events.true_lepton + events.true_neutrino + events.true_quark + events.true_antiquark
    np.testing.assert_allclose([total.E - 183, total.p], 0, atol=1e-5)
    assert set(events.true_lepton_pdgid.to_list()) == {11, -11}
    # Neutrino exchange sends the W- forward.
    w = events.true_lepton + events.true_neutrino
    assert ak.mean(np.sign(events.true_lepton_pdgid) * w.costheta) > 0.3


def test_any_process_is_a_sample_with_the_variables_of_keep(tmp_path):
    text = made_lhe.text(factors={"SM": 1.0, "c_1": 4.0, "c_m1": 2.0})
    path = made_lhe.save(tmp_path / "pp.lhe", text.replace("<init>\n11 -11", "<init>\n2212 2212"))
    keep = {"pt": "final.pt[0]", "eta": "final.eta[3]", "phi": "final.phi[1]", "n": "len(final.id)"}
    events, whole = read(path, keep=keep, weight_points="names"), read_lhe(path)
    final = whole.particles[whole.particles.status == 1]
    for name, place in (("pt", 0), ("eta", 3), ("phi", 1)):
        np.testing.assert_allclose(events[name], getattr(final[:, place], name))
    assert set(events.n) == {4}
    sums = {term: sum(events.weight_coefficients[term]) for term in ("sm", "c", "c__c")}
    assert sums == pytest.approx({"sm": 2.5, "c": 2.5, "c__c": 5.0})
