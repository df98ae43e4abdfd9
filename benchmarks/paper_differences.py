"""The figures of "The differences" in `docs/paper.md` that `hepcluster paper` does not write.

    python benchmarks/paper_differences.py [--quick]

The samples and the sets are those of the command's seed 0. Each study changes one step of a fit.
"""

import argparse
from functools import partial
from unittest.mock import patch

import numpy as np

import hepcluster as hc
from hepcluster.paper.ensembles import Case, run_case, warnings_as_notes
from hepcluster.paper.optimal_variables import ratios
from hepcluster.paper.published import G1, KAPPA, LAMBDA_G1, LUMINOSITY, Technique
from hepcluster.paper.samples import FULL, QUICK, make_samples
from hepcluster.toys.study import _of_one

SEED = 0


def row(name, *estimates):
    cells = (f"{x.value:.3f}({1000 * x.error:.0f})" for x in estimates)
    print("| " + " | ".join([name, *cells]) + " |", flush=True)


def header(*names):
    print("\n| " + " | ".join(names) + " |\n" + "| --- " * len(names) + "|")


def with_ratios(events):
    events = events[:]
    for indices, ratio in ratios(events.reco_coefficients).items():
        events[f"c{indices}"] = ratio
    return events


def steps_of_the_estimator(samples, sizes):
    study = partial(
        hc.study,
        with_ratios(samples.signal.measured),
        background=with_ratios(samples.background),
        true_signal=with_ratios(samples.true_signal.measured),
        true_background=with_ratios(samples.true_background),
        luminosity=LUMINOSITY,
        couplings=LAMBDA_G1,
        sampling="disjoint",
        experiments=sizes.independent_sets,
        seed=SEED,
        workers=1,
    )
    with patch("hepcluster.inference.methods.cluster_paper.PAPER_MARGIN_IN_RMS", np.inf):
        untrimmed = study(method="cluster-paper")
    left_out = study(method=hc.Cluster(variables=["c10", "c01", "c20", "c02", "c11"]))
    header("estimator", "bias lambda", "bias g1z", "sd lambda", "sd g1z", "68.3%", "95%")
    for name, own in (("without trimming", untrimmed), ("also leave-one-out", left_out)):
        row(name, *own.bias.values(), *own.spread.values(), *map(own.coverage, (0.683, 0.95)))


def of_the_nearest(outcome, data, truth):
    """A study's columns, with the minimum nearest to 0 as the estimate."""
    columns, size = _of_one(outcome, data, truth), len(truth.couplings)
    positions = (minimum.position[:size] for minimum in outcome.solution.minima)
    columns[2 : 2 + size] = min(positions, key=np.linalg.norm)
    return columns


def nearest_minima(samples, sizes):
    header("fit", "sd, nearest", "bias, nearest")
    for name, case in {
        "Table 2, unbinned": Case((KAPPA, G1), Technique.PERFECT_LIKELIHOOD, "unbinned"),
        "Table 3, unbinned": Case((KAPPA,), Technique.PERFECT_LIKELIHOOD, "unbinned"),
        "Table 3, in angles": Case((KAPPA,), Technique.CLUSTERING_IN_ANGLES, "cluster"),
    }.items():
        with patch("hepcluster.toys.study._of_one", of_the_nearest):
            study = run_case(case, samples, sizes, SEED, workers=1)
        row(name, study.spread[KAPPA], study.bias[KAPPA])


def pulls_of_more_events(sizes):
    signal = hc.attach_coefficients(hc.simulate(10 * sizes.simulated, seed=SEED), perfect=True)
    study = hc.study(
        signal,
        luminosity=10 * LUMINOSITY,
        couplings=LAMBDA_G1,
        method="unbinned",
        experiments=3 * sizes.bootstrap_sets,
        seed=SEED,
        workers=1,
    )
    header("luminosity", "pull sd lambda", "pull sd g1z")
    row("ten times the paper's", *study.pull_width.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="as for the command")
    sizes = QUICK if parser.parse_args().quick else FULL
    samples = make_samples(sizes, SEED)
    with warnings_as_notes():
        steps_of_the_estimator(samples, sizes)
        nearest_minima(samples, sizes)
        pulls_of_more_events(sizes)


if __name__ == "__main__":
    main()
