"""The studies behind `docs/validation.md`. Each prints a Markdown table.

    python benchmarks/validate_fits.py [STUDY ...] [--signal FILE --background FILE]

`--signal` and `--background` are CC03 samples for the study "pythia"; the default is the demo's.
All others make their own samples. All together take about 45 minutes of one core.
"""

import argparse
import warnings
from dataclasses import replace
from functools import cache, partial

import awkward as ak
import numpy as np
from precision import header, row
from scipy.stats import chi2

import hepcluster as hc
from hepcluster.inference.diagnostics import checks
from hepcluster.inference.drawing import Bootstrap, urns
from hepcluster.inference.likelihood.model import Likelihood
from hepcluster.inference.preparation import Preparation, Setup
from hepcluster.inference.search.minimise import Minimiser
from hepcluster.toys import running
from hepcluster.toys.ensemble import Ensemble, Measure, ensemble_at, likelihood_ratio
from hepcluster.toys.folds import make_folds

LAMBDA, G1, KAPPA = "lambda_gamma", "delta_g1z", "delta_kappa_gamma"
SYMBOLS = {LAMBDA: "λ", G1: "Δg", KAPPA: "Δκ"}
LUMINOSITY = 50.23
# With 19 experiments the levels 70% and 95% are whole ranks.
INNER = 19
WARNINGS = {
    "model": "does not describe",
    "noise": "simulation's noise",
    "negative bins": "some bins expect",
}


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
            experiments=arguments.experiments or 1200,
            workers=arguments.workers,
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


def points(arguments):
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
                "experiments": arguments.experiments or 600,
                "workers": arguments.workers,
            }
            studies = [hc.study(signal, background=background, method=m, **common) for m in methods]
            studies.append(hc.study(exact, method="unbinned", **common))
            cells = (" / ".join(covered(study)) for study in studies)
            minima, failed = studies[0].several_minima.value, sum(s.failures for s in studies)
            row(
                ", ".join(map(SYMBOLS.get, couplings)),
                listed(truth, "g"),
                *cells,
                f"{minima:.0%}",
                failed,
            )


def ensembles(signal, at, **options):
    """Three analyses, each with experiments from the third of the events that it leaves out."""
    preparation = Preparation(Setup(signal=signal, **options), in_memory=True)
    folds = make_folds(preparation, {}, preparation.model.point(at, "at"), None, 3)
    return [
        Ensemble(fold.analysis, Bootstrap(fold.pool), fold.truth, 0, number)
        for number, fold in enumerate(folds)
    ]


def run(each, measure, experiments, workers):
    """The rows of the valid experiments. `measure` gets the ensemble as its first argument."""
    tables = [
        rows
        for ensemble in each
        for rows in running.run_ensembles(
            [ensemble],
            [range(experiments // len(each))],
            Measure(partial(measure, ensemble)),
            workers,
            None,
        )
    ]
    rows = np.vstack(tables)
    return rows[rows[:, 0] > 0, 1:]


def raised(ensemble, outcome, data, truth):
    findings = checks.of_fit(ensemble.analysis, data, outcome)
    warned = [finding.message for finding in findings if finding.warns]
    return [
        *(any(text in message for message in warned) for text in WARNINGS.values()),
        any(finding.flag == "wilks_holds" for finding in findings),
        *likelihood_ratio(outcome, data, truth),
    ]


def alarms(arguments):
    """How often sound fits warn, and whether the flag `wilks_holds` tells when regions cover."""
    signal, background = detector_samples()
    exact = hc.attach_coefficients(signal, perfect=True)
    names = ("fits", *WARNINGS, "`wilks_holds` is false")
    header("couplings", "truth", "method", "events", *names)
    for couplings, truth, method, factor in [
        ((LAMBDA, G1), (0, 0), "cluster", 1),
        ((LAMBDA, G1), (0, 0), "iterative", 1),
        ((LAMBDA, G1), (0, 0), "unbinned", 1),
        ((LAMBDA, G1), (0.5, 0), "cluster-mc", 10),
        ((LAMBDA, G1), (-0.6, 0.6), "cluster-mc", 1),
        ((KAPPA,), (0,), "cluster-mc", 1),
        ((KAPPA, G1), (1, 0), "cluster-mc", 1),
        ((KAPPA, G1), (-0.5, 0.5), "cluster-mc", 1),
        ((LAMBDA, G1, KAPPA), (0, 0, 0), "cluster", 1),
        ((LAMBDA, G1, KAPPA), (-0.6, 0.6, -0.5), "cluster-mc", 1),
    ]:
        each = ensembles(
            exact if method == "unbinned" else signal,
            dict(zip(couplings, truth, strict=True)),
            background=None if method == "unbinned" else background,
            luminosity=factor * LUMINOSITY,
            couplings=couplings,
            method=method,
        )
        if factor > 1:  # A third of the events is too small a pool: its own fluctuation would show.
            each = [ensemble_at(own.analysis, own.truth.couplings, 0, own.stream) for own in each]
        rows = run(each, raised, arguments.experiments or 600, arguments.workers)
        events = round(
            sum(urn.expected.sum() for urn in urns(each[0].analysis.predictor, each[0].truth)), -1
        )
        counts = rows[:, : len(WARNINGS)].sum(axis=0).astype(int)
        shown = ", ".join(SYMBOLS[name] for name in couplings), listed(truth, "g"), method
        row(*shown, f"{events:,.0f}", len(rows), *counts, f"{rows[:, -2].mean():.1%}")


def ranks(ensemble, outcome, data, truth):
    """The likelihood ratio at a true coupling, and how many of its own experiments lie below.

    These are drawn as `hc.feldman_cousins` draws them. The couplings take turns.
    """
    analysis, minima = ensemble.analysis, outcome.solution.minima
    events = data.tally.entries.total()
    tested = events % len(truth.couplings)
    fixed = np.arange(len(truth.couplings)) == tested
    lowest = outcome.minimiser.profile(fixed, truth.couplings[fixed], [m.position for m in minima])
    seed = int(abs(lowest.value) * 1e9) % 2**31
    inner = ensemble_at(analysis, lowest.position, seed, 0)
    ratios = inner.run(Measure(partial(likelihood_ratio, tested=[tested])), range(INNER))[:, 1]
    observed = lowest.value - minima[0].value
    return [observed, (ratios < observed).sum()]


def profiled(arguments):
    """The coverage of Feldman-Cousins intervals for one coupling, with the others profiled."""
    signal, background = detector_samples()
    header("couplings", "truth", "fits", "Feldman-Cousins 70%", "95%", "Wilks 70%", "95%")
    for couplings, truth in [
        ((KAPPA,), (0,)),
        ((KAPPA, G1), (1, 0)),
        ((KAPPA, G1), (-0.5, 0.5)),
        ((LAMBDA, G1, KAPPA), (-0.6, 0.6, -0.5)),
    ]:
        options = {"luminosity": LUMINOSITY, "couplings": couplings, "method": "cluster-mc"}
        at = dict(zip(couplings, truth, strict=True))
        each = ensembles(signal, at, background=background, **options)
        observed, below = run(each, ranks, arguments.experiments or 900, arguments.workers).T
        ours = (f"{np.mean(below < round(cl * (INNER + 1))):.1%}" for cl in (0.7, 0.95))
        wilks = (f"{np.mean(observed < chi2.ppf(cl, 1)):.1%}" for cl in (0.7, 0.95))
        shown = ", ".join(SYMBOLS[name] for name in couplings), listed(truth, "g")
        row(*shown, len(observed), *ours, *wilks)


def shifts(arguments):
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
            experiments=arguments.experiments or 1200,
            workers=arguments.workers,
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
            replace(channel, simulation_error=False),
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
    studies = {study.__name__: study for study in (pythia, points, alarms, profiled, shifts, thin)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(studies))
    for name in ("signal", "background"):
        parser.add_argument(f"--{name}", default=hc.demo_files()[name])
    parser.add_argument("--experiments", type=int, help="in place of the number in the manual")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    for expected in ("The estimator as printed", "At the fitted couplings the simulated signal"):
        warnings.filterwarnings("ignore", expected)
    for name in arguments.studies or studies:
        studies[name](arguments)


if __name__ == "__main__":
    main()
