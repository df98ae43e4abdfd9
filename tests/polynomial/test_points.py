import awkward as ak
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hepcluster.errors import HepclusterWarning, InputError
from hepcluster.polynomial.from_weights import coefficients_from_weights
from hepcluster.polynomial.header_points import annotations
from hepcluster.polynomial.named_points import point_of

CARD = """Block SMEFT
  7 9.0e-01 # cHW
BLOCK smeft # the later one holds
  1 1.0e+03 # Lambda
  7 {} # cHW
  8 {} # cHB
DECAY 25 4.07e-03 # WH
  1.0 2 5 -5
"""
LINE = {"sm": 2, "cHW": 3, "cHW__cHW": 4}


def from_header(values, card_value=0.0, held=0.0, card=CARD, others=()):
    """Weights of the polynomial LINE, as `read_lhe` gives those of MadGraph."""
    texts = {
        name: "" if a == card_value else f"set param_card smeft 7 {a} # orig: {card_value}\n"
        for name, a in values.items()
    }
    notes = annotations([*values, *others], texts, card.format(card_value, held))
    weights = {name: 2 + 3 * a + 4 * a**2 for name, a in values.items()} | dict.fromkeys(others, 1)
    columns = [
        ak.contents.NumpyArray(np.full(4, float(weight)), parameters=notes[name])
        for name, weight in weights.items()
    ]
    return ak.Array(ak.contents.RecordArray(columns, list(weights)))


def first(weights, points=None):
    return pytest.approx(coefficients_from_weights(weights, points)[0].to_list())


@pytest.mark.parametrize(
    ("name", "point"),
    [
        *((name, {}) for name in ("SM", "sm", "rwgt_sm", "sm_point", "EFTrwgt0_SM", "SM_nlo")),
        ("cHB_0p1_cHW_m0p25", {"cHB": 0.1, "cHW": -0.25}),
        ("EFTrwgt1_ctG_-1.2_cpQ3_2.4e-05", {"ctG": -1.2, "cpQ3": 2.4e-5}),
        ("rwgt_ctZ_min3p0_nlo", {"ctZ": -3}),
        ("rwgt_12_cW_p1", {"cW": 1}),
        ("delta_g1z_1em2", {"delta_g1z": 0.01}),
        ("ctG=1, ctW=-2", {"ctG": 1, "ctW": -2}),
        *((name, None) for name in ("1001", "rwgt_3", "mg_reweight_2", "wgts_alt1", "nominal")),
        *((name, None) for name in ("MUR0.5_MUF1_PDF303400", "muR=2 muF=1", "PDF_260001")),
        *((name, None) for name in ("cHW_0p1_MUR_2", "reference_point", "", "cHW_1 (2)")),
    ],
)
def test_names(name, point):
    assert point_of(name) == point


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(
    st.dictionaries(
        st.text("HWmpqe13", min_size=1, max_size=4).map("c".__add__),
        st.floats(-1e20, 1e20),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from(["", "EFTrwgt17_", "rwgt_"]),
    st.sampled_from([{}, {".": "p", "-": "m", "+": ""}]),
)
def test_a_point_survives_being_spelt(point, label, letters):
    spelt = "_".join(f"{c}_{repr(x).translate(str.maketrans(letters))}" for c, x in point.items())
    assert point_of(label + spelt) == point


def test_weights_that_are_no_points_are_left_out():
    weights = {"1001": np.nan, "cHW_m1": 3, "MUR_2": 7, "SM": 2, "cHW_1": 9}
    assert first(ak.Array([weights])) == LINE
    assert first([list(weights.values())], list(weights)) == LINE


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ({"SM": 2, "cHW_0_1": 9, "cHW_m1": 3}, "'cHW_0_1' is ambiguous"),
        ({"SM": 2, "cHW_01": 9, "cHW_m1": 3}, "decimal point"),
        ({"SM": 2, "cHW_1_cHW_2": 9}, "twice"),
        ({"rwgt_1": 2, "rwgt_2": 9, "rwgt_3": 3}, "spell no points"),
        ({"sample_0": 2, "sample_1": 9, "sample_2": 3}, "spell no points"),
        ({"SM": 2, "cHW_1": 9, "cHWm1": 3}, "not taken for points: cHWm1"),
        ({"SM": 2, "cHW_0": 2.5, "cHW_1": 9, "cHW_m1": 3}, "'SM' and 'cHW_0' .* disagree"),
    ],
)
def test_names_that_are_refused(weights, cause):
    with pytest.raises(InputError, match=cause):
        coefficients_from_weights(ak.Array([weights]))


@pytest.mark.parametrize(
    ("points", "cause"), [(None, "no names"), ("card", "names, header"), ({"a": 1}, "list of")]
)
def test_sources_that_are_refused(points, cause):
    with pytest.raises(InputError, match=cause):
        coefficients_from_weights([[2, 9, 3]], points)


@pytest.mark.parametrize("card_value", [0.0, 0.5])
def test_a_parameter_without_a_line_keeps_the_value_of_the_card(card_value):
    values = {"rwgt_1": 0.0, "rwgt_2": 0.5, "rwgt_3": -1.0}
    assert first(from_header(values, card_value, others=["ct18_1"])) == LINE


def test_the_header_survives_cuts_joins_and_choices_of_fields():
    weights = from_header({"a": 0.0, "b": 1.0, "c": -1.0, "d": 2.0})
    cut = weights[[True, False, True, True]]
    assert first(ak.concatenate([cut, weights])[1:][["d", "a", "b"]]) == LINE
    assert first(ak.zip({name: cut[name] for name in "abc"})) == LINE
    other = from_header({"a": 0.0, "b": 1.0, "c": -1.0, "d": 3.0})
    for parts in ([weights, other], [cut, other[[1, 0]]]):
        with pytest.raises(InputError, match="headers put the weight 'd' at different points"):
            coefficients_from_weights(ak.concatenate(parts))


def test_ratios_of_weights_go_by_their_names():
    weights = from_header({"SM": 0.0, "cHW_1": 1.0, "cHW_2": 2.0})
    ratios = ak.zip({name: 2 * weights[name] / weights.SM for name in weights.fields})
    assert first(ratios) == LINE


def test_names_and_header_that_disagree():
    weights = from_header({"SM": 0.0, "cHW_1": 1.0, "cHW_2": -2.0})
    with pytest.raises(InputError, match=r"'cHW_2' and the header disagree.*cHW = -2"):
        coefficients_from_weights(weights)
    assert first(weights, "header") == LINE
    assert first(weights, "names") != LINE
    with pytest.raises(InputError, match="'SM' and the header disagree"):
        coefficients_from_weights(from_header({"SM": 0.5, "cHW_1": 1.0, "cHW_2": 2.0}, 0.5))
    with pytest.raises(InputError, match="disagree"):
        coefficients_from_weights(from_header({"SM": 0.0, "cHB_1": 1.0, "cHB_2": 2.0}))


@pytest.mark.parametrize("card", [CARD, CARD.replace("cHW", "chw"), ""])
def test_names_give_the_spelling_and_the_header_the_digits(card):
    assert first(from_header({"SM": 1e-10, "cHW_0p33": 1 / 3, "cHW_1": 1.0}, card=card)) == LINE


def test_a_coupling_that_no_point_resets_gives_a_warning():
    with pytest.warns(HepclusterWarning, match=r"every point has cHB = 0\.4\."):
        coefficients_from_weights(from_header({"a": 0.0, "b": 1.0, "c": 2.0}, held=0.4))


def test_another_model_comes_with_whole_cards():
    texts = {f"w{a}": f"change model SMEFTsim\n{CARD.format(a, 0)}" for a in (0, 2)}
    found = annotations([*texts, "free"], {**texts, "free": "my own words"}, "Block mass\n 6 173")
    assert [own["point"] for own in found.values()] == [{}, {"cHW": 2}, "not stated"]
