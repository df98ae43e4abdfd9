import math

import awkward as ak
import numpy as np
import pytest
import toy_process as toy
from scipy import stats

import hepcluster as hc

ONE_BIN = {"sm": [10_000], "a": [1000], "a__a": [0]}


def one_bin(**extra):
    events, signal, options = toy.counted([10_000], ONE_BIN, copies=120_000)
    signal["up"] = 1.02
    return hc.fit(events, signal, couplings="a", **options, **extra)


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({"luminosity_error": 0.02}, math.log(1.02)),
        ({"systematics": [hc.Shape("luminosity", up="up")]}, 0.02),
    ],
)
def test_a_rate_error_on_one_bin_adds_in_quadrature(options, size):
    result = one_bin(**options)
    assert result.statistical_errors["a"] == pytest.approx(0.1, rel=2e-3)
    assert result.systematic_errors["a"] == pytest.approx(10 * size, rel=2e-3)
    assert result.errors["a"] == pytest.approx(math.hypot(0.1, 10 * size), rel=2e-3)
    assert result.pulls["luminosity"] == pytest.approx((0, 1), abs=2e-3)
    assert result.impacts["a"]["luminosity"] == pytest.approx((10 * size, -10 * size), rel=0.03)


def test_a_fit_of_the_shape_alone_ignores_the_luminosity():
    one, other = (
        toy.fit(method=toy.grid(), shape_only=True, luminosity=x, simulation_error=False)
        for x in (300, 30)
    )
    assert one.values == pytest.approx(other.values, abs=1e-4)
    assert one.errors == pytest.approx(other.errors, rel=2e-3)
    assert not one.pulls


def test_normalisations_act_on_their_own_categories(demo):
    systematics = [
        hc.Normalisation("muons", 0.05, categories=["mu"]),
        hc.Normalisation("fakes", 0.5, applies_to="background", per_category=True),
    ]
    result = hc.fit(
        **demo, luminosity=50.23, couplings="lambda_gamma", method="grid", systematics=systematics
    )
    assert list(result.pulls) == ["muons", *(f"fakes ({x}, 183 GeV)" for x in ("e", "mu", "tau"))]
    for channel in result._likelihood.channels:
        factors = np.exp(channel.log_factors[:, 0])
        scaled = factors @ channel.sums[:, :, 0].sum(axis=1) - channel.sums[:, :, 0].sum()
        signal = result.contents(lambda_gamma=0)[channel.name].signal.values().sum()
        assert scaled == pytest.approx(0.05 * signal * channel.name.startswith("mu"))


@pytest.mark.parametrize("method", ["cluster", "cluster-mc"])
def test_the_noise_of_a_varied_sample_does_not_constrain_its_parameter(method):
    shape = hc.Shape("nothing", up=toy.signal(15_000, seed=9, smear=0.3))
    result = toy.fit(
        toy.data(smear=0.3), toy.signal(15_000, smear=0.3), method=method, systematics=[shape]
    )
    # Each direction that is kept adds a chi-square of 2 * 300 / 15,000. Five are, which gives 0.91
    # on average; one for each of 300 cells would give 0.28.
    assert result.pulls["nothing"].error > (1 + 0.04 * stats.chi2.ppf(0.99, 5)) ** -0.5


def moved(events, shift):
    x = events.x + shift
    return ak.with_field(ak.with_field(events, x, "x"), ak.zip(toy.terms(x)), "reco_coefficients")


@pytest.mark.parametrize(("name", "shift"), [("luminosity", 1.0), ("scale", -1.0)])
def test_an_injected_shift_is_absorbed_and_coverage_holds(name, shift):
    signal = toy.signal(60_000, smear=0.2)
    common = {
        "luminosity": 600,
        "couplings": "a",
        "method": hc.ClusterMC(cells=24),
        "experiments": 300,
        "workers": 1,
        "at": {"a": 1.5},
    }
    shape = hc.Shape("scale", up=moved(signal, 0.15), down=moved(signal, -0.15))
    errors = {"luminosity_error": 0.2} if name == "luminosity" else {"systematics": [shape]}
    absorbed = hc.study(signal, shifts={name: shift}, **errors, **common)
    coverage = absorbed.coverage(0.683)
    assert abs(coverage.value - 0.683) < 3 * coverage.error
    assert abs(absorbed.pull_mean["a"].value) < 0.25

    truth = shape.down
    if name == "luminosity":
        more = ak.zip({term: 1.2 * signal.weight_coefficients[term] for term in toy.terms(0)})
        truth = ak.with_field(signal, more, "weight_coefficients")
    ignored = hc.study(signal, true_signal=truth, **{**common, "experiments": 50})
    assert abs(ignored.pull_mean["a"].value) > 0.8


def channels():
    return [
        (toy.data(seed=10 + kind, a=0.3, kind=kind), toy.signal(seed=20 + kind, kind=kind))
        for kind in range(2)
    ]


@pytest.mark.parametrize("method", [toy.grid(), "grid", hc.Cluster(variables="x")])
def test_channels_fitted_apart_and_combined_give_the_joint_fit(method):
    options = {"method": method, "categories": "kind", "luminosity_error": 0.1}
    apart = [toy.fit(*channel, **options) for channel in channels()]
    joint = toy.fit(*map(ak.concatenate, zip(*channels(), strict=True)), **options)
    combined = hc.combine_results(*apart)
    assert combined.values == pytest.approx(joint.values, abs=1e-5)
    assert combined.errors == pytest.approx(joint.errors, rel=1e-3)
    assert combined.delta_nll(a=0, b=0) == pytest.approx(joint.delta_nll(a=0, b=0), abs=1e-6)
    assert list(combined.pulls) == ["luminosity"]


def test_results_of_different_methods_and_orders_of_couplings_add_their_likelihoods():
    first = toy.fit(*channels()[0], luminosity_error=0.1)
    second = toy.fit(*channels()[1], method="iterative", couplings=["b", "a"], luminosity_error=0.1)
    combined = hc.combine_results(first, second, separate="luminosity")
    assert list(combined.pulls) == ["1: luminosity", "2: luminosity"]

    def added(**point):
        return first.delta_nll(**point) + second.delta_nll(**point)

    assert combined.delta_nll(a=1, b=-0.5) == pytest.approx(
        added(a=1, b=-0.5) - added(**combined.values), abs=1e-5
    )
    ours, theirs = (
        combined.contents(a=1, b=2)["2: all"].signal,
        second.contents(a=1, b=2)["all"].signal,
    )
    assert ours.values() == pytest.approx(theirs.values())
    assert ours.variances() == pytest.approx(theirs.variances())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"couplings": ["a", "b"]}, "same couplings"),
        ({"couplings": "a", "fixed": {"b": 0.01}}, "fixed couplings"),
        ({"couplings": "a", "linear": True}, "`linear`"),
        ({"couplings": "a", "method": "iterative"}, "same data"),
        ({"couplings": "a", "method": toy.grid()}, "same data"),
    ],
)
def test_results_that_do_not_belong_together_are_refused(options, message):
    with pytest.raises(hc.InputError, match=message):
        hc.combine_results(toy.fit(couplings="a"), toy.fit(**options))


def test_parameters_that_were_kept_apart_stay_apart_in_a_later_combination():
    a, b, c, d = (toy.fit(toy.data(seed=n), method="grid", luminosity_error=0.1) for n in range(4))
    pairs = [hc.combine_results(*pair, separate="luminosity") for pair in ((a, b), (c, d))]
    nested, flat = hc.combine_results(*pairs), hc.combine_results(a, b, c, d, separate="luminosity")
    assert len(nested.pulls) == 4
    assert nested.delta_nll(a=1, b=1) == pytest.approx(flat.delta_nll(a=1, b=1))


def test_the_same_data_in_other_categories_are_still_the_same(demo):
    results = [
        hc.fit(**demo, luminosity=50.23, couplings="delta_g1z", categories=c) for c in (None, [])
    ]
    with pytest.raises(hc.InputError, match="same data"):
        hc.combine_results(*results)


def test_a_combination_gives_no_note_twice(demo):
    result = hc.fit(**demo, luminosity=50.23, couplings="delta_kappa_gamma", method="grid")
    assert any("Wilks" in note for note in result.notes)
    assert sum("Wilks" in note for note in hc.combine_results(result).notes) == 1
