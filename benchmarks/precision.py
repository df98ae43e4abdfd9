"""The binned fits' precision against the unbinned fit's: the tables of `docs/precision.md`.

    python benchmarks/precision.py [--signal FILE] [--couplings A,B ...] [--experiments N] [--loss]

The detector is perfect. Each quarter of the sample is in turn the pool of the data, and the rest
is the simulation. Every method fits the same experiments, so the ratios have small errors.
"""

import argparse

import awkward as ak
import numpy as np

import hepcluster as hc
from hepcluster.inference.inputs.reduction import Part
from hepcluster.inference.preparation import Preparation, Setup

PAIRS = ["lambda_gamma,delta_g1z", "delta_kappa_gamma,delta_g1z"]
FOLDS = 4


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def ratio_of_means(above, below, power=1.0):
    """(mean above / mean below)^power for each column, with the error of paired samples."""
    ratio = (above.mean(axis=0) / below.mean(axis=0)) ** power
    relative = (above / above.mean(axis=0) - below / below.mean(axis=0)).std(axis=0)
    errors = power * ratio * relative / np.sqrt(len(above))
    return ", ".join(f"{x:.3f}({1000 * dx:.0f})" for x, dx in zip(ratio, errors, strict=True))


def compare(signal, setup, methods, options):
    """The truth is 0. An estimate that is pulled towards it would have a slope below 1."""
    header("method", "RMS over unbinned", "slope", "mean error over unbinned", "bias", "covers")
    unbinned = None
    for method in ("unbinned", *methods):
        study = hc.study(signal, **setup, method=method, folds=FOLDS, **options)
        unbinned = unbinned or study
        both = study.valid & unbinned.valid
        ours, theirs = study.values[both], unbinned.values[both]
        centred = theirs - theirs.mean(axis=0)
        figures = [
            ratio_of_means(ours**2, theirs**2, 0.5),
            ratio_of_means((ours - ours.mean(axis=0)) * centred, centred**2),
            ratio_of_means(study.errors[both], unbinned.errors[both]),
        ]
        if study is unbinned:
            rms = ", ".join(f"{x.value:.3f}" for x in study.rms.values())
            figures = [f"(RMS {rms})", "", ""]
        row(
            method + (f" ({study.failures} failed)" if study.failures else ""),
            *figures,
            ", ".join(f"{x.value:+.3f}" for x in study.bias.values()),
            " / ".join(f"{study.coverage(cl).value:.1%}" for cl in (0.683, 0.95)),
        )


def asymptotic_errors(scores, weights):
    """Of the estimate that sets the sum of these scores to its expectation: J^-1 V J^-T.

    J = sum score dw/da and V = sum w score score^T, over events that the scores owe nothing to.
    """
    inverse = np.linalg.inv(scores @ weights[1 : len(scores) + 1].T)
    return np.sqrt(np.diag(inverse @ (scores * weights[0]) @ scores.T @ inverse.T))


def loss(signal, setup, numbers_of_cells=(32, 128, None, 1024)):
    """Asymptotic errors of "cluster-mc" over the unbinned fit's, with no pseudo-experiments.

    A cell's score is the simulation's slope over its rate. Taking the mean of the measured ratios
    in its place leaves out the noise of the true coefficients, and so shows the cells' width alone.
    """
    header("cells", "width of the cells alone", "with the simulation's noise")
    linear = slice(1, len(setup["couplings"]) + 1)
    for cells in numbers_of_cells:
        method = hc.ClusterMC(cells=cells)
        preparation = Preparation(Setup.of(signal=signal, **setup, method=method), in_memory=True)
        ratios = []
        for fold in range(FOLDS):
            analysis = preparation.analysis(Part(fold, FOLDS, False))
            (region,) = analysis.method._fixed_bins(analysis.predictor)
            fitted = located(region, analysis.predictor.samples["signal"])
            held_out = preparation.analysis(Part(fold, FOLDS, True)).predictor.samples["signal"]
            cell, measured, weights = located(region, held_out)
            best = asymptotic_errors(measured[linear] / measured[0], weights)
            own_cell, own_measured, own_weights = fitted
            smooth = own_measured / own_measured[0] * own_weights[0]
            errors = []
            for summands in (smooth, own_weights):
                sums = np.array([np.bincount(own_cell, x, region.cells.size) for x in summands])
                scores = sums[linear] / np.where(sums[0] > 0, sums[0], np.inf)
                errors.append(asymptotic_errors(scores[:, cell], weights))
            ratios.append(np.array(errors) / best)
        name = cells or f"{region.cells.size} (default)"
        row(name, *(", ".join(f"{x:.3f}" for x in part) for part in np.mean(ratios, axis=0)))


def located(region, sample):
    """The cell, the measured coefficients and the true ones of each event."""
    parts = [(region.locate(key[1], block.variables), *block) for key, block in sample.pool.items()]
    return [np.concatenate(columns, axis=-1) for columns in zip(*parts, strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--signal", help="a CC03 sample with truth; by default one is generated")
    parser.add_argument("--simulated", type=int, default=46_000, help="events to generate")
    parser.add_argument("--events", type=float, default=222, help="in one experiment")
    parser.add_argument("--couplings", nargs="+", default=PAIRS, help="those of each fit")
    parser.add_argument("--methods", nargs="+", default=["cluster-mc", "cluster", "iterative"])
    parser.add_argument("--experiments", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--loss", action="store_true", help="show where the loss goes instead")
    given = parser.parse_args()
    if given.signal:
        events = hc.read(given.signal)
    else:
        events = hc.simulate(given.simulated, seed=given.seed, detector="perfect", diagrams="cc03")
    signal = hc.attach_coefficients(events, perfect=True, diagrams="cc03")
    options = {"experiments": given.experiments, "seed": given.seed, "workers": given.workers}
    for names in given.couplings:
        print(f"\n{names}: {len(signal):,} simulated events")
        setup = {"luminosity": given.events / ak.sum(signal.weight), "couplings": names.split(",")}
        if given.loss:
            loss(signal, setup)
        else:
            compare(signal, setup, given.methods, options)


if __name__ == "__main__":
    main()
