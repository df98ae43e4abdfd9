import awkward as ak
import numpy as np
import pytest
from simulation import comparisons

import hepcluster as hc
from hepcluster.simulation.background import simulate_background


@pytest.fixture(scope="module")
def background():
    return simulate_background(30_000, seed=1)


def test_yields_are_those_of_the_paper(background):
    assert len(background) == 30_000
    np.testing.assert_allclose(comparisons.yields(background), [8.0, 1.4, 8.3], atol=0.002)
    assert ak.mean(background.lepton_pdgid > 0) == pytest.approx(0.5, abs=0.012)
    assert set(abs(background.lepton_pdgid[:200]).to_list()) == {11, 13, 15}


@pytest.mark.parametrize("tau", [False, True])
def test_shapes_are_like_those_of_pythia(shared, background, tau):
    theirs = hc.read(shared / "samples" / "pythia-background.root")
    # The softer jet's energy is the furthest off, by 0.10.
    assert max(comparisons.background_distances(background, theirs, tau).values()) < 0.12


@pytest.mark.parametrize("sqrt_s", [161, 500])
def test_momenta_grow_with_the_energy_and_the_cross_section_falls(background, sqrt_s):
    events = simulate_background(5000, sqrt_s=sqrt_s, seed=2)
    assert ak.sum(events.weight) == pytest.approx(17.7 / 50.23 * (183 / sqrt_s) ** 2)
    assert set(events.sqrt_s.to_list()) == {sqrt_s}
    # The tables end at 88 GeV for the lepton's energy at 183 GeV, and at 105 GeV for the mass.
    assert 0.9 < ak.max(events.lepton.energy) / (88 * sqrt_s / 183) <= 1
    assert 104 < ak.max((events.jet1 + events.jet2).mass) <= 105 + 1e-9
    assert ak.max((events.lepton + events.jet1 + events.jet2).energy) <= 1.05 * sqrt_s


def test_the_weights_do_not_depend_on_the_couplings_but_the_observables_do(background):
    events = hc.attach_coefficients(background[:200])
    assert ak.all(events.weight_coefficients.sm == events.weight)
    assert ak.all(events.reco_coefficients.sm > 0)
    terms = set(events.reco_coefficients.fields) - {"sm"}
    assert len(terms) == 9
    for term in terms:
        assert ak.all(events.weight_coefficients[term] == 0)
        assert ak.all(events.reco_coefficients[term] != 0)


def test_a_seed_gives_the_same_events():
    first = simulate_background(100)
    assert ak.array_equal(first, simulate_background(100, seed=first.attrs["seed"]))
    assert not ak.array_equal(first, simulate_background(100))
    assert len(simulate_background(1, seed=1)) == 1


@pytest.mark.parametrize(
    "options", [{"events": 0}, {"events": 10**9}, {"sqrt_s": 91}, {"seed": "a"}]
)
def test_bad_requests_are_refused(options):
    with pytest.raises(hc.InputError, match=next(iter(options))):
        simulate_background(**{"events": 10, **options})
