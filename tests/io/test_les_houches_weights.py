"""How each generator declares, writes and normalises its weights."""

import math

import awkward as ak
import numpy as np
import pytest

from hepcluster.errors import HepclusterWarning
from hepcluster.io.inspection import inspect
from hepcluster.io.reading_lhe import read_lhe
from hepcluster.polynomial.from_weights import coefficients_from_weights

from . import made_lhe
from .made_lhe import event

RWGT = "<rwgt><wgt id='a'>5</wgt>\n<wgt id = \"b\" > 7.5D0 </wgt></rwgt>"
LIST = "<weights>5\n7.5</weights>"
INFO = '<weightinfo name="a" />\n<weightinfo name="b"/>'
POWHEG = "#rwgt 1 2 0.4\n" + "#new weight,renfact,facfact,pdf1,pdf2 {} 1.0 2.0 110 110 lha\n" * 2
WHIZARD = '<generator version="3.1.4">WHIZARD</generator>'


def declared(*names):
    return f"<initrwgt>{''.join(f'<weight id={name!r}>text</weight>' for name in names)}</initrwgt>"


@pytest.fixture
def save(tmp_path):
    def write(events, name="events.lhe", **options):
        return made_lhe.save(tmp_path / name, made_lhe.file(events, **options))

    return write


@pytest.mark.parametrize(
    ("tail", "options", "names"),
    [
        (RWGT, {"header": declared("a", "b")}, "a b"),
        (RWGT, {}, "a b"),
        (RWGT, {"header": declared("a")}, "a b"),
        (RWGT, {"header": declared("a") + declared("b")}, "a b"),
        (RWGT, {"header": f"<!-- {declared('gone')} -->"}, "a b"),
        (RWGT + LIST, {"header": declared("a", "b")}, "a b"),
        (RWGT.replace("'a'", "'x&amp;&#121;>z'"), {"header": declared("x&y&gt;z")}, "x&y>z b"),
        (LIST, {"header": declared("a", "b")}, "a b"),
        (LIST, {"init": declared("a", "b")}, "a b"),
        (LIST, {"init": INFO}, "a b"),
        (LIST, {}, "weights1 weights2"),
        ('<weight name="wgts_alt">5 7.5</weight>', {}, "wgts_alt1 wgts_alt2"),
        ('<weight name="a" born="1">5</weight><weight>7.5</weight>', {}, "a weight"),
        (POWHEG.format(5, 7.5), {}, "new_weight1 new_weight2"),
    ],
)
def test_every_way_of_writing_weights(save, tail, options, names):
    weights = read_lhe(save([event(2.5, tail)] * 5, **options)).weights
    assert weights.fields == names.split()
    assert [list(own.values()) for own in weights.to_list()] == [pytest.approx([1, 1.5])] * 5


def test_weights_in_another_order_in_each_event(save):
    turned = "<wgt id='b'>1</wgt><wgt id='a'>2</wgt>"
    weights = read_lhe(save([event(2.5, RWGT), event(2.5, turned)] * 2)).weights
    assert (4 * weights.a).to_list() == [5, 2, 5, 2]


@pytest.mark.parametrize(
    ("tail", "init"),
    [
        ('<weight name="sqme_prc">0.3</weight><weight name="wgts_alt1">2</weight>', ""),
        ("<weights>0.3 2</weights>", '<weightinfo name="sqme_prc"/><weightinfo name="wgts_alt1"/>'),
    ],
)
def test_whizards_matrix_elements_are_not_scaled(save, tail, init):
    events = read_lhe(save([event(1, tail)] * 10, strategy=3, init=WHIZARD + init))
    assert events.weights[0].to_list() == {"wgts_alt1": 0.5}
    assert events.matrix_elements[0].to_list() == {"sqme_prc": 0.3}


def test_no_weight_vanishes_in_silence(save, refused):
    with pytest.warns(HepclusterWarning, match=r"left out: 'a' \(in 1\), 'b' \(in 1\)"):
        assert "weights" not in read_lhe(save([event(2.5), event(2.5, RWGT)])).fields
    with pytest.warns(HepclusterWarning, match="several weights named 'a'"):
        twice = read_lhe(save([event(2.5, RWGT.replace('"b"', '"a"'))]))
    assert twice.weights.to_list() == [{"a": 5, "a (2)": 7.5}]
    with refused("lists 2 values in <weights>, but the header declares 3"):
        read_lhe(save([event(2.5, LIST)], header=declared("a", "b", "c")))
    with refused("'weights.a' are not finite"):
        read_lhe(save([event(2.5, RWGT.replace(">5<", ">NaN<"))]))


@pytest.mark.parametrize(
    ("weights", "options", "total"),
    [
        pytest.param([2.5] * 10, {}, 2.5, id="MadGraph, average"),
        pytest.param([0.25] * 10, {}, 2.5, id="MadGraph, sum"),
        pytest.param([1, 1, -1] * 5, {}, 2.5, id="MadGraph, unity"),
        pytest.param([2.54] * 100, {}, 2.5, id="POWHEG, no negative weight by chance"),
        pytest.param([2e3, 3.1e3] * 5, {"strategy": 4, "init": WHIZARD}, 2.5, id="Whizard, fb"),
        pytest.param([0.05, 0.15] * 5, {"strategy": 4, "init": WHIZARD}, 2.5, id="Whizard, 1/n"),
        pytest.param([1.5, -1.5, -1.5] * 5, {"processes": ["-0.5 0.01 1 1"]}, -0.5, id="negative"),
        pytest.param([1] * 4, {"processes": ["1 0.01 1 1"], "strategy": 3}, 1, id="truly 1 pb"),
        pytest.param(
            [1] * 4,
            {"processes": ["0 0 1 1"], "strategy": 3, "init": '<xsecinfo neve="4" totxsec="7"/>'},
            7,
            id="xsecinfo",
        ),
    ],
)
def test_conventions_that_need_no_word(save, weights, options, total):
    found = read_lhe(save(map(event, weights), **options)).weight
    np.testing.assert_allclose(found, np.multiply(weights, total / sum(weights)))


SHERPA = [event(20, attributes=f" trials='{n}' muf2='1936'") for n in (1, 7, 3, 5)]
GROUP = f'<eventgroup nreal="1" ncounter="1">{event(10)}{event(-7)}</eventgroup>'


@pytest.mark.parametrize(
    ("events", "options", "total", "words"),
    [
        (list(map(event, (2, 6, -1, 5))), {"processes": ["-1 -1 1 1"]}, 3, "placeholder.*mean"),
        (list(map(event, (0.5, 1.5))), {"processes": ["0 0 4 1"], "strategy": 1}, 1, "placeholder"),
        (SHERPA, {"processes": ["1 1 1 1"], "strategy": 3}, 5, "placeholder.*trials"),
        ([GROUP, GROUP, event(3)], {"processes": ["-1 -1 1 1"]}, 3, "placeholder"),
        ([event(0.4)] * 20, {}, 0.4, "as 2.5 pb, but the weights do not"),
        ([event(0.4)] * 9, {"strategy": 3, "header": "average = event_norm\n"}, 0.4, "do not"),
        ([event(50), event(-49)] * 5, {}, 0.5, "as 2.5 pb, but the weights do not"),
        ([event(0.01)] * 20, {"header": " sum = event_norm ! a\n"}, 2.5, "removed or added"),
        (
            [event(1, process=1), event(1, process=2)] * 200,
            {"processes": ["9 0.01 1 1", "1 0.01 1 2"], "strategy": 3},
            10,
            "process 1 a share of 90%.* carry 50%",
        ),
    ],
)
def test_placeholders_and_contradictions_are_told(save, events, options, total, words):
    path = save(events, **options)
    with pytest.warns(HepclusterWarning, match=words):
        assert math.fsum(read_lhe(path).weight) == pytest.approx(total)
    assert math.fsum(read_lhe(path, cross_section=8).weight) == pytest.approx(8)


def test_sherpas_parts_share_by_their_trials(save):
    options = {"processes": ["1 1 1 1"], "strategy": 3}
    paths = [save(SHERPA, "a.lhe", **options), save(SHERPA[:3], "b.lhe", **options)]
    with pytest.warns(HepclusterWarning, match="and 1 more") as said:
        assert read_lhe(paths).weight.to_list() == pytest.approx([20 / 27] * 7)
    assert len(said) == 1


def test_points_come_from_madgraphs_header(save, refused):
    def sample(name, values):
        lines = [f"set param_card smeft 7 {a} # orig: 0.0\n" * bool(a) for a in values]
        header = (
            "<slha>\nBlock smeft\n 7 0.0 # cHW\n</slha><initrwgt>"
            "<weightgroup name='scales'><weight id='1'/></weightgroup>"
            "<weightgroup name='mg_reweighting'>"
            + "".join(f"<weight id='rwgt_{n}'>{line}</weight>" for n, line in enumerate(lines))
            + "</weightgroup></initrwgt>"
        )
        tail = f"<weights>9 {' '.join(str(2.5 + a + 2 * a * a) for a in values)}</weights>"
        return save([event(2.5, tail)], name, header=header)

    one, other = sample("a.lhe", (0, 1, -1)), sample("b.lhe", (0, 1, 2))
    record = coefficients_from_weights(read_lhe(one).weights)
    assert record[0].to_list() == pytest.approx({"sm": 2.5, "cHW": 1, "cHW__cHW": 2})
    with refused("'rwgt_2' at different points"):
        read_lhe([one, other])
    with refused("'rwgt_2' at different points"):
        coefficients_from_weights(ak.concatenate([read_lhe(one), read_lhe(other)]).weights)


def test_sherpa(shared):
    path = shared / "public/pylhe-testfile-sherpa-3.0.1-eejjj.lhe"
    with pytest.warns(HepclusterWarning, match=r"206\.6.* \+- 15 pb"):
        events = read_lhe(path)
    # 100 events of 675.65 pb took 327 trials.
    assert events.weight.to_list() == pytest.approx([675.65396236 / 327] * 100)
    assert "206.622 pb" in str(inspect(path))


def test_version_3(shared):
    with pytest.warns(HepclusterWarning, match="not all of the 59 events"):
        events = read_lhe(shared / "public/pylhe-testlhef3.lhe")
    assert events.weights.fields == [str(number) for number in range(1001, 1010)]
    assert math.fsum(events.weight) == pytest.approx(50.109086)
    assert events.weights["1002"][0] / events.weight[0] == pytest.approx(45.746 / 50.109093)
