"""Every warning is an error in these tests, so each silent call shows that no wolf is cried."""

import awkward as ak
import numpy as np
import pytest

from hepcluster.errors import HepclusterWarning
from hepcluster.polynomial.from_weights import coefficients_from_weights
from hepcluster.polynomial.rounding import relative_step

from .made_weights import bits, digits, usual_points

RNG = np.random.default_rng(5)
X, NOMINAL = RNG.uniform(-0.9, 0.9, 600), RNG.uniform(1, 5, (600, 1))
# From ratios to the nominal weight, to weights as a reader gives them.
STORED = {
    "float64": lambda ratios: ratios * NOMINAL,
    "8 digits": lambda ratios: digits(ratios * NOMINAL, 8) / 7,
    "5 digits": lambda ratios: digits(ratios * NOMINAL, 5) / 7,
    "float32": lambda ratios: (ratios * NOMINAL).astype(np.float32),
    "float32, widened": lambda ratios: (ratios * NOMINAL).astype(np.float32) / np.float64(7),
    "NanoAOD": lambda ratios: bits(ratios) * NOMINAL,
}


def ratios(points, other=0.0):
    return np.transpose([abs(1 + p.get("c", 0) * X + p.get("d", 0) * other) ** 2 for p in points])


def zero_terms(record):
    return [term for term in record.fields if not ak.any(record[term] != 0)]


@pytest.mark.parametrize(
    ("kind", "step"), [("8 digits", 3e-8), ("5 digits", 3e-5), ("NanoAOD", 4e-5), ("float64", 0)]
)
def test_the_step_is_found_whatever_scaled_each_event(kind, step):
    weights = STORED[kind](ratios(usual_points({"c": 0.01, "d": 0.02}), X**2)) * NOMINAL[::-1]
    assert step / 2 <= relative_step(weights.T) <= 2 * step


@pytest.mark.parametrize(
    ("kind", "enough", "too_small"),
    [
        ("8 digits", 1e-2, 1e-4),
        ("float32", 1e-2, 1e-4),
        ("float32, widened", 1e-2, 1e-4),
        ("5 digits", 0.2, 1e-3),
        ("NanoAOD", 0.2, 1e-3),
    ],
)
def test_a_warning_comes_if_and_only_if_a_term_is_wrong(kind, enough, too_small):
    def error(step):
        points = usual_points({"c": step})
        record = coefficients_from_weights(STORED[kind](ratios(points)), points)
        return np.std((record.c__c / record.sm).to_numpy() - X**2) / np.std(X**2)

    assert error(enough) < 0.02
    with pytest.warns(HepclusterWarning, match=r"spoils 1 of the 3 terms.*: c__c \("):
        assert error(too_small) > 0.5


@pytest.mark.parametrize("kind", STORED)
@pytest.mark.parametrize("spread", [None, 6, 12])
def test_an_idle_coupling_has_terms_of_exactly_zero(kind, spread):
    values = np.random.default_rng(2).normal(size=(spread or 0, 2))
    points = [{"c": c, "d": d} for c, d in values] or usual_points({"c": 1, "d": 1})
    record = coefficients_from_weights(STORED[kind](ratios(points)), points)
    assert zero_terms(record) == ["d", "c__d", "d__d"]


@pytest.mark.parametrize("kind", STORED)
def test_a_coupling_that_does_not_interfere_is_not_spoilt(kind):
    points = [{"d": d} for d in (0, 1, 2)]
    assert zero_terms(coefficients_from_weights(STORED[kind](ratios(points, 1j * X)), points)) == [
        "d"
    ]


def test_a_tiny_real_term_is_kept():
    points = usual_points({"c": 1, "d": 1})
    record = coefficients_from_weights(ratios(points, 1e-10 * X) * NOMINAL, points)
    np.testing.assert_allclose(record.d / record.sm, 2e-10 * X, atol=1e-13)


def test_an_effect_of_a_step_or_so_is_not_taken_for_none():
    points = usual_points({"c": 1, "d": 1})
    with pytest.warns(HepclusterWarning, match="d__d"):
        record = coefficients_from_weights(STORED["NanoAOD"](ratios(points, 2e-5 * X)), points)
    assert "d" not in zero_terms(record)


def test_a_term_that_only_one_event_has_is_kept():
    x, points = np.resize(X, 6000), usual_points({"c": 1, "d": 1})
    rare = np.arange(6000) == 4001
    weights = [(1 + p.get("c", 0) * x + p.get("d", 0) * rare) ** 2 for p in points]
    record = coefficients_from_weights(bits(np.transpose(weights)), points)
    np.testing.assert_allclose(record.d__d, rare, atol=1e-3)


def test_exact_toy_numbers_are_not_taken_for_rounded_ones():
    points = usual_points({"a": 0.01})
    same_ratios = NOMINAL * [(1 + point.get("a", 0)) ** 2 for point in points]
    np.testing.assert_allclose(coefficients_from_weights(same_ratios, points).a__a, NOMINAL[:, 0])
    whole = [[n, n + 1, n - 1] for n in range(2, 200)]
    assert zero_terms(coefficients_from_weights(whole, points)) == ["a__a"]
