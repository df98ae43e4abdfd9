"""The studies behind `docs/validation.md`. Each prints a Markdown table.

    python benchmarks/validate_fits.py [STUDY ...] [--signal FILE --background FILE]

`--signal` and `--background` are CC03 samples for the study "pythia"; the default is the demo's.
All others make their own samples. All together take about 20 minutes on two cores.
"""

import argparse
import warnings
from dataclasses import replace
from functools import cache

import awkward as ak
import numpy as np
from scipy.stats import chi2

import hepcluster as hc
from hepcluster.inference.likelihood.model import Likelihood
from hepcluster.inference.search.minimise import Minimiser

LAMBDA, G1, KAPPA = "lambda_gamma", "delta_g1z", "delta_kappa_gamma"
LUMINOSITY = 50.23


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def listed(values, form=".3f"):
    return ", ".join(format(value, form) for value in values)


def figures(estimates):
    return np.array([estimate.value for estimate in estimates.values()])


def covered(study):
    return [f"{study.coverage(cl).value:.1%}" for cl in (0.683, 0.95)]


def simulated(events, seed, perfect=False, **options):
    made = hc.simulate(events, seed=seed, detector="perfect" if perfect else "delphi", **options)
    return hc.attach_coefficients(made, perfect=perfect)


@cache
def detector_samples():
    signal = hc.combine(
        simulated(40_000, 1),
        simulated(20_000, 2, at={LAMBDA: 1, KAPPA: 1}),
        simulated(20_000, 3, at={G1: -1, KAPPA: -1}),
    )
    return signal, hc.attach_coefficients(hc.simulate_background(5000, seed=4))


def pythia(arguments):
    signal, background = (
        hc.attach_coefficients(hc.read(path), diagrams="cc03")
        for path in (arguments.signal, arguments.background)
    )
    header("method", "failed", "bias / spread", "spread", "mean error", "68.3%", "95%")
    for method in ("cluster", "iterative", "cluster-mc", "kmeans", "grid", "cluster-paper"):
        study = hc.study(
            signal,
            background=background,
            luminosity=LUMINOSITY,
            couplings=[LAMBDA, G1],
            method=method,
            experiments=1200,
        )
        spread = figures(study.spread)
        bias = listed(figures(study.bias) / spread, "+.2f")
        row(
            method,
            study.failures,
            bias,
            listed(spread),
            listed(figures(study.mean_error)),
            *covered(study),
        )


def perfect(_):
    signal, truth = simulated(100_000, 5, perfect=True), simulated(400_000, 6, perfect=True)
    luminosity = 222 / ak.sum(signal.weight)
    header("method", "RMS", "over unbinned", "mean error over unbinned", "68.3%", "95%")
    unbinned = None
    for method in ("unbinned", "cluster-mc", "cluster", "iterative"):
        study = hc.study(
            signal,
            true_signal=truth,
            luminosity=luminosity,
            couplings=[LAMBDA, G1],
            method=method,
            experiments=1000,
        )
        unbinned = unbinned or study
        ratios = (
            figures(getattr(study, x)) / figures(getattr(unbinned, x))
            for x in ("rms", "mean_error")
        )
        row(method, listed(figures(study.rms)), *map(listed, ratios), *covered(study))


def points(_):
    signal, background = detector_samples()
    exact = hc.attach_coefficients(signal, perfect=True)
    methods = ("cluster", "cluster-mc", "iterative")
    header("couplings", "truth", *methods, "unbinned, perfect", "several minima", "failed")
    for couplings, anomalous in [
        ((LAMBDA, G1), [(0.5, 0), (-0.6, 0.6)]),
        ((KAPPA, G1), [(1, 0), (-0.5, 0.5)]),
        ((LAMBDA, G1, KAPPA), [(0.5, 0, 1), (-0.6, 0.6, -0.5)]),
    ]:
        for truth in [(0,) * len(couplings), *anomalous]:
            at = dict(zip(couplings, truth, strict=True))
            common = {
                "luminosity": LUMINOSITY,
                "couplings": couplings,
                "at": at,
                "experiments": 600,
            }
            studies = [hc.study(signal, background=background, method=m, **common) for m in methods]
            studies.append(hc.study(exact, method="unbinned", **common))
            cells = (" / ".join(covered(study)) for study in studies)
            minima, failed = studies[0].several_minima.value, sum(s.failures for s in studies)
            row(", ".join(couplings), listed(truth, "g"), *cells, f"{minima:.0%}", failed)


def kappa(_):
    """Thresholds from one simulation, tried on experiments from another."""
    signal, background = detector_samples()
    options = {"background": background, "luminosity": LUMINOSITY, "couplings": KAPPA}
    values = [-0.5, 0.0, 0.7]
    data = simulated(300, 7)
    belt = hc.feldman_cousins(
        hc.fit(data, signal, **options), points={KAPPA: values}, experiments=2000
    )
    header("truth", "threshold", "Feldman-Cousins 68.3%", "95%", "Wilks 68.3%", "95%")
    for index, value in enumerate(values):
        truth = simulated(200_000, 8 + index, at={KAPPA: value})
        study = hc.study(
            signal, true_signal=truth, at={KAPPA: value}, experiments=2000, seed=1, **options
        )
        levels = [belt.thresholds(cl)[index] for cl in (0.683, 0.95)]
        ours = (f"{np.mean(study.delta_nll[study.valid] < level):.1%}" for level in levels)
        row(value, listed(levels, ".2f"), *ours, *covered(study))


def shifts(_):
    signal, background = detector_samples()
    truth = simulated(400_000, 12)

    def jets_scaled(events, factor):
        varied = events[:]
        varied["jet1"], varied["jet2"] = events.jet1 * factor, events.jet2 * factor
        return hc.attach_coefficients(varied)

    jets = hc.Shape("jets", up=jets_scaled(signal, 1.15), down=jets_scaled(signal, 0.85))
    scaled, luminosity = jets_scaled(truth, 1.15), 4 * LUMINOSITY
    more = [
        hc.attach_coefficients(ak.with_field(x, 1.1 * x.weight, "weight"))
        for x in (truth, background)
    ]
    header("shift", "in the fit", "bias", "68.3%", "95%")
    for name, known, source, options in [
        ("luminosity +10%", "no", more[0], {"true_background": more[1]}),
        ("luminosity +10%", "yes", truth, {"luminosity_error": 0.1, "shifts": {"luminosity": 1}}),
        ("jet scale +15%", "no", scaled, {}),
        ("jet scale +15%", "yes", scaled, {"systematics": [jets], "shifts": {"jets": 1}}),
    ]:
        study = hc.study(
            signal,
            background=background,
            true_signal=source,
            luminosity=luminosity,
            couplings=[LAMBDA, G1],
            method="cluster-mc",
            experiments=1200,
            **options,
        )
        row(name, known, listed(figures(study.bias), "+.3f"), *covered(study))


def thin(_):
    """Every experiment has a simulation of its own, made far from the true couplings."""
    fields = ["reco_coefficients", "weight_coefficients", "weight"]
    signal = simulated(1_000_000, 20, channels="mu", isr=False)[fields]
    truth = simulated(600_000, 21, channels="mu", isr=False, at={LAMBDA: 1})[fields]
    rng, pulls, rises = np.random.default_rng(0), [], []
    luminosity = 2400 / ak.sum(truth.weight) * len(signal) / 16_000
    for _ in range(300):
        own = ak.to_packed(signal[rng.choice(len(signal), 16_000, replace=False)])
        data = ak.to_packed(truth[rng.choice(len(truth), rng.poisson(2400), replace=False)])
        result = hc.fit(
            data, own, luminosity=luminosity, couplings=[LAMBDA, G1], method="cluster-mc"
        )
        (channel,) = result._likelihood.channels
        variants = [
            replace(channel, moments=channel.moments[..., :0].copy()),
            replace(channel, unbiased=False),
            channel,
        ]
        for likelihood in (Likelihood([variant], {}) for variant in variants):
            solution = Minimiser(likelihood).solve()
            pulls.append((solution.best.position[0] - 1) / np.sqrt(solution.covariance[0, 0]))
            rises.append(likelihood(np.array([1.0, 0.0])) - solution.best.value)
    header("the simulation's error", "mean pull of lambda_gamma", "68.3%", "95%")
    for index, name in enumerate(["left out", "Eq. (22) as printed", "Eq. (22) with the factor"]):
        inside = (f"{np.mean(rises[index::3] < chi2.ppf(cl, 2)):.1%}" for cl in (0.683, 0.95))
        row(name, f"{np.mean(pulls[index::3]):+.2f}", *inside)


def main():
    studies = {study.__name__: study for study in (pythia, perfect, points, kappa, shifts, thin)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(studies))
    for name in ("signal", "background"):
        parser.add_argument(f"--{name}", default=hc.demo_files()[name])
    arguments = parser.parse_args()
    for expected in ("The estimator as printed", "At the fitted couplings the simulated signal"):
        warnings.filterwarnings("ignore", expected)
    for name in arguments.studies or studies:
        studies[name](arguments)


if __name__ == "__main__":
    main()
