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
from hepcluster.inference.likelihood.model import Likelihood
from hepcluster.inference.likelihood.poisson import GUARDED, UNBIASED, bin_factor, smeared_poisson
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
def test_the_integral_of_equation_22_equals_quadrature(count, excess, relative_sigma):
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
    assert bin_factor(UNBIASED, float(count), mean, variance)[0] == pytest.approx(
        -best.fun, abs=2e-4
    )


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
    assert result.flags["model_describes_data"]
    (channel,) = result._likelihood.channels
    printed = Minimiser(Likelihood([replace(channel, unbiased=False)], {})).solve()
    assert abs(result.values["a"] - 1) < 3 * result.errors["a"]
    assert printed.best.position[0] < 1 - 3 * result.errors["a"]


@pytest.mark.parametrize("method", ["cluster", "cluster-mc"])
@pytest.mark.parametrize("seed", range(3))
def test_the_gradient_and_the_hessian_equal_finite_differences(method, seed):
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
    point = np.random.default_rng(seed).normal(size=5) * (1 + 30 * (seed == 2) * np.eye(5)[0])
    _, gradient, hessian = likelihood.derivatives(point)
    sides = [[likelihood.derivatives(point + s * h) for h in 1e-5 * np.eye(5)] for s in (1, -1)]
    for order, analytic in enumerate((gradient, hessian)):
        numeric = [(up[order] - down[order]) / 2e-5 for up, down in zip(*sides, strict=True)]
        assert analytic == pytest.approx(np.array(numeric), rel=1e-4, abs=1e-4)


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


def test_couplings_that_predict_far_too_many_events_stay_excluded():
    result = toy.fit(method=toy.grid())
    rises = [result.delta_nll(a=far, b=0.0) for far in np.geomspace(10, 1e15, 29)]
    assert rises[0] > 1000
    assert (np.diff(rises) > 0).all()


@pytest.mark.parametrize("count", [0.0, 3.0, 100.0])
def test_the_far_tail_is_that_of_poisson_distributed_simulated_events(count):
    # k events of weight w are a Poisson count too. The likelihood of both, at the best true mean:
    size, weights = 20, np.array([1e6, 1e12])
    true = (count + size) / (1 + 1 / weights)
    both = stats.poisson.logpmf(count, true) + stats.poisson.logpmf(size, true / weights)
    ours = [bin_factor(UNBIASED | GUARDED, count, size * w, size * w**2)[0] for w in weights]
    # An empty bin has no correction for the integrand's width, which adds ln sigma.
    assert np.diff(ours) == pytest.approx(np.diff(both - (count == 0) * np.log(weights)), rel=1e-3)


def test_a_negative_expectation_in_an_empty_bin_is_no_reward():
    terms = {"sm": [500, 500, 0.5], "a": [-500, 500, -200], "a__a": [0, 0, 0]}
    events, signal, options = toy.counted([500, 500, 0], terms, 6000)
    with pytest.warns(hc.HepclusterWarning, match="some bins expect"):
        result = hc.fit(events, signal, couplings="a", **options)
    # The bin can give back its half event, and a tenth more.
    assert 1.0 < result.delta_nll(a=0) < 1.2
