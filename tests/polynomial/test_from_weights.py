import tracemalloc
from itertools import combinations, combinations_with_replacement

import awkward as ak
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hepcluster.errors import HepclusterWarning, InputError
from hepcluster.io.reading_lhe import read_lhe
from hepcluster.polynomial.from_weights import coefficients_from_weights
from hepcluster.polynomial.records import couplings_of, term_names, to_matrix, to_record

from .made_weights import usual_points, value

LINE = [{}, {"a": 1}, {"a": -1}]


def test_by_hand():
    record = coefficients_from_weights([[2, 9, 3], [1, 1, 1]], LINE)
    assert record[0].to_list() == pytest.approx({"sm": 2, "a": 3, "a__a": 4})
    assert record[1].to_list() == {"sm": 1, "a": 0, "a__a": 0}


@pytest.mark.parametrize("spare", [0, 7])
@pytest.mark.parametrize("scales", [[1], [1e-6, 1e3], [1, 1, 1], [0.1, 1, 2, 3, 50]])
def test_known_polynomials(scales, spare):
    rng = np.random.default_rng(len(scales) + spare)
    unit = {f"c{i}": scale for i, scale in enumerate(scales)}
    terms = ["sm", *unit, *map("__".join, combinations_with_replacement(unit, 2))]
    size = {term: 1 / value({term: 1.0}, unit) for term in terms}
    known = {term: rng.normal(size=20) * size[term] for term in terms}
    points = [{c: x * rng.normal() for c, x in unit.items()} for _ in range(len(terms) + spare)]
    record = coefficients_from_weights(np.array([value(known, p) for p in points]).T, points)
    assert record.fields == terms
    for term in terms:
        np.testing.assert_allclose(record[term], known[term], atol=1e-9 * size[term])


COUPLINGS = st.lists(
    st.lists(st.sampled_from(["c", "HW", "s", "M", "1", "é"]), min_size=1, max_size=2).map(
        "_".join
    ),
    min_size=1,
    max_size=4,
    unique=True,
)


@settings(derandomize=True, database=None, deadline=None, max_examples=25)
@given(COUPLINGS, st.integers(-6, 6), st.integers(0, 2**32))
def test_round_trip_through_weights_for_any_names(couplings, power, seed):
    terms, step = term_names(couplings), 10.0**power
    assert len(set(terms)) == len(terms) == (len(couplings) + 1) * (len(couplings) + 2) // 2
    assert couplings_of(terms) == couplings
    sizes = np.array([[step ** -len(t.split("__")) if t != "sm" else 1] for t in terms])
    known = np.random.default_rng(seed).normal(size=(len(terms), 3))
    record, points = (
        to_record(known * sizes, couplings),
        usual_points(dict.fromkeys(couplings, step)),
    )
    found = coefficients_from_weights(np.transpose([value(record, p) for p in points]), points)
    np.testing.assert_allclose(to_matrix(found, couplings) / sizes, known, atol=1e-12)


def test_thirty_couplings_take_little_more_memory_than_the_result():
    couplings = [f"c{i}" for i in range(30)]
    points = usual_points(dict.fromkeys(couplings, 1.0))
    amplitudes = np.random.default_rng(1).normal(size=(30, 20_000))
    weights = (1 + np.array([[p.get(c, 0) for c in couplings] for p in points]) @ amplitudes) ** 2
    tracemalloc.start()
    record = coefficients_from_weights(weights.T, points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.7 * weights.nbytes
    np.testing.assert_allclose(record.c3__c29, 2 * amplitudes[3] * amplitudes[29], atol=1e-11)


def test_no_events():
    assert coefficients_from_weights(np.empty((0, 3)), LINE).fields == ["sm", "a", "a__a"]


def test_weights_as_a_record_or_as_lists():
    expected = coefficients_from_weights(np.array([[2.0, 9, 3]]), LINE).to_list()
    for weights in (ak.Array([{"x": 2, "y": 9, "z": 3}]), ak.Array([[2, 9, 3]])):
        assert coefficients_from_weights(weights, LINE).to_list() == expected


def test_a_cubic_term_gives_a_warning_and_rounding_does_not():
    x = np.linspace(-2, 2, 7)
    points, quadratic = [{"a": a} for a in x], 5 + x / 3 + x**2 / 7
    coefficients_from_weights([quadratic.astype(np.float32)], points)
    with pytest.warns(HepclusterWarning, match="1 of 2 events are not quadratic"):
        coefficients_from_weights([quadratic, quadratic + 0.01 * x**3], points)


def test_points_that_nearly_coincide_give_a_warning():
    with pytest.warns(HepclusterWarning, match="barely determine"):
        coefficients_from_weights([[1, 1, 1]], [{}, {"a": 1e-7}, {"a": 1}])


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        (LINE[:2], "2 points do not determine"),
        ([{}, {"a": 1}, {"a": 1}, {"a": 0}], "do not determine"),
        ([{}, *({c: x} for c in "ab" for x in (1, 2, 3))], "leave a__b open"),
        ([{"a": np.cos(x), "b": np.sin(x)} for x in range(9)], "do not determine"),
        ([{"a": x, "b": 0} for x in range(6)], "b__b"),
        ([{}, {}, {}], "names no coupling"),
        ([{}, {"a__b": 1}, {"a__b": 2}], "cannot name a coupling"),
        ([{}, {"a": np.nan}, {"a": 2}], "finite number"),
        ([0, 1, 2], "list of mappings"),
    ],
)
def test_points_that_are_refused(points, cause):
    with pytest.raises(InputError, match=cause):
        coefficients_from_weights(np.ones((4, len(points))), points)


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        (np.ones((3, 5)), "a column for each of the 3 points"),
        ([1, 2, 3], "shape"),
        ([[1, 2, 3], [1, 2]], "every point in every event"),
        (ak.Array([[1, 2, 3], [1, 2]]), "every point in every event"),
        ([[1, 2, 3], [1, np.nan, 3]], "1 events are not finite, first in column 1"),
        (ak.Array([[1, None, 3]]), "every point in every event|not finite"),
    ],
)
def test_weights_that_are_refused(weights, cause):
    with pytest.raises(InputError, match=cause):
        coefficients_from_weights(weights, LINE)


def test_the_21_smeft_weights(shared):
    events = read_lhe(shared / "public/smeftsim_VBFH-1.lhe.gz")
    weights, couplings = events.weights, ["cHB", "cHDD", "cHW", "cHWB", "cHbox"]
    points = {
        "SM": {},
        **{f"{c}_0p{n}": {c: n / 10} for c in couplings for n in (1, 2)},
        **{f"{a}_0p1_{b}_0p1": {a: 0.1, b: 0.1} for a, b in combinations(couplings, 2)},
    }
    assert weights.fields == list(points)
    record = coefficients_from_weights(weights)
    assert ak.array_equal(record, coefficients_from_weights(weights, points.values()))
    by_header = coefficients_from_weights(weights, "header")
    assert by_header.fields == [term.lower() for term in record.fields]
    assert ak.all(by_header.chb__chw == record.cHB__cHW)
    assert len(record.fields) == 21
    assert ak.sum(record.sm) == pytest.approx(3.343, abs=5e-4)
    for name, point in points.items():
        np.testing.assert_allclose(value(record, point), weights[name], rtol=1e-9)
    second_difference = (weights.cHW_0p2 - 2 * weights.cHW_0p1 + weights.SM) / (2 * 0.1**2)
    np.testing.assert_allclose(record.cHW__cHW, second_difference, atol=1e-12)
    # cHbox only rescales the amplitude, so its polynomial is a perfect square.
    box = {term: ak.sum(record[term]) for term in ("sm", "cHbox", "cHbox__cHbox")}
    assert box["cHbox"] ** 2 == pytest.approx(4 * box["sm"] * box["cHbox__cHbox"], rel=1e-2)
