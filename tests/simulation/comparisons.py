"""Observables and references that the tests and benchmarks/validate_generator.py share."""

import csv

import awkward as ak
import numpy as np

import hepcluster as hc

COUPLINGS = ("delta_g1z", "delta_kappa_gamma", "lambda_gamma")
LUMINOSITY = 50.23


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def cross_section_ratio(row, events):
    """Our cross section over that of a row of MadGraph's table, and the ratio's error."""
    sample = hc.simulate(
        events,
        sqrt_s=float(row["sqrt_s"]),
        at={name: float(row[name]) for name in COUPLINGS},
        channels=[row["lepton"]],
        detector="perfect",
        isr=False,
        seed=1,
    )
    reference = 2 * float(row["sigma_pb"])  # The table has one generation of quarks.
    errors = sample.attrs["cross_section_error"], 2 * float(row["error_pb"])
    return ak.sum(sample.weight) / reference, np.hypot(*errors) / reference


def true_observables(events):
    """Masses and angles of the truth. Beam angles count from the beam of the lepton's charge."""
    lepton, neutrino = events.true_lepton, events.true_neutrino
    quark, antiquark = events.true_quark, events.true_antiquark
    sign = np.sign(events.true_lepton_pdgid)
    leptons, quarks = lepton + neutrino, quark + antiquark

    def decay_cos(product, parent):
        return np.cos(product.boostCM_of(parent).deltaangle(parent))

    values = {
        "mass_leptons": leptons.mass,
        "mass_quarks": quarks.mass,
        "cos_w": sign * leptons.costheta,
        "cos_lepton": sign * lepton.costheta,
        "cos_quark": sign * quark.costheta,
        "lepton_energy": lepton.energy,
        "cos_lepton_decay": decay_cos(lepton, leptons),
        "cos_quark_decay": sign * decay_cos(quark, quarks),
        "lepton_azimuth": abs(lepton.deltaphi(leptons)),
        "cos_lepton_quark": sign * np.cos(lepton.deltaangle(quark)),
    }
    return {name: ak.to_numpy(value) for name, value in values.items()}


def yields(events):
    """The electron, muon and tau candidates expected in the paper's luminosity."""
    flavour = abs(events.lepton_pdgid)
    return LUMINOSITY * np.array([ak.sum(events.weight[flavour == code]) for code in (11, 13, 15)])


def radiated(events):
    """The mass that radiation has taken from 183 GeV: its mean, and the share above 5 GeV."""
    total = events.true_lepton + events.true_neutrino + events.true_quark + events.true_antiquark
    lost = ak.to_numpy(183 - total.mass)
    return np.array([lost.mean(), np.mean(lost > 5)])


def background_distances(ours, theirs, tau):
    """For each observable, how far the two cumulative distributions are apart at our deciles."""

    def observables(events):
        events = events[(abs(events.lepton_pdgid) == 15) == tau]
        pair = events.jet1 + events.jet2
        visible = pair + events.lepton
        values = {
            "lepton energy": events.lepton.energy,
            "dijet mass": pair.mass,
            "missing momentum": visible.p,
            "missing cos": visible.costheta,
            # None of these is drawn from a table.
            "dijet cos": pair.costheta,
            "lepton cos": events.lepton.costheta,
            "softer jet's energy": events.jet2.energy,
            "visible energy": visible.energy,
        }
        return {name: ak.to_numpy(x) for name, x in values.items()}, ak.to_numpy(events.weight)

    (ours, _), (theirs, weights) = observables(ours), observables(theirs)
    levels, distances = np.linspace(0.1, 0.9, 9), {}
    for name, values in ours.items():
        below = [np.average(theirs[name] < x, weights=weights) for x in np.quantile(values, levels)]
        distances[name] = abs(below - levels).max()
    return distances


def resolutions(events):
    """How the measurement differs from the truth, in events whose flavour is measured right."""
    events = events[events.lepton_pdgid == events.true_lepton_pdgid]
    flavour = abs(events.lepton_pdgid)
    jet1, jet2, quark, antiquark = (
        events.jet1,
        events.jet2,
        events.true_quark,
        events.true_antiquark,
    )
    straight = jet1.deltaangle(quark), jet2.deltaangle(antiquark)
    crossed = jet1.deltaangle(antiquark), jet2.deltaangle(quark)
    response = events.lepton.energy / events.true_lepton.energy
    values = {
        "electron E / true": response[flavour == 11],
        "muon E / true": response[flavour == 13],
        "tau E / true": response[flavour == 15],
        "tau angle": events.lepton.deltaangle(events.true_lepton)[flavour == 15],
        "dijet E / true": (jet1 + jet2).energy / (quark + antiquark).energy,
        "dijet mass / true": (jet1 + jet2).mass / (quark + antiquark).mass,
        "dijet angle": (jet1 + jet2).deltaangle(quark + antiquark),
        "jet angle": np.minimum(sum(straight), sum(crossed)) / 2,
    }
    return {name: np.percentile(ak.to_numpy(value), [16, 50, 84]) for name, value in values.items()}
