import json
import math
from dataclasses import replace

import awkward as ak
import numpy as np
import pytest
import toy_process as toy
from random_fits import best_of_random_starts, random_problem
from scipy import optimize, stats

import hepcluster as hc
from hepcluster.inference.likelihood.model import Likelihood
from hepcluster.inference.search.minimise import Minimiser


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
    (channel,) = toy.fit(method=toy.grid())._likelihood.channels
    broken = Likelihood(
        [replace(channel, log_factors=np.full((1, 1), np.nan), nuisances=("x",))], {"x": 0.0}
    )
    assert not Minimiser(broken).solve().converged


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
    assert result.interval("b") == [(-np.inf, np.inf)]


def test_a_circle_of_equally_good_couplings_is_not_valid():
    zero = [0, 0]
    terms = {"sm": [50, 40], "a": zero, "b": zero, "a__a": [9, 4], "a__b": zero, "b__b": [9, 4]}
    events, signal, options = toy.counted([70, 55], terms)
    assert not hc.fit(events, signal, couplings=["a", "b"], **options).valid


def test_the_covariance_equals_that_of_hesse():
    result = toy.fit(luminosity_error=0.05)
    assert result.covariance == pytest.approx(np.array(result.minuit.covariance)[:2, :2], rel=0.01)


@pytest.mark.parametrize("cl", [0.683, 0.9973])
def test_the_profile_has_risen_by_the_right_amount_at_each_end(demo, cl):
    couplings = ["delta_g1z", "delta_kappa_gamma", "lambda_gamma"]
    result = hc.fit(
        **demo,
        luminosity=50.23,
        couplings=couplings,
        method=hc.Iterative(bins=4, tolerance=9),
        luminosity_error=0.02,
    )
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


@pytest.mark.parametrize("couplings", [1, 2, 3, 4, 6, 12])
@pytest.mark.parametrize("seed", range(3))
def test_no_fit_and_no_profile_ends_above_the_truth_or_a_random_start(couplings, seed):
    rng = np.random.default_rng([couplings, seed])
    problem = random_problem(rng, couplings, simulation_error=couplings < 6)
    minimiser = Minimiser(problem.likelihood)
    solution = minimiser.solve()
    assert solution.converged
    assert solution.best.value < problem.likelihood(problem.truth) + 0.01
    assert solution.best.value < best_of_random_starts(rng, problem, 20) + 0.01
    fixed = np.arange(len(problem.truth)) == 0
    profile = minimiser.profile(fixed, problem.truth[:1], [solution.best.position])
    assert profile.value < best_of_random_starts(rng, problem, 10, fixed) + 0.01


@pytest.mark.parametrize("count", [90, 100, 130])
def test_of_two_equal_minima_the_one_nearer_to_zero_is_reported(count):
    # mu = 100 (1 - a)^2 equals the count at a = 1 -+ sqrt(count / 100).
    events, signal, options = toy.counted([count], {"sm": [100], "a": [-200], "a__a": [100]})
    result = hc.fit(events, signal, couplings="a", **options)
    root = math.sqrt(count / 100)
    assert [m.values["a"] for m in result.minima] == pytest.approx([1 - root, 1 + root], abs=1e-6)
    assert len(result.interval("a")) == 2


@pytest.mark.parametrize("unit", [1e-12, 1e6])
@pytest.mark.parametrize("method", [toy.grid(), "unbinned"])
def test_nothing_depends_on_the_couplings_unit(unit, method):
    def in_unit(events):
        for field in {"reco_coefficients", "weight_coefficients"} & {*events.fields}:
            powers = {term: term.count("a") for term in events[field].fields}
            events[field] = ak.zip({t: events[field][t] / unit**n for t, n in powers.items()})
        return events

    options = {"method": method, "luminosity_error": 0.05}
    plain, scaled = (
        toy.fit(**options),
        toy.fit(in_unit(toy.data()), in_unit(toy.signal()), **options),
    )
    for name, factor in (("a", unit), ("b", 1.0)):
        assert scaled.errors[name] / factor == pytest.approx(plain.errors[name], rel=1e-5)
        ends = np.array(scaled.interval(name, 0.95)) / factor
        assert ends == pytest.approx(np.array(plain.interval(name, 0.95)), abs=1e-5)
    row = next(line for line in str(scaled).splitlines() if line.startswith("a "))
    assert float(row.split()[1]) == pytest.approx(scaled.values["a"], abs=0.01 * scaled.errors["a"])


def test_a_coupling_that_enters_by_its_square_alone_has_an_expected_interval():
    _, signal, options = toy.counted([0], {"sm": [100], "a": [0], "a__a": [50]})
    result = hc.expected(signal, couplings="a", **options)

    def rise(a):
        return 2 * (50 * a**2 - 100 * math.log1p(a**2 / 2))

    end = optimize.brentq(lambda a: rise(a) - stats.chi2.ppf(0.95, 1), 0, 5)
    assert result.valid
    assert result.interval("a", 0.95) == [pytest.approx((-end, end), rel=1e-5)]
    assert rise(result.errors["a"]) == pytest.approx(1, abs=0.02)
    assert not result.flags["wilks_holds"]


def test_a_flat_direction_is_named_and_the_other_couplings_keep_their_intervals():
    linear = {"a": {"u": 1.0, "v": 2.0}, "b": {"w": 1.0}}
    options = {"events": toy.data(a=0.5), "method": toy.grid()}
    result = toy.fit(couplings=["u", "v", "w"], parametrisation=linear, **options)
    plain = toy.fit(**options)
    assert not result.valid
    assert result.errors == pytest.approx(
        {"u": np.inf, "v": np.inf, "w": plain.errors["b"]}, rel=1e-4
    )
    assert result.interval("w") == [pytest.approx(plain.interval("b")[0], abs=1e-4)]
    assert result.interval("u") == [(-np.inf, np.inf)]
    flat = result.directions[-1]
    assert flat.combination == pytest.approx({"u": 2 / 5**0.5, "v": -1 / 5**0.5, "w": 0}, abs=1e-5)
    assert np.isinf([own.error for own in result.directions]).tolist() == [False, False, True]
    assert "0.89 u - 0.45 v" in str(result)
    # Of all u + 2 v = a, each coupling takes half, which is nearest to 0 in their own units.
    assert result.values["u"] == pytest.approx(plain.values["a"] / 2, abs=1e-4)


def test_directions_are_the_eigenvectors_of_the_covariance():
    result = toy.fit(toy.data(a=0.5, b=0.5), method=toy.grid(), luminosity_error=0.1)
    axes = np.array([[*own.combination.values()] for own in result.directions])
    errors = np.array([own.error for own in result.directions])
    assert axes.T * errors**2 @ axes == pytest.approx(result.covariance)
    assert errors[0] < errors[1]
    assert [own.value for own in result.directions] == pytest.approx(
        axes @ [*result.values.values()]
    )


def test_an_interval_with_the_others_fixed_is_that_of_a_fit_of_one_coupling():
    options = {"events": toy.data(a=0.3, b=0.1), "method": toy.grid(), "luminosity_error": 0.1}
    joint, alone = toy.fit(**options), toy.fit(couplings="a", **options)
    assert joint.interval("a", others="fixed") == [pytest.approx(alone.interval("a")[0], abs=1e-6)]
    assert joint.interval("a") != [pytest.approx(alone.interval("a")[0], abs=1e-3)]
    with pytest.raises(hc.InputError, match="'fixed'"):
        joint.interval("a", others="fix")


def test_minuit_agrees_and_writes_nothing(capfd):
    result = toy.fit(linear=True)
    assert result.minuit.valid
    minos = result.minuit.minos().merrors["a"]
    ends = result.values["a"] + np.array([minos.lower, minos.upper])
    assert result.interval("a", stats.chi2.cdf(1, 1)) == [pytest.approx(ends, abs=2e-3)]
    _ = toy.fit(couplings=["u", "v"], parametrisation={"a": {"u": 1, "v": 1}}).minuit
    assert capfd.readouterr() == ("", "")


def squared(amplitudes):
    """The terms of the sum of (1, a, b) . amplitude, squared, for each bin's list of amplitudes."""
    forms = np.einsum("bki,bkj->bij", amplitudes, amplitudes)
    places = {
        "sm": (0, 0),
        "a": (0, 1),
        "b": (0, 2),
        "a__a": (1, 1),
        "a__b": (1, 2),
        "b__b": (2, 2),
    }
    return {term: forms[:, i, j] * (1 if i == j else 2) for term, (i, j) in places.items()}


def test_a_high_valley_that_leads_to_infinite_couplings_is_no_minimum(demo):
    options = {"couplings": ["lambda_gamma", "delta_g1z"], "method": "cluster-mc"}
    result = hc.fit(**demo, luminosity=50.23, shape_only=True, **options)
    rises = [result.delta_nll(lambda_gamma=-2.1 * far, delta_g1z=-far) for far in (1e2, 1e3, 1e5)]
    assert rises[0] > rises[1] > rises[2] > 100
    assert len(result.minima) == 1
    assert result.flags["single_minimum"]


@pytest.mark.parametrize("events", [10, 30, 60])
@pytest.mark.parametrize("name", ["delta_g1z", "lambda_gamma", "delta_kappa_gamma"])
@pytest.mark.filterwarnings("ignore::hepcluster.HepclusterWarning")
def test_the_minima_of_a_shape_are_those_of_a_scan_through_infinity(demo, name, events):
    samples = demo | {"data": demo["data"][:events]}
    result = hc.fit(**samples, luminosity=50.23 * events / 229, couplings=name, shape_only=True)
    axis = 2 * np.tan(np.linspace(-np.pi / 2, np.pi / 2, 121)[:-1] + 0.01)
    rises = np.array([result.delta_nll(**{name: x}) for x in axis])
    dips = np.flatnonzero((rises < np.roll(rises, 1)) & (rises < np.roll(rises, -1)))
    found = np.sort([minimum.values[name] for minimum in result.minima])
    assert np.arctan(found / 2) == pytest.approx(np.arctan(axis[dips] / 2), abs=np.pi / 120)


@pytest.mark.parametrize("far", [3.0, 1e3, 1e6])
@pytest.mark.filterwarnings("ignore::hepcluster.HepclusterWarning")
def test_a_valley_to_infinite_couplings_is_followed_if_the_data_lie_in_it(far):
    amplitudes = np.random.default_rng(1).normal(size=(8, 2, 3))
    shape = ((amplitudes @ [1.0, far, -0.5 * far]) ** 2).sum(axis=1)
    counts = np.rint(3000 * shape / shape.sum()).astype(int)
    events, signal, options = toy.counted(counts, squared(amplitudes), 200)
    result = hc.fit(events, signal, couplings=["a", "b"], shape_only=True, **options)
    found = ((amplitudes @ [1.0, *result.values.values()]) ** 2).sum(axis=1)
    assert -2 * counts @ np.log(found / found.sum() / (shape / shape.sum())) < 0.01


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore::hepcluster.HepclusterWarning")
def test_intervals_of_a_shape_equal_brute_force_out_to_infinity(seed):
    rng = np.random.default_rng(seed)
    amplitudes = rng.normal(size=(5, 2, 3)) * 2
    counts = rng.poisson(((amplitudes @ [1.0, *rng.normal(size=2)]) ** 2).sum(axis=1))
    events, signal, options = toy.counted(counts, squared(amplitudes), 200)
    result = hc.fit(events, signal, couplings=["a", "b"], shape_only=True, **options)
    angles = np.tan(np.linspace(-1.57, 1.57, 4001))

    def cost(a):
        points = np.stack(np.broadcast_arrays(1.0, a, angles * max(abs(a), 1)))
        means = ((amplitudes @ points) ** 2).sum(axis=1)
        return (-2 * counts @ np.log(means / means.sum(axis=0))).min()

    pieces, lowest = result.interval("a", 0.95), cost(result.values["a"])
    for a in [*angles[50::100], -1e4, 1e4]:
        rise = cost(a) - lowest
        assert abs(rise - 3.84) < 0.1 or any(low < a < high for low, high in pieces) == (
            rise < 3.84
        )
    assert [result.delta_nll(a=a) + lowest for a in (-1e4, 1e4)] == pytest.approx(
        [cost(-1e4), cost(1e4)], abs=0.01
    )


@pytest.mark.parametrize("simulation_error", [False, True])
def test_one_bin_does_not_measure_two_couplings(simulation_error):
    options = {"method": toy.grid(1), "simulation_error": simulation_error, "luminosity": 250}
    signal = toy.signal(8000)
    assert not any(toy.fit(toy.data(seed=seed), signal, **options).valid for seed in range(8))


def test_a_bin_that_only_a_coupling_fills():
    zero = [0, 0]
    terms = {"sm": [100, 0], "a": [50, 0], "b": zero, "a__a": zero, "a__b": zero, "b__b": [0, 40]}
    events, signal, options = toy.counted([100, 10], terms)
    result = hc.fit(events, signal, couplings=["a", "b"], **options)
    assert json.loads(result.to_json())["intervals_with_others_fixed"]["a"]["0.95"] == []
    with pytest.raises(hc.HepclusterError, match="only the others fill"):
        result.interval("a", others="fixed")
    # With no event there, -2 ln L is 2 * 40 b^2.
    expected = hc.expected(signal, couplings="b", **options)
    assert expected.errors["b"] == pytest.approx(80**-0.5)
