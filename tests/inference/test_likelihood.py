import math
from dataclasses import replace
from itertools import pairwise

import awkward as ak
import numpy as np
import pytest
import toy_process as toy
from scipy import integrate, optimize, stats
from scipy.spatial.distance import cdist

import hepcluster as hc
from hepcluster.inference.likelihood.kernels import bin_factor, smeared_poisson
from hepcluster.inference.likelihood.model import Likelihood
from hepcluster.inference.search.minimise import Minimiser


def by_quadrature(count, mean, sigma):
    """ln of the integral over mu >= 0 of P(n | mu) N(mu; mean, sigma), over P(n | n)."""

    def log_integrand(mu):
        poisson = count * np.log(mu / count) + count - mu if count else -mu
        return poisson + stats.norm.logpdf(mu, mean, sigma)

    shifted = mean - sigma**2
    peak = max((shifted + math.sqrt(shifted**2 + 4 * count * sigma**2)) / 2, 1e-300)
    width = 1 / math.hypot(1 / sigma, math.sqrt(count) / peak)
    width = min(width, sigma**2 / -shifted) if count == 0 and shifted < 0 else width
    bounds = np.unique(np.maximum(peak + width * np.array([-40, -8, -2, 0, 2, 8, 60]), 0))
    top = log_integrand(peak)
    area = sum(
        integrate.quad(lambda mu: np.exp(log_integrand(mu) - top), low, high, epsabs=1e-10 * width)[
            0
        ]
        for low, high in pairwise(bounds)
    )
    return top + math.log(area)


@pytest.mark.parametrize("count", [0, 1, 2, 5, 32, 33, 1000, 10**6])
@pytest.mark.parametrize("excess", [-0.3, 0.05, 0.8, 1.0, 3.0])
@pytest.mark.parametrize("relative_sigma", [1e-4, 0.03, 0.5, 3.0])
def test_the_integral_of_eq21_equals_quadrature(count, excess, relative_sigma):
    mean = excess * max(count, 1)
    sigma = relative_sigma * (abs(mean) if mean > 0 else 100 * abs(mean) + 1)
    value = smeared_poisson(float(count), mean, sigma**2)[0]
    assert value == pytest.approx(by_quadrature(count, mean, sigma), rel=1e-8, abs=1e-7)


@pytest.mark.parametrize("count", [0, 1, 7, 10**6])
def test_without_simulation_error_the_integral_is_poisson(count):
    mean = 1.001 * count + 0.5
    expected = stats.poisson.logpmf(count, mean) - stats.poisson.logpmf(count, count)
    for variance in (0.0, 1e-18):
        assert smeared_poisson(float(count), mean, variance)[0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("count", "mean"), [(1, 0.7), (2, 3.0), (40, 30.0), (10**6, 1.002e6)])
def test_the_unbiased_factor_is_the_likelihood_maximised_over_the_true_mean(count, mean):
    variance = mean**2 / 400

    def cost(mu):
        poisson = stats.poisson.logpmf(count, mu) - stats.poisson.logpmf(count, count)
        return (mu - mean) ** 2 / (2 * variance) - poisson

    best = optimize.minimize_scalar(cost, bounds=(0.5 * mean, 2 * mean), options={"xatol": 1e-9})
    assert bin_factor(float(count), mean, variance, True)[0] == pytest.approx(-best.fun, abs=2e-4)


def test_a_thin_simulation_does_not_pull_the_fit_towards_its_own_couplings():
    # Each bin expects 4 (1 +- 0.3 a) events, from 50 simulated ones whose slopes scatter widely.
    rng, slopes = np.random.default_rng(0), np.tile([0.3, -0.3], 2000)
    x = np.repeat(np.arange(4000), rng.poisson(50, 4000))
    terms = {"sm": 1.0, "a": rng.normal(slopes[x], 0.7), "a__a": 0.0}
    signal = ak.zip({"x": x, "weight_coefficients": ak.zip(terms)}, depth_limit=1)
    events = ak.zip({"x": np.repeat(np.arange(4000), rng.poisson(4 * (1 + slopes)))})
    method = hc.Grid(variables="x", bins=[np.arange(4001) - 0.5])
    with pytest.warns(hc.HepclusterWarning, match="simulated signal is worth"):
        result = hc.fit(events, signal, luminosity=4 / 50, couplings="a", method=method)
    (channel,) = result._likelihood.channels
    printed = Minimiser(Likelihood([replace(channel, unbiased=False)], {})).solve()
    assert abs(result.values["a"] - 1) < 3 * result.errors["a"]
    assert printed.best.position[0] < 1 - 3 * result.errors["a"]


@pytest.mark.parametrize("method", ["cluster", "cluster-mc"])
@pytest.mark.parametrize("seed", range(4))
def test_the_gradient_equals_finite_differences(method, seed):
    signal = toy.signal(smear=0.2)
    signal["up"], signal["down"] = 1 + 0.1 * signal.x, 1 - 0.2 * signal.x**2
    systematics = [
        hc.Shape("s", up="up", down="down"),
        hc.Normalisation("n", 0.3, applies_to="background"),
    ]
    likelihood = toy.fit(
        toy.data(smear=0.2),
        signal,
        background=toy.background(),
        method=method,
        systematics=systematics,
        luminosity_error=0.1,
    )._likelihood
    point = np.random.default_rng(seed).normal(size=5)
    numeric = [(likelihood(point + h) - likelihood(point - h)) / 2e-6 for h in 1e-6 * np.eye(5)]
    assert likelihood.value_and_gradient(point)[1] == pytest.approx(numeric, rel=1e-5, abs=1e-5)


def test_one_bin_solved_by_hand():
    # mu = 100 + 20 a gives a = (n - 100) / 20 and an error of sqrt(n) / 20.
    events, signal, options = toy.counted([121], {"sm": [100], "a": [20], "a__a": [0]})
    result = hc.fit(events, signal, couplings="a", **{**options, "luminosity": 1.0})
    assert result.values["a"] == pytest.approx(1.05, abs=1e-4)
    assert result.errors["a"] == pytest.approx(0.55, rel=1e-3)
    assert result.delta_nll(a=0.0) == pytest.approx(2 * (100 - 121 + 121 * math.log(1.21)))


def test_the_simulations_error_adds_its_variance_to_one_bin():
    events, signal, options = toy.counted([400], {"sm": [400], "a": [20], "a__a": [0]}, copies=400)
    with pytest.warns(hc.HepclusterWarning, match="worth 400 events"):
        result = hc.fit(events, signal, couplings="a", **{**options, "simulation_error": True})
    assert result.errors["a"] == pytest.approx(math.sqrt(400 + 400) / 20, rel=0.01)
    assert result.valid
    assert not result.flags["enough_simulation"]


def test_the_cluster_likelihood_equals_leaving_each_event_out_by_brute_force():
    events, signal = toy.data(60), toy.signal(4000)
    events = ak.concatenate([events, events[:5]])
    method = hc.Cluster(variables=["x"])
    result = toy.fit(events, signal, luminosity=60, method=method, simulation_error=False)
    x, simulated = events.x.to_numpy(), signal.x.to_numpy()

    def cost(a, b):
        weights = 60 * 2 * toy.density(simulated, a, b) / len(simulated)
        total = 2 * weights.sum()
        for value in x:
            seeds = np.unique(x[x != value])[:, None]
            cell = np.abs(seeds - value).argmin()
            total -= 2 * np.log(
                weights[cdist(simulated[:, None], seeds).argmin(axis=1) == cell].sum()
            )
        return total

    lowest = cost(**result.values)
    for a, b in [(0.0, 0.0), (0.5, -0.3), (-1.0, 2.0)]:
        assert result.delta_nll(a=a, b=b) == pytest.approx(cost(a, b) - lowest, abs=1e-8)


def test_the_unbinned_fit_equals_the_closed_form_minimised_by_scipy():
    events = toy.data(a=0.4)
    x = events.x.to_numpy()
    best = optimize.minimize(
        lambda p: 300 * toy.cross_section(*p) - np.log(toy.density(x, *p)).sum(),
        [0.3, 0.0],
        tol=1e-6,
    )
    result = toy.fit(events, method="unbinned")
    assert list(result.values.values()) == pytest.approx(best.x, abs=1e-4)


def test_t20_both_minima_are_found_and_the_interval_has_two_pieces():
    polynomials = {"sm": [400, 100], "a": [-400, 4], "a__a": [400, 0]}
    events, signal, options = toy.counted([400, 100], polynomials, copies=5000)
    result = hc.fit(events, signal, couplings="a", **options)
    grid = np.linspace(-1, 2, 300_001)
    expected = np.array([400 - 400 * grid + 400 * grid**2, 100 + 4 * grid])
    cost = -2 * stats.poisson.logpmf([[400], [100]], expected).sum(axis=0)
    cost -= cost.min()
    far = np.flatnonzero(grid > 0.5)[cost[grid > 0.5].argmin()]
    assert [m.values["a"] for m in result.minima] == pytest.approx([0, grid[far]], abs=1e-4)
    assert result.minima[1].delta_nll == pytest.approx(cost[far], abs=1e-6)
    assert not result.flags["single_minimum"]
    crossings = grid[np.flatnonzero(np.diff(cost < stats.chi2.ppf(0.683, 1)))]
    assert np.ravel(result.interval("a")) == pytest.approx(crossings, abs=1e-4)
    assert len(crossings) == 4
    assert "and [" in str(result)


def test_t19_a_cost_that_is_nan_is_never_valid():
    likelihood = toy.fit(method=toy.grid())._likelihood
    likelihood.value_and_gradient = lambda point: (math.nan, np.zeros(2))
    solution = Minimiser(likelihood).solve()
    assert not solution.converged


@pytest.mark.parametrize("slopes", [([5, 9], [10, 18]), ([5, 9], [0, 0])])
def test_couplings_that_the_data_cannot_tell_apart_are_not_valid(slopes):
    zero = [0, 0]
    terms = {
        "sm": [50, 40],
        "a": slopes[0],
        "b": slopes[1],
        "a__a": zero,
        "a__b": zero,
        "b__b": zero,
    }
    events, signal, options = toy.counted([52, 41], terms)
    result = hc.fit(events, signal, couplings=["a", "b"], **options)
    assert not result.valid
    assert "NOT VALID" in str(result)
    assert '"valid": false' in result.to_json()
    with pytest.raises(hc.HepclusterError, match="not valid"):
        result.interval("a")


def test_a_circle_of_equally_good_couplings_is_not_valid():
    zero = [0, 0]
    terms = {"sm": [50, 40], "a": zero, "b": zero, "a__a": [9, 4], "a__b": zero, "b__b": [9, 4]}
    events, signal, options = toy.counted([70, 55], terms)
    assert not hc.fit(events, signal, couplings=["a", "b"], **options).valid


def test_the_covariance_equals_that_of_hesse():
    result = toy.fit(luminosity_error=0.05)
    assert result.covariance == pytest.approx(np.array(result.minuit.covariance)[:2, :2], rel=0.01)


@pytest.mark.parametrize("cl", [0.683, 0.95, 0.9973])
def test_the_profile_has_risen_by_the_right_amount_at_each_end(demo, cl):
    couplings = ["delta_g1z", "delta_kappa_gamma", "lambda_gamma"]
    result = hc.fit(**demo, luminosity=50.23, couplings=couplings, luminosity_error=0.02)
    lowest = result._likelihood(np.array(result.minuit.values))
    for position, name in enumerate(couplings):
        for end in np.ravel(result.interval(name, cl)):
            runs = [
                optimize.minimize(
                    lambda p, i=position, x=end: result._likelihood(np.insert(p, i, x)), start
                ).fun
                for start in ([0, 0, 0], [1, 1, 0], [0, 1.5, 0], [1.5, 0, 0], [-1, -1, 0])
            ]
            assert min(runs) - lowest == pytest.approx(stats.chi2.ppf(cl, 1), abs=0.002)


def test_a_region_lies_on_its_level():
    result = toy.fit(luminosity_error=0.05)
    (outline,) = result.region("b", "a", 0.95)
    assert np.array_equal(outline[0], outline[-1])
    rises = [result.delta_nll(b=b, a=a) for b, a in outline[::20]]
    assert rises == pytest.approx([stats.chi2.ppf(0.95, 2)] * len(rises), abs=0.02)
