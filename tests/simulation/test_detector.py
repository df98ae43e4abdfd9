from dataclasses import fields, replace

import awkward as ak
import numpy as np
import pytest
from simulation import comparisons

import hepcluster as hc
from hepcluster.simulation.tau_decay import TAU_MASS, decay_taus

IDEAL = hc.Detector(
    **{
        field.name: float(field.name.endswith(("efficiency", "cos_theta")))
        for field in fields(hc.Detector)
    }
    | {"max_dijet_mass": 1000}
)


@pytest.fixture(scope="module")
def truth():
    return hc.simulate(60_000, detector="perfect", seed=11)


@pytest.fixture(scope="module")
def light(truth):
    return truth[abs(truth.true_lepton_pdgid) < 15][:20_000]


@pytest.fixture(scope="module")
def selected(truth):
    return hc.Detector().apply(truth, seed=12)


def test_yields_are_those_of_the_paper(selected):
    # The tau channel has 7,000 events, and so an error of 1.1%.
    np.testing.assert_allclose(comparisons.yields(selected), [82, 101, 39], rtol=0.04)


def test_radiation_and_resolutions_are_like_those_of_pythia(shared, selected):
    pythia = hc.read(shared / "samples" / "pythia-signal.root")
    # Pythia's shower is another approximation, and its selection differs.
    np.testing.assert_allclose(*map(comparisons.radiated, (selected, pythia)), rtol=0.15)
    theirs = comparisons.resolutions(pythia)
    for name, ours in comparisons.resolutions(selected).items():
        width = theirs[name][2] - theirs[name][0]
        np.testing.assert_allclose(ours, theirs[name], atol=0.15 * width, err_msg=name)


def test_selected_events_pass_the_cuts(selected):
    lepton, jet1, jet2 = selected.lepton, selected.jet1, selected.jet2
    tau, visible = abs(selected.lepton_pdgid) == 15, lepton + jet1 + jet2
    nearest = np.degrees(np.minimum(lepton.deltaangle(jet1), lepton.deltaangle(jet2)))
    assert ak.all(lepton.energy >= np.where(tau, 5, 20))
    assert ak.all(nearest >= np.where(tau, 30, 10))
    assert ak.all(abs(lepton.costheta) <= 0.95)
    assert ak.all((jet1.energy >= jet2.energy) & (jet2.energy >= 5))
    assert ak.all(abs((jet1 + jet2).mass - 75) <= 35)
    assert ak.all((visible.p >= 10) & (abs(visible.costheta) <= 0.98))


def test_a_detector_without_faults_measures_the_truth(light):
    seen = IDEAL.apply(light, seed=1)
    assert ak.all(seen.lepton_pdgid == light.true_lepton_pdgid)
    assert ak.max((seen.lepton - light.true_lepton).p) < 1e-6
    apart = [(seen.jet1 - quark).p for quark in (light.true_quark, light.true_antiquark)]
    assert ak.max(np.minimum(*apart)) < 1e-5


def test_the_shower_conserves_momentum(light):
    seen = replace(IDEAL, jet_mass=0.3, shower_angle=0.1).apply(light, seed=1)
    change = seen.jet1 + seen.jet2 - seen.true_quark - seen.true_antiquark
    assert ak.max(change.p + abs(change.energy)) < 1e-6
    assert ak.mean(seen.jet1.mass) > 5


def test_efficiencies_and_confusions_are_the_stated_chances(light):
    chances = {"electron_efficiency": 0.5, "muon_efficiency": 0.5, "tau_efficiency": 0.4}
    chances |= {"flavour_confusion": 0.1, "charge_confusion": 0.2, "tau_charge_confusion": 0.3}
    seen = replace(IDEAL, **chances).apply(light, seed=1)
    tau = abs(seen.lepton_pdgid) == 15
    flipped = seen.lepton_pdgid * seen.true_lepton_pdgid < 0
    confused = abs(seen.lepton_pdgid) != abs(seen.true_lepton_pdgid)
    shares = [ak.sum(part) / len(light) for part in (~tau, tau)]
    shares += [ak.mean(part) for part in (confused[~tau], flipped[~tau], flipped[tau])]
    np.testing.assert_allclose(shares, [0.5, 0.2, 0.1, 0.2, 0.3], atol=0.025)


def test_taus_decay_as_left_handed_ones():
    taus = np.tile([[30.0], [0.0], [40.0], [50.0]], 200_000)
    direction, energy, mass, flavour = decay_taus(taus, np.random.default_rng(1))
    x, pion = energy / 50, np.isclose(mass, 0.14)
    assert np.mean(flavour == 15) == pytest.approx(0.648, abs=0.005)
    assert x[flavour < 15].mean() == pytest.approx(2 / 5, abs=0.004)
    assert x[pion].mean() == pytest.approx(1 / 3 + 2 / 3 * (0.14 / TAU_MASS) ** 2, abs=0.006)
    kick = energy * np.tan(np.arccos(np.clip([0.6, 0, 0.8] @ direction, -1, 1)))
    assert kick.max() == pytest.approx(TAU_MASS / 2, rel=0.01)


def test_other_fields_stay_and_stale_ones_go(light):
    events = hc.attach_coefficients(ak.with_field(light[:500], np.arange(500), "number"))
    seen = hc.Detector().apply(events, seed=1)
    assert ak.array_equal(seen.true_neutrino, events.true_neutrino[seen.number])
    assert ak.array_equal(seen.weight_coefficients, events.weight_coefficients[seen.number])
    assert {"reco_coefficients", "cos_theta_w", "reco_settings"} <= {*events.fields} - {
        *seen.fields
    }
    assert hc.Detector().apply(events[:0]).fields == seen.fields


def test_unfit_events_are_refused(light):
    few = light[:10]
    for events, message in [
        ("signal.root", "awkward array"),
        (ak.without_field(few, "true_quark"), "no true_quark"),
        (ak.with_field(few, np.arange(10) > 0, "is_signal"), "background"),
        (ak.with_field(few, few.true_quark * np.nan, "true_quark"), "true_quark must be finite"),
        (ak.with_field(few, 12, "true_lepton_pdgid"), "11, 13 or 15"),
    ]:
        with pytest.raises(hc.InputError, match=message):
            hc.Detector().apply(events)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("muon_efficiency", 94),
        ("jet_resolution", -0.1),
        ("min_tau_angle", 200),
        ("min_dijet_mass", 120),
        ("min_jet_energy", float("nan")),
        ("jet_mass", "0.2"),
    ],
)
def test_bad_parameters_are_refused(name, value):
    with pytest.raises(hc.InputError, match=name):
        hc.Detector(**{name: value})
