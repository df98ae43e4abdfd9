"""A fit of 30 couplings: its time against C.T @ C of the events' coefficients, and its memory.

    python benchmarks/many_couplings.py [--couplings 30] [--events 200000] [--cells 256]

The first row bins in six measured variables, and the second in the measured coefficients. Times
are taken after a small fit that loads the compiled code. It needs idle cores and 5 GB of memory.
"""

import argparse
import time
import tracemalloc
import warnings
from itertools import combinations_with_replacement

import awkward as ak
import numpy as np

import hepcluster as hc

VARIABLES = [f"x{i}" for i in range(6)]
DATA_EVENTS = 5000


def events_of(couplings, count, seed):
    """The weight is 1/2 + (1 + sum of a_i f_i(x))^2, with a smooth f_i for each coupling."""
    rng, shapes = np.random.default_rng(seed), np.random.default_rng(0)
    x = rng.uniform(-1, 1, (len(VARIABLES), count))
    phases = shapes.normal(size=(couplings, len(x))) @ x + shapes.uniform(0, 7, (couplings, 1))
    factors = np.vstack([np.ones(count), np.cos(phases)]) / np.sqrt(count)
    names = ["sm", *(f"c{i}" for i in range(couplings))]
    pairs = list(combinations_with_replacement(range(couplings + 1), 2))
    table = np.empty((len(pairs), count))
    for row, (i, j) in zip(table, pairs, strict=True):
        row[:] = factors[i] * factors[j] * (1.5 if j == 0 else 1 if i == j else 2) / 1.5
    terms = [names[j] if i == 0 else f"{names[i]}__{names[j]}" for i, j in pairs]
    record = ak.zip(dict(zip(terms, table, strict=True)))
    fields = {"reco_coefficients": record, "weight_coefficients": record}
    return (
        ak.zip({**dict(zip(VARIABLES, x, strict=True)), **fields}, depth_limit=1),
        table,
        names[1:],
    )


def timed(work):
    start = time.perf_counter()
    result = work()
    return result, time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("couplings", 30), ("events", 200_000), ("cells", 256)):
        parser.add_argument(f"--{name}", type=int, default=default)
    arguments = parser.parse_args()

    def fitter(events, variables):
        signal, table, names = events_of(arguments.couplings, events, 1)
        data = ak.without_field(
            events_of(arguments.couplings, DATA_EVENTS, 2)[0], "weight_coefficients"
        )
        method = hc.ClusterMC(
            cells=arguments.cells * events // arguments.events, variables=variables
        )
        return table, lambda: hc.fit(
            data, signal, luminosity=DATA_EVENTS, couplings=names, method=method
        )

    columns = "over C.T @ C | memory beyond the input | all intervals over the fit | valid"
    print(f"| cells in | fit | {columns} |")
    print("| --- " * 6 + "|")
    for name, variables in (("six variables", VARIABLES), ("the coefficients", None)):
        with warnings.catch_warnings(action="ignore"):
            fitter(arguments.events // 40, variables)[1]()
        table, fit = fitter(arguments.events, variables)
        peer = min(timed(lambda table=table: table @ table.T)[1] for _ in range(2))
        result, seconds = timed(fit)
        intervals = timed(lambda result=result: list(map(result.interval, result.couplings)))[1]
        valid = result.valid
        del result
        tracemalloc.start()
        fit()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        figures = f"{seconds / peer:.1f} | {peak / 1e9:.2f} GB | {intervals / seconds:.1f}"
        print(f"| {name} | {seconds:.1f} s | {figures} | {valid} |", flush=True)


if __name__ == "__main__":
    main()
