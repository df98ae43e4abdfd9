from dataclasses import replace

import awkward as ak
import numpy as np
import pytest
from numpy.testing import assert_allclose
from physics.minimiser import by_scipy, in_given_order
from physics.w_pairs import as_array, as_vector, fermions

import hepcluster as hc
from hepcluster.physics.kinematic_fit import fit_kinematics

ILD = hc.Resolutions.named("ild")
BLIND = replace(ILD, photon_energy=0)
LEPTONS_AND_QUARKS = ("true_lepton", "true_neutrino", "true_quark", "true_antiquark")


def radiated(size, sqrt_s, photon_pz, spread=0.0):
    """Four fermions that recoil against this photon."""
    energy = sqrt_s - abs(photon_pz)
    true = fermions(
        np.random.default_rng(1), size, np.sqrt(energy**2 - photon_pz**2), spread=spread
    )
    return np.array([as_array(as_vector(p).boostZ(beta=-photon_pz / energy)) for p in true])


def fit(measured, pdgid, sqrt_s, resolutions, photon):
    pdgid, sqrt_s = (np.full(measured.shape[-1], x) for x in (pdgid, float(sqrt_s)))
    return in_given_order(
        fit_kinematics(measured, pdgid, sqrt_s, 80.4, resolutions, photon), measured
    )


def attached(events, **options):
    return hc.attach_coefficients(events, diagrams="cc03", **options)


@pytest.fixture(scope="module")
def events():
    return hc.simulate(6000, sqrt_s=500, detector="ild", diagrams="cc03", seed=1)


@pytest.mark.parametrize(
    ("pdgid", "sqrt_s", "pz"), [(11, 250, 40), (-13, 500, -90), (15, 500, 120)]
)
def test_fit_finds_the_minimum_that_scipy_finds(pdgid, sqrt_s, pz):
    measured = radiated(6, sqrt_s, pz)[[0, 2, 3]]
    measured[1:] *= np.random.default_rng(2).normal(1, 0.03, (2, 1, 6))
    ours = fit(measured, pdgid, sqrt_s, ILD, np.sign(pz))
    error = {11: ILD.electron_energy, 13: ILD.muon_energy, 15: np.inf}[abs(pdgid)]
    assert ours.ok.all()
    for at in range(6):
        chi2, momenta = by_scipy(measured[..., at], error, ILD, sqrt_s, pz)
        assert ours.chi2[at] == pytest.approx(chi2, abs=1e-4)
        assert_allclose(ours.momenta[..., at], momenta, atol=0.05)


@pytest.mark.parametrize(("sqrt_s", "pz"), [(240, -30), (500, 150), (3000, 600)])
def test_an_exact_event_gives_back_its_photon(sqrt_s, pz):
    true = radiated(200, sqrt_s, pz)
    # So wide a prior hardly pulls at the photon.
    wide = replace(ILD, jet_response=1, photon_energy=30)
    result = fit(true[[0, 2, 3]], 13, sqrt_s, wide, np.sign(pz))
    assert result.ok.all()
    assert_allclose(result.momenta, true, atol=1e-3 * sqrt_s)


def test_a_photon_never_has_a_negative_energy(events):
    measured = np.array([as_array(events[name]) for name in ("lepton", "jet1", "jet2")])
    for side in (1, -1):
        result = fit(measured, 15, 500, ILD, side)
        _, _, pz, energy = result.momenta.sum(axis=0)[:, result.ok]
        assert 0.3 < result.ok.mean() < 0.9
        assert energy.max() <= 500 + 1e-9
        assert_allclose(-pz, side * (500 - energy), atol=1e-9)


def test_events_with_a_hard_photon_come_closer_to_the_truth(events):
    is_hard = abs(sum(events[name].pz for name in LEPTONS_AND_QUARKS)) > 50
    hard = events[is_hard & (abs(events.true_lepton_pdgid) != 15)]
    true, aware, blind = (
        attached(hard, **options)
        for options in ({"perfect": True}, {"resolutions": ILD}, {"resolutions": BLIND})
    )
    assert len(hard) > 300
    for quantity in (
        lambda e: e.cos_theta_w,
        lambda e: e.reco_coefficients.lambda_gamma / e.reco_coefficients.sm,
    ):
        ours, theirs = (np.median(abs(quantity(e) - quantity(true))) for e in (aware, blind))
        assert ours < theirs / 3


def test_no_bit_depends_on_the_other_events_or_their_beams(events):
    some = ak.with_field(events[:300], np.resize([-0.8, 0.8, 0.0], 300), "polarisation_electron")
    some = some[[name for name in some.fields if not name.startswith(("true", "gen", "weight"))]]
    some = ak.with_field(some, np.zeros(300), "polarisation_positron")
    whole = attached(some, resolutions="ild")
    for rows in (slice(None, None, -1), slice(1, None, 3), slice(5, 6)):
        part = attached(some[rows], resolutions="ild")
        assert part.reco_coefficients.to_list() == whole.reco_coefficients[rows].to_list()


def test_a_failed_fit_falls_back_as_without_the_photon():
    # Two parallel jets without mass can never make a W.
    momenta = {"lepton": [0, 30, 40, 50], "jet1": [30, 0, 0, 30], "jet2": [20, 0, 0, 20]}
    columns = {name: as_vector(np.array(p, float)[:, None]) for name, p in momenta.items()}
    event = ak.zip({**columns, "lepton_pdgid": [13], "sqrt_s": [240.0]}, depth_limit=1)
    aware, blind = (attached(event, resolutions=r) for r in (ILD, BLIND))
    assert not aware.kinematic_fit_ok[0]
    assert aware.reco_coefficients.to_list() == blind.reco_coefficients.to_list()


def test_checksums_tell_the_new_settings_apart_and_keep_the_old(events):
    def checksums(**changes):
        done = attached(events[:2], resolutions=hc.Resolutions(**changes))
        return done.reco_settings[0], done.attached_to.angles[0]

    # As commit 62244c2 gave them.
    assert checksums() == (1912038984, 8137171)
    assert checksums(jet_energy=0.3) == (1072379202, 6617485)
    others = [checksums(), checksums(photon_energy=0.1), checksums(jet_energy_floor=0.1)]
    assert all(len(set(kind)) == 3 for kind in zip(*others, strict=True))


@pytest.mark.parametrize("side", [0, 1, -1])
def test_no_fit_depends_on_its_neighbours_even_if_it_fails(events, side):
    measured = np.array([as_array(events[name]) for name in ("lepton", "jet1", "jet2")])
    pdgid, sqrt_s = events.lepton_pdgid.to_numpy(), np.full(len(events), 500.0)
    whole = fit_kinematics(measured, pdgid, sqrt_s, 80.4, ILD, side)
    rng = np.random.default_rng(3)
    for size in (0, 1, 31, 33, 1024, 1025, len(events)):
        at = rng.choice(len(events), size, replace=False)
        part = fit_kinematics(measured[..., at], pdgid[at], sqrt_s[at], 80.4, ILD, side)
        for of_whole, of_part in zip(whole, part, strict=True):
            assert np.array_equal(of_whole[..., at], of_part)
    total = whole.momenta.sum(axis=0)[:, ~whole.ok].T
    assert len(total) > 1000 or side == 0
    assert_allclose(total, np.tile([0, 0, 0, 500], (len(total), 1)), atol=1e-9)
