"""A process with closed forms: dsigma/dx = ((1 + a x + b y)^2 + 1/2) / 3 pb, y = (3 x^2 - 1) / 2.

x lies in [-1, 1], so the cross section is 1 + 2 a^2 / 9 + 2 b^2 / 15 pb.
"""

import warnings

import awkward as ak
import numpy as np

import hepcluster as hc


def terms(x):
    y = (3 * x**2 - 1) / 2
    values = {"sm": 1.5 + 0 * x, "a": 2 * x, "b": 2 * y, "a__a": x**2, "a__b": 2 * x * y}
    return {name: value / 3 for name, value in {**values, "b__b": y**2}.items()}


def density(x, a=0.0, b=0.0):
    return ((1 + a * x + b * (3 * x**2 - 1) / 2) ** 2 + 0.5) / 3


def cross_section(a=0.0, b=0.0):
    return 1 + 2 * a**2 / 9 + 2 * b**2 / 15


def measured(x, rng, smear, **fields):
    seen = x + smear * rng.normal(size=len(x))
    record = {"x": seen, "reco_coefficients": ak.zip(terms(seen)), **fields}
    return ak.zip(record, depth_limit=1)


def signal(size=20_000, seed=1, smear=0.0, **fields):
    """Stratified in x, so that its sums are close to the integrals."""
    rng = np.random.default_rng(seed)
    x = rng.permutation(2 * (np.arange(size) + rng.random(size)) / size - 1)
    weights = ak.zip({name: 2 * value / size for name, value in terms(x).items()})
    return measured(x, rng, smear, weight_coefficients=weights, **fields)


def background(size=4000, seed=2, total=0.2, **fields):
    rng = np.random.default_rng(seed)
    return measured(rng.triangular(-1, 1, 1, size), rng, 0.0, weight=total / size, **fields)


def data(luminosity=300.0, seed=3, a=0.0, b=0.0, smear=0.0, **fields):
    rng = np.random.default_rng(seed)
    top = density(np.linspace(-1, 1, 1001), a, b).max() * 1.01
    x = rng.uniform(-1, 1, rng.poisson(2 * top * luminosity))
    return measured(x[rng.random(len(x)) * top < density(x, a, b)], rng, smear, **fields)


def grid(bins=8):
    return hc.Grid(variables=["x"], bins=[np.linspace(-1, 1, bins + 1)])


def fit(events=None, simulation=None, **options):
    events = data() if events is None else events
    simulation = signal() if simulation is None else simulation
    return hc.fit(events, simulation, **{"luminosity": 300.0, "couplings": ["a", "b"], **options})


def counted(counts, polynomials, copies=5000):
    """Data and signal with these counts and exact polynomials in the bins x = 0, 1, ..."""
    bins = np.repeat(np.arange(len(counts)), copies)
    record = ak.zip({name: np.array(x, float)[bins] / copies for name, x in polynomials.items()})
    simulation = ak.zip({"x": bins, "weight_coefficients": record}, depth_limit=1)
    method = hc.Grid(variables=["x"], bins=[np.arange(len(counts) + 1) - 0.5])
    events = ak.zip({"x": np.repeat(np.arange(len(counts)), counts)})
    return events, simulation, {"luminosity": 1.0, "method": method, "simulation_error": False}


def messages(**options):
    """A fit and its notes, which must hold all its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = fit(**options)
    assert all(str(warning.message) in result.notes for warning in caught)
    return result, " ".join(result.notes)
