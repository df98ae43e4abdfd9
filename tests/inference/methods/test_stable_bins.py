"""What should not move an estimate does not redraw the bins."""

import threading

import awkward as ak
import numpy as np
import pytest

import hepcluster as hc
from hepcluster._support import kernels
from hepcluster.inference.bins import regions

METHODS = ["cluster", "kmeans", "cluster-mc", "iterative", "grid"]
COUPLINGS = ["lambda_gamma", "delta_g1z"]


def fit(samples, method, **options):
    setup = {"luminosity": 50.23, "couplings": COUPLINGS, "method": method}
    return hc.fit(**samples, **setup | options)


@pytest.fixture(scope="module", params=METHODS)
def nominal(request, demo):
    return fit(demo, request.param)


def counts(result):
    return [bins.values().tolist() for bins in result.binnings.values()]


def numbers(result):
    return np.array([*result.values.values(), *result.errors.values()])


@pytest.fixture(scope="module")
def shuffled(demo):
    def shuffle(events):
        events = events[np.random.default_rng(0).permutation(len(events))]
        events["jet1"], events["jet2"] = events.jet2, events.jet1
        return hc.attach_coefficients(events, diagrams="cc03")

    return {name: shuffle(events) for name, events in demo.items()}


def test_the_order_of_events_and_jets(nominal, shuffled):
    assert numbers(fit(shuffled, nominal.method)) == pytest.approx(numbers(nominal), abs=1e-6)


def test_the_number_of_threads(nominal, demo, monkeypatch):
    seen, locate = set(), regions.Region.locate

    def watched(*arguments):
        seen.add(threading.get_ident())
        return locate(*arguments)

    # The demo is too small to be shared out in blocks of the usual size.
    monkeypatch.setattr(regions, "map_blocks", lambda work, n, _: kernels.map_blocks(work, n, 2000))
    monkeypatch.setattr(regions.Region, "locate", watched)
    monkeypatch.setattr(kernels, "_thread_count", lambda: 1)
    alone = fit(demo, nominal.method)
    assert seen == {threading.get_ident()}
    monkeypatch.setattr(kernels, "_thread_count", lambda: 3)
    shared = fit(demo, nominal.method)
    assert len(seen) > 1
    assert numbers(shared).tolist() == numbers(alone).tolist()


@pytest.mark.parametrize("units", [(1e-12, 1e-12), (1e6, 3e-3)])
def test_the_units_of_the_couplings(nominal, demo, units):
    scaled = {name: {name.upper(): unit} for name, unit in zip(COUPLINGS, units, strict=True)}
    names = [name.upper() for name in COUPLINGS]
    result = fit(demo, nominal.method, couplings=names, parametrisation=scaled)
    assert counts(result) == counts(nominal)
    assert numbers(result) * np.tile(units, 2) == pytest.approx(numbers(nominal), abs=1e-4)


def test_a_small_change_of_the_luminosity(nominal, demo):
    result = fit(demo, nominal.method, luminosity=50.28)
    assert counts(result) == counts(nominal)
    assert numbers(result) == pytest.approx(
        numbers(nominal), abs=0.05 * min(nominal.errors.values())
    )


def test_any_luminosity_if_only_the_shape_is_fitted(nominal, demo):
    samples = {name: demo[name] for name in ("data", "signal")}
    one, two = (
        fit(samples, nominal.method, luminosity=x, shape_only=True, simulation_error=False)
        for x in (35.0, 70.3)
    )
    assert counts(one) == counts(two)


def test_weights_in_single_precision(nominal, demo):
    signal = demo["signal"][["reco_coefficients", "weight_coefficients", "lepton_pdgid", "sqrt_s"]]
    exact = signal.weight_coefficients
    signal["weight_coefficients"] = ak.zip(
        {n: np.float32(exact[n].to_numpy()) for n in exact.fields}
    )
    result = fit(demo | {"signal": signal}, nominal.method)
    assert numbers(result) == pytest.approx(
        numbers(nominal), abs=0.05 * min(nominal.errors.values())
    )


def test_a_small_change_of_the_luminosity_at_one_energy(demo):
    def at_two_energies(events):
        events = events[
            [n for n in ("reco_coefficients", "weight_coefficients") if n in events.fields]
        ]
        return ak.with_field(events, 183.0 + 6 * (np.arange(len(events)) % 2), "sqrt_s")

    samples = {name: at_two_energies(demo[name]) for name in ("data", "signal")}
    one, two = (fit(samples, "cluster-mc", luminosity={183: 45.0, 189: x}) for x in (55.0, 55.5))
    assert counts(one) == counts(two)
