import numpy as np
import pytest
from numpy.testing import assert_allclose
from physics.minimiser import by_scipy, in_given_order
from physics.w_pairs import ALL_LEPTONS, as_array, as_vector, events_from, fermions, mass

import hepcluster as hc
from hepcluster.physics.kinematic_fit import fit_kinematics
from hepcluster.physics.kinematic_steps import TAU_PENALTY
from hepcluster.physics.rest_frame import massless_at_rest

DEFAULT = hc.Resolutions()


def smeared(seed, size, sqrt_s=183.0, m_w=80.4):
    rng = np.random.default_rng(seed)
    true = fermions(rng, size, sqrt_s, m_w)
    events = events_from(rng, true, 13)
    return true, np.array([as_array(events[name]) for name in ("lepton", "jet1", "jet2")])


def fit(measured, pdgid, sqrt_s=183.0, resolutions=DEFAULT):
    size = measured.shape[-1]
    found = fit_kinematics(measured, np.full(size, pdgid), np.full(size, sqrt_s), 80.4, resolutions)
    return in_given_order(found, measured)


@pytest.mark.parametrize(
    ("pdgid", "resolutions"),
    [
        (11, DEFAULT),
        (-13, DEFAULT),
        (15, DEFAULT),
        (13, hc.Resolutions(jet_response=1, jet_energy=0.5, jet_angle=0.1, w_mass=2, beam_loss=30)),
    ],
)
def test_fit_finds_the_minimum_that_scipy_finds(pdgid, resolutions):
    _, measured = smeared(abs(pdgid), 8)
    measured[0, :, :2] *= 0.5  # As from a tau's decay.
    measured[0, :, 2] *= 1.3  # Which no decay explains.
    ours = fit(measured, pdgid, resolutions=resolutions)
    error = resolutions.electron_energy if abs(pdgid) == 11 else resolutions.muon_energy
    for at, event in enumerate(np.moveaxis(measured, -1, 0)):
        chi2, momenta = by_scipy(event, np.inf, resolutions)
        if pdgid != 15:
            prompt = by_scipy(event, error, resolutions)
            chi2 += TAU_PENALTY
            if prompt[0] < chi2 or momenta[0, 3] < event[0, 3]:
                chi2, momenta = prompt
        assert ours.chi2[at] == pytest.approx(chi2, abs=1e-4)
        assert_allclose(ours.momenta[..., at], momenta, atol=0.02)


@pytest.mark.parametrize(("sqrt_s", "m_w"), [(161, 78), (183, 80.4), (240, 80.4), (500, 80.4)])
def test_fit_conserves_momentum_and_improves_the_w(sqrt_s, m_w):
    true, measured = smeared(1, 3000, sqrt_s, m_w)
    result = fit(measured, np.resize(ALL_LEPTONS, 3000), sqrt_s)
    assert result.ok.mean() > 0.995
    assert_allclose(result.momenta.sum(axis=0).T - [0, 0, 0, sqrt_s], 0, atol=1e-9)
    assert mass(result.momenta[0]).max() < 1e-4
    assert mass(result.momenta[1]).max() < 1e-4

    def miss(jets):
        return np.sqrt(np.mean((jets.sum(axis=0) - true[2] - true[3]) ** 2))

    assert miss(result.momenta[2:]) < 0.7 * miss(measured[1:] / 0.92)


def test_fit_leaves_an_exact_event_alone():
    true = fermions(np.random.default_rng(2), 200, spread=0.0)
    exact = hc.Resolutions(jet_response=1)
    result = fit(true[[0, 2, 3]], np.resize(ALL_LEPTONS, 200), resolutions=exact)
    assert result.ok.all()
    assert_allclose(result.momenta, true, atol=0.01)
    assert result.chi2.max() < 1e-6


def test_a_tau_gives_only_its_direction():
    _, measured = smeared(3, 200)
    softer = measured.copy()
    softer[0] *= 0.25
    softer[0, 3] += 0.3
    assert np.array_equal(fit(softer, 15).momenta, fit(measured, 15).momenta)


def test_a_muon_from_a_tau_gets_the_taus_energy():
    true, measured = smeared(4, 1000)
    measured[0] *= 0.4
    assert np.median(fit(measured, 13).momenta[0, 3] / true[0, 3]) == pytest.approx(1, abs=0.02)


def test_a_failed_fit_falls_back_on_the_scaled_measurement():
    # Two parallel jets without mass can never make a W.
    measured = np.array([[0, 30, 40, 50], [30, 0, 0, 30], [20, 0, 0, 20]], float)[..., None]
    result = fit(measured, 13, resolutions=hc.Resolutions(jet_response=1))
    assert not result.ok[0]
    scale = 183 / (100 + np.sqrt(5000))
    assert_allclose(result.momenta[[0, 2, 3]], scale * measured)
    assert_allclose(result.momenta[1, :3, 0], scale * np.array([-50, -30, -40]))


@pytest.mark.parametrize(
    "bad", [{"jet_energy": 0}, {"beam_loss": -1}, {"w_mass": np.inf}, {"jet_axis": None}]
)
def test_resolutions_are_checked(bad):
    with pytest.raises(hc.InputError, match=next(iter(bad))):
        hc.Resolutions(**bad)


def test_mapping_keeps_the_pairs_and_removes_the_masses():
    massive = fermions(np.random.default_rng(5), 300, masses=(1.777, 0.0, 1.5, 4.8))
    mapped = massless_at_rest(massive)
    assert max(mass(p).max() for p in mapped) < 1e-4
    for first in (0, 2):
        pair = massive[first] + massive[first + 1]
        assert_allclose(mapped[first] + mapped[first + 1], pair, atol=1e-10)
        before, after = (as_vector(p[first]).boostCM_of(as_vector(pair)) for p in (massive, mapped))
        assert_allclose(before.deltaangle(after), 0, atol=1e-6)


def test_mapping_undoes_the_recoil_against_radiation():
    rng = np.random.default_rng(6)
    true = fermions(rng, 300)
    across, along = rng.uniform(-0.1, 0.1, 300), rng.uniform(-0.4, 0.4, 300)
    moving = [as_array(as_vector(p).boostX(beta=across).boostZ(beta=along)) for p in true]
    assert_allclose(massless_at_rest(np.array(moving)), true, atol=1e-9)


def test_kicked_quarks_are_mapped_as_if_each_had_been_kicked_first():
    rng = np.random.default_rng(7)
    massive = fermions(rng, 77, masses=(0.1, 0.0, 4.0, 9.0))
    moving = np.array([as_array(as_vector(p).boostX(beta=0.1).boostZ(beta=-0.3)) for p in massive])
    kick, axis = rng.uniform(0, 5, 77), as_vector(moving[2] - moving[3])
    cos, sin = np.cos(axis.phi), np.sin(axis.phi)
    polar = np.array([np.cos(axis.theta) * cos, np.cos(axis.theta) * sin, -np.sin(axis.theta)])
    azimuthal = np.array([-sin, cos, 0 * cos])
    together = massless_at_rest(moving, kick)
    for number, direction in enumerate((polar, azimuthal, -polar, -azimuthal), 1):
        kicked = moving.copy()
        kicked[2, :3] += kick * direction
        kicked[3, :3] -= kick * direction
        own = together[[0, 1, 2 * number, 2 * number + 1]]
        assert_allclose(own, massless_at_rest(kicked), atol=1e-9)
