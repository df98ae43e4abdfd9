"""The cells keep the information of unusual processes. The bound is sum (dw/da)^2 / w."""

import awkward as ak
import numpy as np
import pytest
import toy_process as toy

import hepcluster as hc
from hepcluster.inference.bins.placement import grouped
from hepcluster.inference.bins.spaces import Simulation
from hepcluster.inference.inputs.reduction import Block, Tally
from hepcluster.polynomial.algebra import monomials, term_factors

SIZE = 6000


def squares(slopes):
    """The terms of (1 + slopes . a)^2 + 1, with a column for each event."""
    amplitude = np.vstack([np.ones(slopes.shape[1]), slopes])
    first, second = term_factors(len(slopes))
    terms = amplitude[first] * amplitude[second] * np.where(first == second, 1, 2)[:, None]
    terms[0] += 1
    return terms


def spaces(blocks, couplings, around=0.0):
    simulation = Simulation(blocks, Tally(), tuple(map(str, range(couplings))), None)
    return simulation.metric_spaces(np.full(couplings, around), shared=True)


def kept_information(measured, weights, couplings, cells):
    """For each coupling, the information in the cells and that in the events."""
    blocks = {(): Block(measured, weights)}
    (space,) = spaces(blocks, couplings)
    cell = grouped(space, blocks, cells).locate((), measured)
    sums = np.array([np.bincount(cell, row) for row in weights[: couplings + 1]])
    return [(x[1 : couplings + 1] ** 2 / x[0]).sum(axis=1) for x in (sums, weights)]


@pytest.mark.parametrize("kind", ["plain", "linear", "idle", "negative", "measured in vain"])
def test_two_couplings_keep_their_information(kind):
    rng = np.random.default_rng(0)
    slopes = rng.normal(size=(3, SIZE)) * np.array([[1e-6], [1e4], [1.0]])
    measured = squares(slopes)
    weights = squares(slopes * [[1], [1], [0]]) if kind != "plain" else measured
    couplings = 3
    if kind == "plain":
        measured = weights = squares(slopes[:2])
        couplings = 2
    elif kind != "measured in vain":
        weights[4:] *= kind != "linear"
        measured = weights
    if kind == "negative":
        weights = np.hstack([2 * weights, -weights])
        measured = np.hstack([measured, measured])
    in_cells, in_events = kept_information(measured, weights, couplings, 100)
    # 100 cells of a plane lose 2% of a Gaussian's variance, and of a space 9%.
    assert (in_cells[:2] > 0.94 * in_events[:2]).all()


def test_thirty_couplings_share_the_cells():
    rng = np.random.default_rng(0)
    hidden = rng.normal(size=(4, SIZE))
    terms = squares(rng.normal(size=(30, 4)) @ hidden * np.geomspace(1e-3, 1e3, 30)[:, None])
    in_cells, in_events = kept_information(terms, terms, 30, 200)
    # The best 200 cells in four Gaussian dimensions keep 86%.
    assert (in_cells > 0.75 * in_events).all()


def test_distances_are_those_of_the_likelihood_ratios_wherever_they_are_designed():
    terms = squares(np.random.default_rng(0).normal(size=(2, 500)))
    brighter = terms * np.linspace(1, 9, 500)
    (space,) = spaces({(): Block(terms, terms)}, 2, around=0.7)
    projection = space.projections[()]
    assert projection(brighter) == pytest.approx(projection(terms))
    # The coordinates lose nothing: any ratio of cross sections is linear in them.
    ratio = monomials([0.3, -2.0]) @ terms / (projection.denominator @ terms)
    basis = np.vstack([np.ones(500), projection(terms)]).T
    assert basis @ np.linalg.lstsq(basis, ratio, rcond=None)[0] == pytest.approx(ratio)


@pytest.mark.parametrize("method", ["cluster", "cluster-mc", "kmeans", "iterative"])
def test_a_category_of_background_is_one_bin_and_changes_no_other(method):
    setup = {"method": method, "categories": "region"}
    events, signal = toy.data(region=0), toy.signal(region=0)
    control = toy.background(20_000, total=3.0, region=1)
    counted = control[:900][events.fields]
    alone = toy.fit(events, signal, **setup)
    both = toy.fit(ak.concatenate([events, counted]), signal, background=control, **setup)
    assert sorted(bins.values().size for bins in both.binnings.values()) == [
        1,
        *(bins.values().size for bins in alone.binnings.values()),
    ]
    assert both.values == pytest.approx(alone.values, abs=1e-3)


@pytest.mark.parametrize("method", ["iterative", "grid"])
def test_a_grid_says_that_it_cannot_serve_many_couplings(method):
    names = [f"c{i}" for i in range(18)]
    x = np.random.default_rng(0).normal(size=(18, 100))
    first, second = term_factors(18)
    factors = ["", *names]
    fields = [
        "__".join(filter(None, (factors[i], factors[j]))) or "sm"
        for i, j in zip(first, second, strict=True)
    ]
    record = ak.zip(dict(zip(fields, squares(x), strict=True)))
    events = ak.zip({"reco_coefficients": record, "weight_coefficients": record}, depth_limit=1)
    with pytest.raises(hc.InputError, match=r'2\^18 bins.*"cluster-mc"'):
        hc.expected(events, luminosity=1, couplings=names, method=method)
