"""Samples of dsigma/dx = (1 + c x)^2 / 2 pb on [-1, 1], generated at different c."""

import awkward as ak
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hepcluster as hc


def generated_at(c, seed, size=4000, negative=0.0, **fields):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, size)
    x = x[(1 + abs(c)) ** 2 * rng.random(size) < (1 + c * x) ** 2]
    signs = np.where(rng.random(len(x)) < negative, -1.0, 1.0)
    weight = signs * (1 + c * c / 3) / signs.sum()
    sm = weight / (1 + c * x) ** 2
    record = ak.zip({"sm": sm, "c": 2 * x * sm, "c__c": x * x * sm})
    return ak.zip(
        {"x": x, "weight": weight, "weight_coefficients": record, **fields}, depth_limit=1
    )


def weights_at(events, c):
    record = events.weight_coefficients
    return (record.sm + c * record.c + c * c * record.c__c).to_numpy()


@settings(derandomize=True, database=None, deadline=None, max_examples=15)
@given(st.lists(st.floats(-0.8, 0.8), min_size=2, max_size=4), st.booleans(), st.booleans())
def test_shares_follow_luminosity_times_cross_section(points, with_weight, negative):
    samples = [generated_at(c, seed, negative=0.1 * negative) for seed, c in enumerate(points)]
    joined = ak.concatenate(samples)
    x, w = joined.x.to_numpy(), [sample.weight.to_numpy() for sample in samples]
    densities = [
        own.sum() / (own @ own) * (1 + c * x) ** 2 for c, own in zip(points, w, strict=True)
    ]
    own = np.repeat(np.arange(len(points)), list(map(len, samples)))
    shares = np.choose(own, densities) / sum(densities)
    if not with_weight:
        samples = [ak.without_field(sample, "weight") for sample in samples]
    assert_allclose(weights_at(hc.combine(*samples), 2.0), shares * weights_at(joined, 2.0), 1e-6)


@pytest.mark.parametrize("c", [0.0, 0.9, -3.0])
def test_a_mixture_is_unbiased_and_worth_more_than_any_part_even_when_nested(c):
    samples = [generated_at(at, seed, 40_000) for seed, at in enumerate((0.0, 0.9, -0.9))]
    worth = []
    for events in (
        *samples,
        hc.combine(hc.combine(*samples[:2]), samples[2]),
        hc.combine(*samples),
    ):
        weights = weights_at(events, c)
        worth.append(weights.sum() ** 2 / (weights @ weights))
        if len(worth) > 3:
            assert abs(weights.sum() - (1 + c * c / 3)) < 4 * np.linalg.norm(weights)
    assert min(worth[3:]) > max(worth[:3])


def test_sources_give_the_weights_of_arrays_and_energies_stay_apart(tmp_path):
    samples = [generated_at(0.5 * n, n, sqrt_s=e) for n, e in enumerate((13e3, 13e3, 13.6e3))]
    for number, sample in enumerate(samples):
        hc.write(sample, tmp_path / f"{number}.root")
    sources = (hc.Source(tmp_path / f"{number}.root", chunk_size=1500) for number in range(3))
    streamed = ak.concatenate([p.load_quietly()[0] for p in hc.combine(*sources)._chunks(None)])
    assert_allclose(weights_at(streamed, 1.0), weights_at(hc.combine(*samples), 1.0), rtol=1e-8)
    assert_allclose(streamed.weight[streamed.sqrt_s > 13e3], samples[2].weight)


def with_terms(events, **terms):
    record = dict(
        zip(events.weight_coefficients.fields, ak.unzip(events.weight_coefficients), strict=True)
    )
    return ak.with_field(events, ak.zip(record | terms), "weight_coefficients")


def test_pairs_may_be_spelt_either_way_but_the_process_must_be_the_same():
    one, two = generated_at(0.0, 1), generated_at(0.5, 2)
    first = with_terms(one, d=0 * one.x, c__d=one.weight_coefficients.c, d__d=0 * one.x)
    second = with_terms(two, d=0 * two.x, d__c=two.weight_coefficients.c, d__d=0 * two.x)
    record = hc.combine(first, second).weight_coefficients
    assert_allclose(record.c__d, record.c)
    with pytest.raises(hc.InputError, match="Only some of the samples to combine have terms for d"):
        hc.combine(first, two)
    with pytest.warns(hc.HepclusterWarning, match="cross sections from 0.5 to 1.0"):
        hc.combine(one[:2000], two)
