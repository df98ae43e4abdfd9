import json
import math
import warnings

import awkward as ak
import numpy as np
import pytest
import toy_process as toy

import hepcluster as hc


def heard(call, *arguments, **options):
    """The result, and the text of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*arguments, **options)
    return result, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("method", ["cluster", "cluster-mc", "iterative", "unbinned"])
def test_a_wrong_luminosity_does_not_turn_into_couplings_unnoticed(method):
    # The squares can raise the rate, so the fitted total agrees all the same.
    result, text = heard(toy.fit, toy.data(400), toy.signal(40_000), luminosity=300, method=method)
    assert "on all rates" in text
    assert not result.flags["model_describes_data"]


@pytest.mark.parametrize("method", ["cluster", "cluster-mc", toy.grid(40)])
def test_a_missing_background_is_noticed_when_the_rate_floats(method):
    bump = toy.measured(np.random.default_rng(0).normal(0.3, 0.05, 150), np.random.default_rng(), 0)
    events = ak.concatenate([toy.data(600), bump])
    options = {"luminosity": 600, "method": method, "shape_only": True}
    result, text = heard(toy.fit, events, toy.signal(40_000), **options)
    assert "the deviance is" in text
    assert not result.flags["model_describes_data"]


def test_unbinned_data_that_mix_two_couplings_lie_above_the_convex_bound():
    events = ak.concatenate([toy.data(150, a=1.5), toy.data(150, seed=4, a=-1.5)])
    _, text = heard(
        toy.fit, events, toy.signal(40_000), couplings="a", method="unbinned", shape_only=True
    )
    assert "a mixture of several couplings" in text


def test_results_that_contradict_each_other_do_not_combine_in_silence():
    results = [toy.fit(toy.data(a=a), method=toy.grid()) for a in (0.5, -0.5)]
    with pytest.warns(hc.HepclusterWarning, match="does not describe"):
        assert not hc.combine_results(*results).flags["model_describes_data"]


@pytest.mark.parametrize("method", ["cluster", toy.grid(20)])
def test_sound_fits_hardly_ever_warn(method):
    signal = toy.signal(12_000)
    texts = [
        heard(toy.fit, toy.data(200, seed=seed, a=0.3), signal, luminosity=200, method=method)[1]
        for seed in range(40)
    ]
    assert sum(map(bool, texts)) <= 2  # At a rate of 0.5%, more has a chance of 0.1%.


def test_a_shape_that_changes_the_rate_is_no_disagreement():
    signal = toy.signal(60_000, up=1.3)
    options = {"luminosity": 3000, "method": toy.grid(), "systematics": [hc.Shape("s", up="up")]}
    result = toy.fit(toy.data(3900), signal, **options)
    assert result.flags["rates_agree"]
    assert result.yields["signal"] == pytest.approx(len(toy.data(3900)), rel=2e-3)


def test_a_free_rate_does_not_hide_a_signal_in_the_wrong_unit():
    signal = toy.signal()
    signal["weight_coefficients"] = ak.zip(
        {n: 1000 * signal.weight_coefficients[n] for n in toy.terms(0)}
    )
    with pytest.warns(hc.HepclusterWarning, match="free rate 'rate' came out as 0.000"):
        toy.fit(simulation=signal, background=toy.background(), shape_only=True, method=toy.grid())


def hidden(size, seed, seen=0.0):
    """The weight is 1 + c (+-1 + seen x) + d x^2, and only x is measured. Cross section 1 pb."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, size)
    terms = {"sm": 1.0, "c": rng.choice([-1.0, 1.0], size) + seen * x, "d": x**2}
    terms |= dict.fromkeys(["c__c", "c__d", "d__d"], 0.0)
    record = ak.zip({name: (term + 0 * x) / size for name, term in terms.items()})
    return ak.zip({"x": x, "weight_coefficients": record}, depth_limit=1)


@pytest.mark.parametrize("bins", [1, 8, 100])
@pytest.mark.parametrize("simulation_error", [True, False])
def test_a_coupling_that_no_bin_sees_is_never_measured(bins, simulation_error):
    options = {
        "luminosity": 1000,
        "couplings": "c",
        "method": toy.grid(bins),
        "simulation_error": simulation_error,
    }
    for seed in range(4):
        events = ak.zip({"x": np.random.default_rng(seed).uniform(-1, 1, 1000)})
        for call, samples in ((hc.fit, [events]), (hc.expected, [])):
            result, text = heard(call, *samples, hidden(20_000, seed + 10), **options)
            assert not result.valid
            assert "times as much simulation" in text or np.isinf(result.errors["c"])


def test_only_the_coupling_that_rests_on_noise_loses_its_interval():
    options = {"luminosity": 1000, "couplings": ["c", "d"], "method": toy.grid(50)}
    with pytest.warns(hc.HepclusterWarning, match="intervals of c cannot be trusted"):
        result = hc.expected(hidden(20_000, 0), **options, simulation_error=False)
    ((_, high),) = result.interval("d")
    assert high == pytest.approx((1000 / 5) ** -0.5, rel=0.06)  # The mean of x^4 is 1/5.
    with pytest.warns(hc.HepclusterWarning, match="rests on the simulation's noise"):
        result.interval("c")
    assert json.loads(result.to_json())["resting_on_noise"] == ["c"]
    with pytest.warns(hc.HepclusterWarning, match="simulation's noise"):
        hc.study(hidden(20_000, 0), **options, experiments=3)


def test_the_noise_is_measured_and_left_out_of_the_expected_error():
    # For each data event the real information is seen^2 / 3, and the noise is bins / size.
    seen, bins, size = 0.3, 330, 30_000
    options = {"luminosity": 300, "couplings": "c", "method": toy.grid(bins)}
    result = hc.expected(hidden(size, 0, seen), **options)
    text = result.notes[0]
    real, noise = seen**2 / 3, bins / size
    # The apparent information scatters by 2 sqrt(real / size) and by noise sqrt(2 / bins).
    scatter = math.hypot(2 * math.sqrt(real / size), noise * math.sqrt(2 / bins)) / real
    assert result.errors["c"] == pytest.approx((300 * real) ** -0.5, rel=3 * scatter / 2)
    assert float(text.split("%")[0]) / 100 == pytest.approx(noise / (real + noise), rel=3 * scatter)
    assert result.valid
    assert not result.flags["enough_simulation"]


def test_a_projection_says_how_much_more_simulation_it_needs():
    with pytest.warns(hc.HepclusterWarning, match="Simulate 51 times as much"):
        result = hc.expected(toy.signal(), luminosity=101_000, couplings="a", method=toy.grid())
    assert not result.flags["enough_simulation"]


def test_a_result_says_when_wilks_theorem_fails(demo):
    options = {**demo, "luminosity": 50.23}
    assert all(hc.fit(**options, couplings=["lambda_gamma", "delta_g1z"]).flags.values())
    kappa = hc.fit(**options, couplings="delta_kappa_gamma")
    assert not kappa.flags["wilks_holds"]
    assert "hc.feldman_cousins" in str(kappa)


def test_taking_out_the_noise_keeps_a_mirror_image_exact():
    signal = toy.signal(smear=0.5)
    terms = signal.weight_coefficients
    signal["weight_coefficients"] = ak.zip({"sm": terms.sm, "a": 0 * terms.sm, "a__a": terms.a__a})
    result = hc.expected(signal, luminosity=1000, couplings="a", at={"a": 1}, method=toy.grid(100))
    assert [m.values["a"] for m in result.minima] == pytest.approx([1, -1])
    assert result.minima[1].delta_nll < 1e-9


def test_a_projection_at_couplings_with_negative_rates_warns():
    options = {"luminosity": 300, "couplings": "a", "method": toy.grid(), "linear": True}
    with pytest.warns(hc.HepclusterWarning, match="some bins expect -"):
        hc.expected(toy.signal(), at={"a": 2}, **options)


def test_few_events_do_not_make_real_information_look_like_noise(demo):
    couplings = ["lambda_gamma", "delta_g1z", "delta_kappa_gamma"]
    options = {"luminosity": 50.23 / 8, "couplings": couplings, "method": hc.ClusterMC(cells=16)}
    assert all(hc.fit(demo["data"][i::8], demo["signal"], **options).valid for i in range(4))


@pytest.mark.parametrize(("events", "is_listed"), [(200, True), (20_000, False)])
def test_far_minima_are_counted_and_not_listed(events, is_listed):
    """The first bin is the same at a = -1, where the second is 10% low: a rise of events / 100."""
    terms = {"sm": [events, events], "a": [events, events / 10], "a__a": [events, 0]}
    data, signal, options = toy.counted([events, events], terms)
    result, _ = heard(hc.fit, data, signal, couplings="a", **options)
    assert result.minima[1].delta_nll == pytest.approx(events / 100, rel=0.1)
    assert ("Minima" in str(result)) is is_listed
    assert ("Far minima, not listed: 1," in str(result)) is not is_listed
