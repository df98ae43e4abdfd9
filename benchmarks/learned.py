"""How sensitive and how honest hc.Learned is.

    python benchmarks/learned.py [FILE.lhe.gz ...] [--experiments N] [--w-pairs [EVENTS ...]]

The files hold p p > h q q with weights for cHW and cHWB, each with the whole cross section: the
manual's are data/smeftsim_VBFH-*.lhe.gz of github.com/nsmith-/event2vec. Without files, only the
W pairs are measured. It needs the extras "learn" and "lhe".
"""

import argparse
import time

import awkward as ak
import numpy as np
import vector

import hepcluster as hc

LUMINOSITY, COUPLINGS = 300.0, ("cHW", "cHWB")
VARIABLES = ["pt_j1", "pt_j2", "eta_j1", "eta_j2", "pt_h", "y_h"]
VARIABLES += ["m_jj", "m_hjj", "deta_jj", "dphi_jj"]
NOISE = [f"noise{number}" for number in range(5)]


def vector_boson_fusion(path):
    """The ten variables and the coefficients of one file, which has the whole cross section."""
    events = hc.read_lhe(path)
    final = events.particles[events.particles.status == 1]
    higgs, jets = final[final.pdgid == 25][:, 0], final[final.pdgid != 25]
    jets = jets[ak.argsort(jets.pt, ascending=False)]
    first, second = jets[:, 0], jets[:, 1]
    names = [name.split("_") if name != "SM" else [] for name in events.weights.fields]
    pairs = [zip(name[::2], name[1::2], strict=True) for name in names]
    points = [{coupling: float(x.replace("p", ".")) for coupling, x in own} for own in pairs]
    fields = {
        "pt_j1": first.pt,
        "pt_j2": second.pt,
        "eta_j1": first.eta,
        "eta_j2": second.eta,
        "pt_h": higgs.pt,
        "y_h": higgs.rapidity,
        "m_jj": (first + second).mass,
        "m_hjj": (first + second + higgs).mass,
        "deta_jj": abs(first.eta - second.eta),
        "dphi_jj": first.deltaphi(second) * np.sign(first.eta - second.eta),
        "weight_coefficients": hc.coefficients_from_weights(events.weights, points),
    }
    return ak.zip(fields, depth_limit=1)


def w_pair_variables(events):
    """Angles and energies from the measured lepton and jets, alike for both charges."""
    sign = np.sign(events.lepton_pdgid)
    hadronic = events.jet1 + events.jet2
    missing = -(hadronic + events.lepton).to_Vector3D()
    along = (-sign * hadronic.to_Vector3D()).unit()
    normal = vector.obj(x=0.0, y=0.0, z=1.0).cross(along).unit()
    axes = {"along": along, "across": normal.cross(along), "normal": normal}
    harder = ak.where(events.jet1.E > events.jet2.E, events.jet1, events.jet2)
    directions = {"lepton": events.lepton, "jet": harder.boostCM_of(hadronic)}
    fields = {
        f"{name}_{axis}": sign * momentum.to_Vector3D().unit().dot(unit)
        for name, momentum in directions.items()
        for axis, unit in axes.items()
    }
    return fields | {
        "cos_theta_jj": along.z,
        "cos_theta_w": events.cos_theta_w,
        "cos_theta_l": events.cos_theta_l,
        "e_lepton": events.lepton.E,
        "e_jj": hadronic.E,
        "p_jj": hadronic.p,
        "m_jj": hadronic.mass,
        "angle_jj": events.jet1.deltaangle(events.jet2),
        "imbalance_jj": abs(events.jet1.E - events.jet2.E) / hadronic.E,
        "p_missing": missing.mag,
        "cos_theta_missing": sign * missing.unit().z,
    }


def joined(samples):
    """Files that each hold the whole cross section, as one sample."""
    events = ak.concatenate(samples)
    record = events.weight_coefficients
    shared = ak.zip({name: record[name] / len(samples) for name in record.fields})
    return ak.with_field(events, shared, "weight_coefficients")


def sensitivity(files):
    signal, rng = joined(files), np.random.default_rng(0)
    for name in NOISE:
        signal[name] = rng.normal(size=len(signal))
    methods = {
        "rate alone": hc.Grid(variables=["m_jj"], bins=1),
        "m_jj, 16 bins": hc.Grid(variables=["m_jj"], bins=16),
        "cells in the ten variables": hc.ClusterMC(variables=VARIABLES, cells=64),
        "learned": hc.Learned(VARIABLES),
        "learned from noise": hc.Learned(NOISE),
    }
    print("Expected errors, one coupling at a time (cells, CPU seconds)")
    for label, method in methods.items():
        row = []
        for name in COUPLINGS:
            start = time.process_time()
            fit = hc.expected(signal, luminosity=LUMINOSITY, couplings=name, method=method)
            cells = sum(binning.values().size for binning in fit.binnings.values())
            seconds = time.process_time() - start
            row.append(f"{name} {fit.errors[name]:.4f} ({cells}, {seconds:.0f})")
        print(f"  {label:28}", *row, sep="  ")


def honesty(files, experiments, method):
    """Each file in turn gives the data, and the others are the simulation.

    One file's own fluctuation shifts all its experiments alike, so the spread is taken about each
    file's mean. The coverage includes that shift, and its error is the scatter among the files.
    """
    print(f"{method.name}: {experiments} pseudo-experiments from each file, fitted with the others")
    for name in COUPLINGS:
        setup = {"luminosity": LUMINOSITY, "couplings": name, "method": method}
        rows = []
        for number, held_out in enumerate(files):
            signal = joined(files[:number] + files[number + 1 :])
            study = hc.study(
                signal, true_signal=held_out, experiments=experiments, seed=number, **setup
            )
            rows.append(
                {
                    "expected": hc.expected(signal, **setup).errors[name],
                    "mean error": study.mean_error[name].value,
                    "spread": study.spread[name].value,
                    "bias": study.bias[name].value,
                    "68.3% covers": study.coverage(0.683).value,
                    "95% covers": study.coverage(0.95).value,
                    "failures": study.failures,
                }
            )
        for label in rows[0]:
            values = np.array([row[label] for row in rows])
            error = values.std(ddof=1) / np.sqrt(len(values))
            print(f"  {name:5} {label:13} {values.mean():8.4f} +- {error:.4f}")


def w_pairs(generated):
    events = hc.attach_coefficients(hc.simulate(generated, seed=1))
    variables = w_pair_variables(events)
    for name, values in variables.items():
        events[name] = values
    setup = {"luminosity": 50.23, "couplings": ["delta_g1z", "delta_kappa_gamma", "lambda_gamma"]}
    print(f"W pairs: {generated:,} generated, {len(events):,} selected. Errors of the joint fit")
    exact = hc.expected(events, method="cluster-mc", **setup).errors
    start = time.process_time()
    learned = hc.expected(events, method=hc.Learned(list(variables)), **setup).errors
    for name, error in exact.items():
        ratio = learned[name] / error
        print(f"  {name:18} matrix element {error:.4f}, learned {learned[name]:.4f}: {ratio:.3f}")
    print(f"  {time.process_time() - start:.0f} CPU seconds")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*", help="Les Houches files of p p > h q q")
    parser.add_argument("--experiments", type=int, default=400, help="from each file, or 0")
    parser.add_argument("--w-pairs", type=int, nargs="*", default=[800_000], help="to generate")
    arguments = parser.parse_args()
    if files := [vector_boson_fusion(path) for path in arguments.files]:
        sensitivity(files)
    if len(files) > 1 and arguments.experiments:
        for method in (hc.Learned(VARIABLES), hc.Grid(variables=["m_jj"], bins=16)):
            honesty(files, arguments.experiments, method)
    for generated in arguments.w_pairs:
        w_pairs(generated)


if __name__ == "__main__":
    main()
