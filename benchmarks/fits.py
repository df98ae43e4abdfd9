"""The cost of whole fits against their peers, as ratios within one run.

    python benchmarks/fits.py [--data FILE --signal FILE --background FILE]

The default files are the demo's. It needs pyhf (the extra "benchmarks") and two idle cores. Each
time is the best of several, after a warm-up, on one thread unless the row says otherwise.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import time

import numba
import numpy as np
import pyhf
from scipy.spatial import cKDTree

import hepcluster as hc
from hepcluster._support.kernels import map_blocks
from hepcluster.inference.bins.regions import fill
from hepcluster.inference.inputs.reduction import joined
from hepcluster.inference.inputs.samples import Sample
from hepcluster.inference.preparation import Preparation, Setup
from hepcluster.inference.search.minimise import Minimiser
from hepcluster.polynomial.records import to_matrix

COUPLINGS = ["lambda_gamma", "delta_g1z"]


def best(work, repeats=15, threads=1):
    numba.set_num_threads(threads)
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def five_variables(events):
    terms = to_matrix(events.reco_coefficients, COUPLINGS)
    return np.ascontiguousarray((terms[1:] / terms[0]).T)


def linear_pyhf_model(result):
    """The same bins with `staterror`, and the linear terms as samples under a normfactor."""
    channels = []
    for number, channel in enumerate(result._likelihood.channels):
        sums, errors = channel.sums[0], np.sqrt(channel.moments[0].table[:, 0])
        error = {"name": f"stat{number}", "type": "staterror", "data": errors.tolist()}
        samples = [{"name": "sm", "data": sums[:, 0].tolist(), "modifiers": [error]}]
        for term, name in enumerate(COUPLINGS, 1):
            factor = {"name": name, "type": "normfactor", "data": None}
            samples.append({"name": name, "data": sums[:, term].tolist(), "modifiers": [factor]})
        channels.append({"name": f"channel{number}", "samples": samples})
    parameters = [{"name": name, "inits": [0.0], "bounds": [[-0.4, 0.4]]} for name in COUPLINGS]
    model = pyhf.Model({"channels": channels, "parameters": parameters}, poi_name=COUPLINGS[0])
    counts = np.concatenate([channel.counts for channel in result._likelihood.channels])
    return model, [*counts, *model.config.auxdata]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, path in hc.demo_files().items():
        parser.add_argument(f"--{name}", default=path)
    files = vars(parser.parse_args())
    samples = {
        n: hc.attach_coefficients(hc.read(path), diagrams="cc03") for n, path in files.items()
    }

    def fit(method):
        return hc.fit(**samples, luminosity=50.23, couplings=COUPLINGS, method=method)

    seeds = five_variables(samples["data"])
    points = np.vstack([five_variables(samples[name]) for name in ("signal", "background")])
    search, whole = best(lambda: cKDTree(seeds).query(points, k=2)), best(lambda: fit("cluster"))
    print(f"cluster fit {1e3 * whole:.1f} ms, cKDTree {1e3 * search:.1f} ms: {whole / search:.2f}")
    for method in ("kmeans", "cluster-mc", "iterative", "grid"):
        print(f"{method} fit: {best(lambda m=method: fit(m), 3) / whole:.1f} cluster fits")

    result = fit(hc.Grid(bins=8))
    model, observed = linear_pyhf_model(result)
    ours, binning_too = (
        best(lambda: Minimiser(result._likelihood).solve()),
        best(lambda: fit("grid")),
    )
    print(
        f"grid of {model.config.npars - 2} bins: {1e3 * ours:.1f} ms, "
        f"{1e3 * binning_too:.1f} ms from the events"
    )
    for optimiser, options in (("scipy", {}), ("minuit", {"return_uncertainties": True})):
        pyhf.set_backend("numpy", optimiser)
        theirs = best(lambda o=options: pyhf.infer.mle.fit(observed, model, **o), 1)
        print(
            f"  pyhf with {optimiser}: {theirs:.2f} s, {theirs / ours:.0f} times as long, "
            f"{theirs / binning_too:.0f} times that from the events"
        )

    setup = Setup(signal=samples["signal"], luminosity=50.23, couplings=COUPLINGS)
    preparation = Preparation(setup)
    analysis, data = preparation.with_data(samples["data"])
    regions = analysis.fit(data).binned.regions
    pool = analysis.predictor.samples["signal"].pool
    many = Sample({key: joined([block] * 40) for key, block in pool.items()})
    angles = np.random.default_rng(0).uniform(0, 6.28, 20_000)
    for name, work in [
        ("cell sums", lambda: fill(regions, many)),
        (
            "np.sin, to show what the machine allows",
            lambda: map_blocks(lambda *_: np.sin(angles).sum(), 500, 1),
        ),
    ]:
        one, two = np.min(
            [[best(work, 2, threads) for threads in (1, 2)] for _ in range(6)], axis=0
        )
        print(f"{name}, two threads against one: {one / two:.2f}")


if __name__ == "__main__":
    main()
