"""How much one experiment's result depends on which simulation its cells are designed with.

The same pseudo-experiments are fitted with each of two independent simulations.
"""

import argparse

import numpy as np

import hepcluster as hc

SETUP = {"luminosity": 50.23, "couplings": ["lambda_gamma", "delta_g1z"]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=200_000, help="generated for each sample")
    parser.add_argument("--experiments", type=int, default=400)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    truth, *simulations = (
        hc.attach_coefficients(hc.simulate(options.events, seed=seed)) for seed in range(3)
    )
    run = {"experiments": options.experiments, "workers": options.workers, "seed": 1}
    print("method | spreads | estimates differ by, in errors | errors differ by: 68%, 95%")
    for method in ("cluster", "cluster-mc", "iterative"):
        first, second = (
            hc.study(signal, **SETUP, method=method, true_signal=truth, **run)
            for signal in simulations
        )
        valid = first.valid & second.valid
        errors = np.sqrt(first.errors * second.errors)[valid]
        shift = np.sqrt(np.mean(((first.values - second.values)[valid] / errors) ** 2))
        change = np.exp(np.abs(np.log(first.errors / second.errors)[valid])) - 1
        usual, rare = np.quantile(change, [0.68, 0.95])
        spreads = [study.values[valid].std(axis=0).round(3).tolist() for study in (first, second)]
        print(f"{method} | {spreads} | {shift:.2f} | {usual:.0%}, {rare:.0%}", flush=True)


if __name__ == "__main__":
    main()
