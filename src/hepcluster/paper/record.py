"""All numbers of a run, the paper's among them, as plain values for JSON."""

from collections.abc import Mapping
from typing import Any

import awkward as ak
import numpy as np

from hepcluster import __version__
from hepcluster._support.formatting import finite_or_none
from hepcluster.inference.results.estimates import Estimate
from hepcluster.inference.results.result import FitResult
from hepcluster.paper import published
from hepcluster.paper.ensembles import Case, cases_of
from hepcluster.paper.large_samples import Deviations
from hepcluster.paper.programme import Measurements
from hepcluster.paper.published import LEPTONS, Technique
from hepcluster.paper.samples import Samples, is_lepton, standard_model_yield
from hepcluster.paper.summaries import summary

JSON_VERSION = 1
PAPER = "paper"


def numbers_of(made: Measurements) -> dict[str, Any]:
    content: dict[str, Any] = finite_or_none(
        {
            "format_version": JSON_VERSION,
            "hepcluster": __version__,
            "seed": made.seed,
            "sizes": made.sizes._asdict(),
            "luminosity": published.LUMINOSITY,
            "mixture": _mixture(made.samples.signal.measured),
            "yields": _yields(made.samples),
            "tables": {
                number: [row for couplings in fits for row in _rows(made, couplings)]
                for number, fits in published.TABLES.items()
            },
            "bootstrap": [_row(made, c) for c in made.studies if c.sampling == "bootstrap"],
            "eq19_slopes": {
                detector: _plain({indices: found.slope for indices, found in each.items()})
                for detector, each in made.responses.items()
            },
            "iteration": [
                _iteration(found, len(made.samples.muons[value].measured))
                for value, found in made.deviations.items()
            ],
            "mega_bins": [_result(result) for result in made.mega_bins],
        }
    )
    return content


def _plain(estimates: Mapping[str, Estimate]) -> dict[str, dict[str, float]]:
    return {name: estimate._asdict() for name, estimate in estimates.items()}


def _rows(made: Measurements, couplings: tuple[str, ...]) -> list[dict[str, Any]]:
    """Each of the paper's rows, followed by ours."""
    rows = []
    for technique, figures in published.printed(couplings).items():
        rows.append({**_heading(couplings, technique, PAPER), "figures": _plain(figures)})
        rows += [_row(made, case) for case in cases_of(couplings, technique)]
    return rows


def _heading(couplings: tuple[str, ...], technique: Technique, source: str) -> dict[str, Any]:
    return {"couplings": couplings, "technique": technique.value, "source": source}


def _row(made: Measurements, case: Case) -> dict[str, Any]:
    study, (ideal,) = made.studies[case], cases_of(case.couplings, Technique.PERFECT_LIKELIHOOD)
    same_sets = case.sampling == ideal.sampling and case != ideal
    return {
        **_heading(case.couplings, case.technique, case.method),
        "experiments": len(study.valid),
        "failures": study.failures,
        "figures": _plain(summary(study, made.studies[ideal] if same_sets else None)),
        "flatness": study.flatness,
        "notes": study.notes,
    }


def _mixture(signal: ak.Array) -> dict[str, float]:
    """The events of each origin, and what all are worth at the Standard Model."""
    cc03 = ak.to_numpy(signal["gen_cc03"])
    names = (published.LAMBDA, published.G1, published.KAPPA)
    anomalous = np.any([ak.to_numpy(signal[f"gen_{name}"]) != 0 for name in names], axis=0)
    total, error = standard_model_yield(signal)
    return {
        "cc03": int(cc03.sum()),
        "standard_model": int((~cc03 & ~anomalous).sum()),
        "anomalous": int(anomalous.sum()),
        "effective_events": (total / error) ** 2,
    }


def _yields(samples: Samples) -> dict[str, Any]:
    sources = {
        "signal": (samples.signal.measured, samples.true_signal.measured),
        "background": (samples.background, samples.true_background),
    }
    return {
        kind: {
            lepton: {
                PAPER: published.YIELDS[kind][lepton],
                **{
                    role: standard_model_yield(events[is_lepton(events, lepton)])._asdict()
                    for role, events in zip(("simulation", "pseudo_data"), pair, strict=True)
                },
            }
            for lepton in LEPTONS
        }
        for kind, pair in sources.items()
    }


def _iteration(found: Deviations, events: int) -> dict[str, Any]:
    return {
        "truth": dict(zip(published.LAMBDA_G1, found.truth, strict=True)),
        "events": events,
        "expansion_points": dict(zip(published.LAMBDA_G1, (found.x, found.y), strict=True)),
        "deviations": dict(zip(published.LAMBDA_G1, found.surfaces, strict=True)),
        "history": found.settled.history,
        **_result(found.settled),
    }


def _result(result: FitResult) -> dict[str, Any]:
    return {
        "method": result.method,
        "valid": result.valid,
        "values": result.values,
        "errors": result.errors,
        "correlation": result.correlation[0, 1],
        "notes": result.notes,
    }
