"""Pseudo-experiments as counts, against the same ones event by event: `docs/performance.md`.

    python benchmarks/pseudo_experiments.py

Each figure is a ratio of processor times within one run, on one thread, with the demo's samples.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["NUMBA_NUM_THREADS"] = "1"

import time
import warnings
from functools import partial
from unittest.mock import patch

import hepcluster as hc
from hepcluster.toys.counting import FixedBins

LAMBDA, G1, KAPPA = "lambda_gamma", "delta_g1z", "delta_kappa_gamma"
FEWEST = 6


def seconds(work, experiments, repeats=2):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work(experiments=experiments, workers=1)
        times.append(time.process_time() - start)
    return min(times)


def compare(name, work, points=1, many=1800, few=180):
    """What each further experiment costs, and what the call costs before the first."""
    setup = seconds(work, FEWEST)
    counted = (seconds(work, FEWEST + many // points) - setup) / many
    with patch.object(FixedBins, "of", return_value=None):
        by_events = (seconds(work, FEWEST + few // points) - seconds(work, FEWEST)) / few
    times = f"{1e3 * counted:.2f} ms | {1e3 * by_events:.1f} ms | {counted / by_events:.3f}"
    print(f"| {name} | {times} | {setup:.2f} s |", flush=True)


def main():
    warnings.simplefilter("ignore", hc.HepclusterWarning)
    data, signal, background = (
        hc.attach_coefficients(hc.read(path), diagrams="cc03") for path in hc.demo_files().values()
    )
    setup = {"background": background, "luminosity": 50.23, "method": "cluster-mc"}
    study = partial(hc.study, signal, **setup, couplings=[LAMBDA, G1])
    print("| work | each, as counts | event by event | ratio | before the first |")
    print("| --- " * 5 + "|")
    compare("`hc.study` of λ, Δg", study)
    compare("with 24,000 events", partial(study, luminosity=5023))
    compare("with a luminosity error", partial(study, luminosity_error=0.02))
    compare("with `shape_only`", partial(study, shape_only=True), many=600, few=60)
    compare("of λ, Δg, Δκ", partial(study, couplings=[LAMBDA, G1, KAPPA]), many=900, few=90)
    for name, couplings in (("Δκ", [KAPPA]), ("Δκ, with Δg profiled", [KAPPA, G1])):
        result = hc.fit(data, signal, **setup, couplings=couplings)
        belt = partial(hc.feldman_cousins, result, couplings=KAPPA)
        compare(f"`hc.feldman_cousins` of {name}", partial(belt, points=4), 4, 800, 80)
        print(f"| a whole one, 400 at each of 13 points | {seconds(belt, 400, 1):.1f} s | | | |")


if __name__ == "__main__":
    main()
