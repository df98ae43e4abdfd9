"""The generator and the detector beside their references, as docs/simulation.md lists them.

    python benchmarks/validate_generator.py FOLDER [--only PART]... [--plot OUT.png]

FOLDER holds reference/madgraph, reference/lep2 and samples. The run takes a few minutes.
"""

import argparse
import sys
import time
from pathlib import Path

import awkward as ak
import numba
import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import hepcluster as hc

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from simulation import comparisons

LES_HOUCHES = {"mu": "munuqq_sm.lhe.gz", "e": "enuqq_sm.lhe.gz"}
LEP_EDGES = np.linspace(-1, 1, 11)
LEP_ENERGIES = (182.66, 189.09, 198.38, 205.92)
CREDIT = (
    "Points: LEP combination, arXiv:1302.3415, Table 5.6, as quoted by SMEFiT and flavio. "
    "Prediction: flavio.\n"
    r"CC03, $e\nu q\bar{q}'$ and $\mu\nu q\bar{q}'$ together. "
    "hepcluster: tree level with initial-state radiation, lepton more than 20° from the beam."
)


def speed():
    print("One thread, tuning included: events, CPU seconds, cost of an event in calls of np.sin")
    threads = numba.get_num_threads()
    numba.set_num_threads(1)
    hc.simulate(1, sqrt_s=200, channels="mu", seed=1)  # Compiles the matrix element.
    angles, start = np.linspace(0, 6.28, 10_000_000), time.process_time()
    np.sin(angles)
    unit = (time.process_time() - start) / len(angles)
    for events, sqrt_s in ((1000, 182.0), (500_000, 183.0), (500_000, 500.0)):
        start = time.process_time()
        sample = hc.simulate(events, sqrt_s=sqrt_s, seed=1)
        seconds, repeated = time.process_time() - start, sample.attrs["repeated_fraction"]
        print(
            f"  {sqrt_s:g} GeV {events:>8,} {seconds:6.1f} {seconds / events / unit:8,.0f}"
            f"   repeated {repeated:.2%}"
        )
    numba.set_num_threads(threads)


def madgraph(folder):
    print("Cross sections over MadGraph's: lepton, sqrt(s), couplings, ratio")
    for row in comparisons.rows_of(folder / "cross_sections.csv"):
        ratio, error = comparisons.cross_section_ratio(row, 300_000)
        at = ", ".join(row[name] for name in comparisons.COUPLINGS)
        print(f"  {row['lepton']:2} {row['sqrt_s']} {at:9} {ratio:.4f} +- {error:.4f}")
    print("Kolmogorov-Smirnov probabilities against the Les Houches files")
    for channel, name in LES_HOUCHES.items():
        sample = hc.simulate(200_000, channels=channel, detector="perfect", isr=False, seed=1)
        ours = comparisons.true_observables(sample)
        reference = hc.read(folder / name)
        for what, theirs in comparisons.true_observables(reference).items():
            print(f"  {channel:2} {what:17} {stats.ks_2samp(ours[what], theirs).pvalue:.3f}")
        kept = (len(hc.Detector().apply(x, seed=1)) / len(x) for x in (sample, reference))
        print("  The detector keeps {:.1%} of ours and {:.1%} of theirs".format(*kept))


def lep_distribution(sqrt_s, events):
    """d sigma / d cos theta of the W- in pb: CC03, e and mu, the lepton 20 degrees off the beam."""
    sample = hc.simulate(
        events, sqrt_s=sqrt_s, channels=["e", "mu"], detector="perfect", diagrams="cc03", seed=1
    )
    sample = sample[abs(sample.true_lepton.costheta) < np.cos(np.radians(20))]
    minus = ak.where(
        sample.true_lepton_pdgid > 0,
        (sample.true_lepton + sample.true_neutrino).costheta,
        (sample.true_quark + sample.true_antiquark).costheta,
    )
    weights = ak.to_numpy(sample.weight)
    return np.histogram(ak.to_numpy(minus), LEP_EDGES, weights=weights)[0] / np.diff(LEP_EDGES)


def lep_column(path, sqrt_s, column="dsigma_dcos_pb"):
    return np.array(
        [float(r[column]) for r in comparisons.rows_of(path) if float(r["sqrt_s_gev"]) == sqrt_s]
    )


def lep(folder, plot):
    print("W angle over the prediction: sqrt(s), total, lowest and highest bin; chi2 to the points")
    figure = Figure(figsize=(9, 6.6), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey=True)
    edges = LEP_EDGES
    for ax, sqrt_s in zip(panels.flat, LEP_ENERGIES, strict=True):
        ours = lep_distribution(sqrt_s, 500_000)
        predicted = lep_column(folder / "ww_dcos_sm.csv", sqrt_s)
        measured, error = (
            lep_column(folder / "ww_dcos_measured.csv", sqrt_s, column)
            for column in ("dsigma_dcos_pb", "total")
        )
        ratio, chi2 = ours / predicted, np.sum(((ours - measured) / error) ** 2)
        total = ours.sum() / predicted.sum()
        print(f"  {sqrt_s} {total:.3f} {ratio.min():.3f} {ratio.max():.3f} {chi2:5.1f}")
        ax.stairs(ours, edges, baseline=None, lw=2, label="hepcluster")
        ax.stairs(predicted, edges, baseline=None, ls="--", label="Standard Model prediction")
        ax.errorbar((edges[1:] + edges[:-1]) / 2, measured, error, fmt="ko", ms=4, label="LEP")
        ax.set(title=rf"$\sqrt{{s}}$ = {sqrt_s} GeV", xlim=(-1, 1), ylim=(0, 8.5))
        ax.set(xlabel=r"$\cos\theta_{W^-}$", ylabel=r"$d\sigma / d\cos\theta$ [pb]")
        ax.label_outer()
    panels[0, 0].legend(frameon=False, loc="upper left")
    figure.supxlabel(CREDIT, fontsize=8.5)
    if plot:
        figure.savefig(plot, dpi=110)


def detector(folder):
    sample = hc.simulate(500_000, seed=2)
    print("Events in 50.23/pb: e, mu, tau")
    print("  signal    ", comparisons.yields(sample).round(1))
    print("  background", comparisons.yields(hc.simulate_background(100_000, seed=2)).round(1))
    print("16%, 50% and 84% quantiles: ours, Pythia's")
    pythia = hc.read(folder / "pythia-signal.root")
    theirs = comparisons.resolutions(pythia)
    for name, ours in comparisons.resolutions(sample).items():
        print(f"  {name:18}", ours.round(3), theirs[name].round(3))
    print("Mass lost to radiation, as its mean in GeV and the share above 5 GeV: ours, Pythia's")
    print(" ", *(comparisons.radiated(events).round(3) for events in (sample, pythia)))


def background(folder):
    print("Background: largest distance from Pythia's cumulative distribution; e and mu, tau")
    ours, theirs = (
        hc.simulate_background(100_000, seed=2),
        hc.read(folder / "pythia-background.root"),
    )
    light, tau = (comparisons.background_distances(ours, theirs, tau) for tau in (False, True))
    for name in light:
        print(f"  {name:20} {light[name]:.2f} {tau[name]:.2f}")


def reweighting():
    print("chi2 probability against a sample made at other couplings: reweighted to them, as made")
    start = {"delta_g1z": 0.3, "lambda_gamma": -0.6}
    goal = {"delta_g1z": -0.3, "delta_kappa_gamma": 0.4, "lambda_gamma": 0.2}
    moved = hc.attach_coefficients(hc.simulate(60_000, at=start, seed=5))
    there = hc.simulate(60_000, at=goal, seed=6)
    record = moved.weight_coefficients
    reweighted = sum(
        ak.to_numpy(record[term]) * np.prod([goal.get(name, 1) for name in term.split("__")])
        for term in record.fields
    )

    def p_value(weights, before, after):
        edges = np.quantile(after, np.linspace(0, 1, 11)[1:-1])
        (a, variance_a), (b, variance_b) = (
            [np.bincount(np.searchsorted(edges, x), w**power) for power in (1, 2)]
            for x, w in ((before, weights), (after, ak.to_numpy(there.weight)))
        )
        return stats.chi2.sf(np.sum((a - b) ** 2 / (variance_a + variance_b)), len(a))

    before, after = comparisons.true_observables(moved), comparisons.true_observables(there)
    for name in before:
        both = (
            p_value(w, before[name], after[name]) for w in (reweighted, ak.to_numpy(moved.weight))
        )
        print(f"  {name:17}", *(f"{p:9.2g}" for p in both))


def errors():
    options = {"channels": "mu", "detector": "perfect", "diagrams": "cc03"}
    runs = [hc.simulate(1, seed=seed, **options).attrs for seed in range(50)]
    values, quoted = np.transpose([(x["cross_section"], x["cross_section_error"]) for x in runs])
    print(f"Cross section in {len(runs)} seeds: relative spread, quoted error")
    print(f"  {values.std(ddof=1) / values.mean():.3%} {quoted.mean() / values.mean():.3%}")


def main():
    parts = {
        "speed": speed,
        "madgraph": lambda: madgraph(options.folder / "reference" / "madgraph"),
        "lep": lambda: lep(options.folder / "reference" / "lep2", options.plot),
        "detector": lambda: detector(options.folder / "samples"),
        "background": lambda: background(options.folder / "samples"),
        "reweighting": reweighting,
        "errors": errors,
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", action="append", choices=parts, help="run just this part")
    parser.add_argument("--plot", type=Path, help="where to draw the W angle")
    options = parser.parse_args()
    for name in options.only or parts:
        parts[name]()


if __name__ == "__main__":
    main()
