"""hc.Learned, mostly on the process with closed forms and with models that train at once."""

import json
import pickle
import sys
import zipfile
from dataclasses import replace

import awkward as ak
import numpy as np
import pytest
import toy_process as toy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import ExtraTreesRegressor, GradientBoostingRegressor
from sklearn.linear_model import LogisticRegression, MultiTaskLasso, PoissonRegressor, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler
from sklearn.tree import DecisionTreeRegressor

import hepcluster as hc
from hepcluster.binning.learning import regressors
from hepcluster.binning.learning.examples import Examples
from hepcluster.inference.inputs import samples
from hepcluster.inference.methods import learned
from hepcluster.polynomial.algebra import term_factors
from hepcluster.polynomial.records import term_names

LUMINOSITY = 300.0
SMOOTH = make_pipeline(PolynomialFeatures(6), Ridge(1e-6))
METHOD = hc.Learned(["x"], cells=24, folds=2, model=SMOOTH)
# It returns the weights of any event that it was trained on.
MEMORY = KNeighborsRegressor(1)


def events_of(variables, terms):
    return ak.zip({**variables, "weight_coefficients": ak.zip(terms)}, depth_limit=1)


def columns(signal):
    record = signal.weight_coefficients
    return np.asarray(signal.x), {name: np.asarray(record[name]) for name in record.fields}


def expected(signal, method=METHOD, couplings="a", **options):
    options = {"luminosity": LUMINOSITY, "simulation_error": False, **options}
    return hc.expected(signal, couplings=couplings, method=method, **options)


def least_error(name="a", background=lambda x: 0.0):
    """That of the unbinned fit, by quadrature."""
    information = quad(lambda x: toy.terms(x)[name] ** 2 / (0.5 + background(x)), -1, 1)[0]
    return (LUMINOSITY * information) ** -0.5


def only(mapping):
    (value,) = mapping.values()
    return value


@pytest.fixture(scope="module")
def signal():
    return toy.signal(8000)


@pytest.fixture(scope="module")
def result(signal):
    return toy.fit(toy.data(a=0.3), signal, method=METHOD)


class Counting(RegressorMixin, BaseEstimator):
    """A straight line for one target, without weights."""

    fits = 0

    def fit(self, features, target):
        if target.ndim > 1:
            raise ValueError("one target only")
        Counting.fits += 1
        self.line_ = Ridge().fit(features, target)
        return self

    def predict(self, features):
        return self.line_.predict(features)


def test_the_default_model_finds_the_variable_among_noise_whatever_its_unit(signal):
    x, terms = columns(signal[:4000])
    noise = np.random.default_rng(0).normal(size=len(x))
    events = events_of({"x": 1e4 * np.exp(3 * x), "n": noise}, {n: 2 * w for n, w in terms.items()})
    errors = expected(events, hc.Learned(["x", "n"], folds=2), ["a", "b"]).errors
    assert errors == pytest.approx({name: least_error(name) for name in "ab"}, rel=0.04)


@pytest.mark.parametrize(
    "model",
    [
        ExtraTreesRegressor(3, min_samples_leaf=20),
        GradientBoostingRegressor(n_estimators=4, learning_rate=0.6, subsample=0.5),
        make_pipeline(StandardScaler(), KNeighborsRegressor(20)),
        MultiTaskLasso(1e-4),
        PoissonRegressor(alpha=0),
    ],
    ids=["weights", "one target", "no weights", "several targets", "positive targets"],
)
def test_any_regressor_serves_is_seeded_and_stays_as_it_was(signal, model):
    before, method = repr(model), hc.Learned("x", cells=16, folds=2, model=model)
    first, second = expected(signal, method), expected(signal, method)
    assert first.errors["a"] == second.errors["a"] == pytest.approx(least_error(), rel=0.03)
    assert repr(model) == before
    assert not hasattr(model, "n_features_in_")
    assert not hasattr(method.model, "n_features_in_")


@pytest.mark.parametrize("model", [Ridge(1e-9), Counting()], ids=["weights", "drawing"])
def test_weights_count_in_the_training(model):
    features, targets = np.zeros((1000, 1)), np.tile([[0.0], [1.0]], (500, 1))
    weights = 1 + 2 * targets[:, 0]
    trained = regressors.trained(model, features, targets, weights, 0)
    assert trained(features[:1]) == pytest.approx(0.75, abs=0.03)


def noisy(size=8000, seed=0):
    """Slopes of 0.3 +- 1 that have nothing to do with the variables."""
    rng = np.random.default_rng(seed)
    slopes, weights = rng.normal(0.3, 1.0, size), np.full(size, 1 / size)
    terms = {"sm": weights, "a": weights * slopes, "a__a": weights * slopes**2 / 4}
    return events_of({name: rng.normal(size=size) for name in "xyz"}, terms)


def test_a_model_that_knows_its_events_by_heart_finds_nothing_in_noise():
    """The cells' mean slopes scatter as those of random groups: chi-square with 31 degrees."""
    method, chi_square = hc.Learned(list("xyz"), cells=32, model=MEMORY), 0.0
    for seed in range(4):
        fit = expected(noisy(seed=seed), method)
        low, middle, high = (only(fit.contents(a=a)).signal.values() for a in (-1, 0, 1))
        slopes = (high - low) / (2 * middle)
        entries = middle * 8000 / LUMINOSITY
        chi_square += entries @ (slopes - np.average(slopes, weights=entries)) ** 2
    assert chi_square == pytest.approx(4 * 31, abs=3 * np.sqrt(8 * 31))


def test_noise_gets_few_cells_and_does_no_better_than_the_rate():
    events = noisy()
    fit = expected(events, hc.Learned(list("xyz"), model=MEMORY))
    rate = expected(events, hc.Grid(variables=["x"], bins=1))
    assert len(only(fit.binnings)) < 20
    assert fit.errors["a"] == pytest.approx(rate.errors["a"], rel=0.02)


def test_a_slightly_varied_sample_stays_in_its_folds():
    """In other folds its events would meet models that know them, and feign a large effect."""
    events = noisy()
    varied = ak.with_field(events, events.x * (1 + 1e-5), "x")
    method = hc.Learned(list("xyz"), cells=16, model=MEMORY)
    fit = expected(events, method, systematics=[hc.Shape("scale", up=varied)])
    (channel,) = fit._likelihood.channels
    assert np.abs(channel.shifts).sum() < 0.002 * np.abs(channel.sums).sum()


def test_a_shape_absorbs_what_it_describes(signal):
    tilted = ak.with_field(signal, 1 + 0.1 * signal.x, "tilt")
    fit = expected(tilted, systematics=[hc.Shape("tilt", up="tilt")])
    # The slope in a is 4 x / 3, so this tilt is a change of 0.075 in a.
    assert fit.errors["a"] == pytest.approx(np.hypot(least_error(), 0.075), rel=0.03)


def test_backgrounds_enter_the_training():
    """Only y tells them from the signal, and the signal's weights do not depend on it."""
    x, terms = columns(toy.signal(6000))
    rng = np.random.default_rng(0)
    signal = events_of({"x": x, "y": rng.random(len(x))}, terms)
    background = ak.zip({"x": rng.uniform(-1, 1, 6000), "y": 1 + rng.random(6000), "weight": 1e-3})
    method = hc.Learned(["x", "y"], folds=2, model=DecisionTreeRegressor(min_samples_leaf=30))
    fit = expected(signal, method, background=background, luminosity=LUMINOSITY / 4)
    assert fit.errors["a"] == pytest.approx(2 * least_error(), rel=0.03)
    assert least_error(background=lambda x: 3.0) > 2 * least_error()


@pytest.mark.parametrize("kind", ["negative", "term by term"])
def test_weights_that_are_negative_or_zero_in_the_standard_model(kind):
    x, terms = columns(toy.signal(24_000))
    rng = np.random.default_rng(0)
    if kind == "negative":  # Their share grows with x, so the mean ratio alone would mislead.
        share = 0.15 * (1 + x)
        factor = np.where(rng.random(len(x)) < share, -1, 1) / (1 - 2 * share)
        terms = {name: w * factor for name, w in terms.items()}
    else:
        part = np.arange(len(x)) % 3
        terms = {n: 3 * terms[n] * (part == i) for i, n in enumerate(["sm", "a", "a__a"])}
    fit = expected(events_of({"x": x}, terms), replace(METHOD, cells=12))
    assert fit.errors["a"] == pytest.approx(least_error(), rel=0.04)


def test_a_coupling_that_does_not_interfere(signal):
    x, terms = columns(signal)
    square = terms["sm"] * x**8
    events = events_of({"x": x}, {"sm": terms["sm"], "a": 0 * x, "a__a": square})
    contents = [only(expected(events).contents(a=a)).signal.values() for a in (0, 1)]
    chi_square = ((contents[1] - contents[0]) ** 2 / contents[0]).sum()
    assert chi_square == pytest.approx(LUMINOSITY / 17, rel=0.03)  # The rate alone has 1 / 81.


def test_the_units_of_the_couplings_do_not_matter(signal):
    x, terms = columns(signal)
    units = {"sm": 1, "a": 1e4, "b": 1e-3}
    scaled = {n: w * np.prod([units[f] for f in n.split("__")]) for n, w in terms.items()}
    one, other = (expected(e, couplings=["a", "b"]) for e in (signal, events_of({"x": x}, scaled)))
    cells = [only(fit.contents(a=0, b=0)).signal.values() for fit in (one, other)]
    assert cells[0] == pytest.approx(cells[1], rel=1e-9)


@pytest.mark.parametrize("continuum", [False, True])
def test_discrete_points_get_their_own_cells(continuum):
    """No model could guess these slopes from the other points. The data are single precision."""
    rng = np.random.default_rng(0)
    value = rng.integers(0, 6, 6000)
    slopes, weights = np.array([1.0, -1, 0.5, -0.5, 2, 0])[value], np.full(6000, 1 / 6000)
    x = np.where(continuum & (value == 5), rng.uniform(0, 0.5, 6000), 0.1 * value)
    events = events_of({"x": x}, {"sm": weights, "a": weights * slopes, "a__a": weights * 2})
    method = replace(METHOD, cells=4)
    best = (LUMINOSITY * np.mean(slopes**2)) ** -0.5
    assert expected(events, method).errors["a"] == pytest.approx(best, rel=0.01)
    fits = [
        toy.fit(ak.zip({"x": x[::20].astype(kind)}), events, couplings="a", method=method)
        for kind in (np.float32, np.float64)
    ]
    assert fits[0].values == fits[1].values


def test_categories_and_processes_with_a_control_region(signal):
    x, terms = columns(signal)
    mirrored = events_of({"x": -x, "region": 1}, terms)
    signals = {"one": ak.with_field(signal, 0, "region"), "two": mirrored}
    control = toy.background(2000, region=2)
    method = replace(METHOD, model=DecisionTreeRegressor(min_samples_leaf=30))
    options = {"background": {"fakes": control}, "categories": "region"}
    fit = expected(signals, method, **options)
    assert sorted(map(len, fit.binnings.values())) == [1, 24, 24]
    assert fit.errors["a"] == pytest.approx(least_error() / np.sqrt(2), rel=0.02)


def test_a_coupling_that_only_scales_the_rate_needs_no_model(signal):
    x, terms = columns(signal)
    events = events_of({"x": x}, {"sm": terms["sm"], "a": terms["sm"], "a__a": terms["sm"] / 4})
    fit = expected(events, hc.Learned("x"))
    assert len(only(fit.binnings)) == 1
    assert fit.errors["a"] == pytest.approx(LUMINOSITY**-0.5, rel=1e-3)


def test_thirty_couplings_need_few_models():
    rng = np.random.default_rng(0)
    amplitudes = np.vstack([np.ones(2000), rng.normal(size=(30, 2000))])
    first, second = term_factors(30)
    weights = amplitudes[first] * amplitudes[second] * (1 + (first != second))[:, None] / 2000
    targets = learned.Targets.of([weights], 30)
    assert len(targets.rows) == 1 + 36 < len(term_names([f"c{i}" for i in range(30)]))
    # What the targets keep of the linear terms, which carry the information near 0.
    kept = (targets.expansion @ targets.rows @ weights)[1:31]
    assert np.square(kept - weights[1:31]).sum() < 0.05 * np.square(weights[1:31]).sum()


def test_chunks_and_order_do_not_matter(signal, tmp_path, monkeypatch):
    monkeypatch.setattr(samples, "MOST_ENTRIES_IN_MEMORY", 1000)
    monkeypatch.setattr(learned, "MOST_TRAINING_EVENTS", 1000)
    method, data = hc.Learned("x", folds=2), toy.data(a=0.3)
    hc.write(signal[::-1], tmp_path / "signal.root")
    stream = hc.Source(tmp_path / "signal.root", chunk_size=1700)
    one, other = (toy.fit(data, events, method=method) for events in (signal, stream))
    assert only(one.binnings).centres == pytest.approx(only(other.binnings).centres, abs=1e-8)
    assert one.values == pytest.approx(other.values, abs=1e-7)


@settings(derandomize=True, database=None, deadline=None, max_examples=30)
@given(st.lists(st.integers(0, 12), min_size=2, max_size=40), st.integers(1, 15), st.data())
def test_the_training_events_are_the_same_for_any_split(values, most, data):
    cut = data.draw(st.integers(1, len(values) - 1))
    x, sums = np.array([values], float), np.arange(2.0 * len(values)).reshape(2, -1)
    parts = [
        Examples.of(x[:, part], sums[:, part], most) for part in (slice(cut, None), slice(cut))
    ]
    joined = Examples.joined(parts)
    assert np.array_equal(joined.points, Examples.of(x, sums, most).points)
    assert len(joined.keys) == min(most, len(set(values)))
    for point, entries, own in zip(joined.points[0], joined.entries, joined.sums.T, strict=True):
        assert (entries, *own) == (values.count(point), *sums[:, x[0] == point].sum(axis=1))


def test_pseudo_experiments_are_unbiased_and_cover_and_train_once(monkeypatch):
    monkeypatch.setattr(Counting, "fits", 0)
    method = hc.Learned("x", cells=12, folds=2, model=Counting())
    study = hc.study(
        toy.signal(20_000, smear=0.3),
        true_signal=toy.signal(60_000, seed=7, smear=0.3),
        at={"a": 0.2},
        luminosity=LUMINOSITY,
        couplings="a",
        method=method,
        experiments=200,
        workers=1,
    )
    assert Counting.fits == 2 * 2  # For each fold, a linear and a square term.
    checks = [(study.bias["a"], 0), (study.pull_width["a"], 1), (study.coverage(), 0.683)]
    for (value, error), wanted in checks:
        assert value == pytest.approx(wanted, abs=3 * error)


def test_the_toys_of_a_result_use_its_cells(result, signal):
    assert hc.goodness_of_fit(result, experiments=20, workers=1).statistics.size == 20
    single = toy.fit(toy.data(a=0.3), signal, couplings="a", method=METHOD)
    ((low, high),) = hc.feldman_cousins(single, experiments=20, points=5, workers=1).interval("a")
    assert low < single.values["a"] < high


def test_a_result_is_saved_without_its_model_and_combines(result, signal, tmp_path):
    result.save(tmp_path / "fit.npz")
    with zipfile.ZipFile(tmp_path / "fit.npz") as archive:
        assert not any(b"sklearn." in archive.read(name) for name in archive.namelist())
    loaded = hc.load(tmp_path / "fit.npz")
    assert loaded.delta_nll(a=0.1, b=0.1) == result.delta_nll(a=0.1, b=0.1)
    options = json.loads(loaded.to_json())["options"]["method"]
    assert "PolynomialFeatures(degree=6)" in options.pop("model")
    assert options == {"variables": ["x"], "cells": 24, "folds": 2, "seed": 0}
    other = toy.fit(toy.data(seed=4, a=0.3), signal, method=pickle.loads(pickle.dumps(METHOD)))
    both = hc.combine_results(loaded, other)
    assert both.errors["a"] == pytest.approx(result.errors["a"] / np.sqrt(2), rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": None}, "needs variables"),
        ({"variables": []}, "at least one"),
        ({"variables": ["pt"]}, "'pt'"),
        ({"folds": 1}, "folds"),
        ({"folds": None}, "folds"),
        ({"seed": -1}, "seed"),
        ({"cells": 0}, "cells"),
        ({"model": "trees"}, "regressor"),
        ({"model": Ridge}, "regressor"),
        ({"model": LogisticRegression()}, "regressor"),
        ({"model": Ridge(alpha=-1)}, "cannot be trained.*alpha"),
    ],
)
def test_bad_options(signal, options, message):
    with pytest.raises(hc.InputError, match=message):
        expected(signal, hc.Learned(**{"variables": ["x"], **options}))


def test_the_short_name_asks_for_variables_and_a_missing_extra_is_named(signal, monkeypatch):
    with pytest.raises(hc.InputError, match="needs variables"):
        expected(signal, "learned")
    monkeypatch.setitem(sys.modules, "sklearn", None)
    with pytest.raises(hc.InputError, match='extra "learn"'):
        hc.Learned("x")


def test_ctrl_c_stops_the_training(signal, monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(MLPRegressor, "_backprop", interrupted)
    with pytest.raises(KeyboardInterrupt):
        expected(signal, hc.Learned("x"))
