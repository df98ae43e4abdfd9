"""A binned likelihood in the HEP Statistics Serialization Standard (HS3)."""

from typing import Any

import numpy as np

from hepcluster import __version__
from hepcluster._support.arrays import Floats
from hepcluster._support.checks import warn
from hepcluster.errors import InputError
from hepcluster.inference.likelihood.model import Channel
from hepcluster.inference.results.estimates import Estimates
from hepcluster.inference.results.export.names import identifiers
from hepcluster.polynomial.records import PAIR, term_names

LEFT_OUT = "It leaves out the simulation's statistical error and all systematic errors."
_RANGE_IN_SIGMAS = 20


def workspace(result: Estimates) -> dict[str, Any]:
    """One `histfactory_dist` for each set of bins, with a sample for each monomial."""
    channels, couplings = result._likelihood.channels, result.couplings
    if any(channel.bins < len(channel.counts) for channel in channels):
        raise InputError(
            "Leave-one-out and unbinned likelihoods are not products of Poisson terms, so HS3 "
            'cannot hold them. Fit with the method "cluster-mc", or save the result instead.'
        )
    result._require_valid("model to export")
    if any((channel.counts % 1).any() for channel in channels):
        raise InputError("An expected result has no data to export. Export a fit.")
    if result.pulls:
        warn(f"The HS3 export does not hold the fit's systematic errors. {LEFT_OUT}")
    likelihood = result._likelihood
    free = [name for name, centre in likelihood.constraints.items() if centre is None]
    rates = dict(zip(free, identifiers(f"free {name}" for name in free), strict=True))
    fitted = dict(zip(likelihood.parameters, result._solution.best.position, strict=True))
    factors = {ours: float(np.exp(fitted[name])) for name, ours in rates.items()}
    names = ["model"]
    if len(channels) > 1:
        names = [f"model_{name}" for name in identifiers(channel.name for channel in channels)]
    terms = term_names(couplings)
    reach = {
        name: max(abs(minimum.values[name]) for minimum in result.minima) + _RANGE_IN_SIGMAS * error
        for name, error in result.errors.items()
    }
    return {
        "metadata": {
            "hs3_version": "0.2",
            "packages": [{"name": "hepcluster", "version": __version__}],
            "description": f"The Poisson likelihood of a {result.method} fit. {LEFT_OUT}",
        },
        "functions": [
            {"name": term, "type": "product", "factors": term.split(PAIR)}
            for term in terms[len(couplings) + 1 :]
        ],
        "distributions": [
            _distribution(n, c, terms, rates) for n, c in zip(names, channels, strict=True)
        ],
        "data": [
            {
                "name": f"{name}_observed",
                "type": "binned",
                "axes": _axes(name, channel),
                "contents": channel.counts[_used(channel)].tolist(),
            }
            for name, channel in zip(names, channels, strict=True)
        ],
        "likelihoods": [
            {"name": "likelihood", "distributions": names, "data": [f"{n}_observed" for n in names]}
        ],
        "domains": [
            {
                "name": "domain",
                "type": "product_domain",
                "axes": [{"name": name, "min": -far, "max": far} for name, far in reach.items()]
                + [{"name": name, "min": 0, "max": 100 * x} for name, x in factors.items()],
            }
        ],
        "parameter_points": [
            {
                "name": "best_fit",
                "parameters": [
                    {"name": n, "value": x} for n, x in {**result.values, **factors}.items()
                ],
            }
        ],
        "analyses": [
            {
                "name": "analysis",
                "likelihood": "likelihood",
                "parameters_of_interest": list(couplings),
                "domains": ["domain"],
                "init": "best_fit",
            }
        ],
    }


def _used(channel: Channel) -> np.ndarray[Any, Any]:
    """Bins without any simulation say nothing, and would give other programs ln 0."""
    return np.flatnonzero(np.abs(channel.sums).sum(axis=(0, 2)))


def _axes(name: str, channel: Channel) -> list[dict[str, Any]]:
    bins = len(_used(channel))
    return [{"name": f"{name}_cell", "min": 0, "max": bins, "nbins": bins}]


def _distribution(
    name: str, channel: Channel, terms: list[str], rates: dict[str, str]
) -> dict[str, Any]:
    """Processes that share their free rates are added up."""
    parts: dict[tuple[str, ...], list[Floats]] = {}
    for sums, log_factors in zip(channel.sums, channel.log_factors, strict=True):
        pairs = zip(channel.nuisances, log_factors, strict=True)
        free = tuple(rates[nuisance] for nuisance, factor in pairs if factor and nuisance in rates)
        parts.setdefault(free, []).append(sums[_used(channel)])
    samples = []
    for number, (free, tables) in enumerate(parts.items(), 1):
        for term, contents in zip(terms, np.sum(tables, axis=0).T, strict=True):
            factors = {f"times_{term}": term} if term != terms[0] else {}
            factors |= {rate: rate for rate in free}
            samples.append(
                {
                    "name": term if len(parts) == 1 else f"part{number}_{term}",
                    "data": {"contents": contents.tolist()},
                    "modifiers": [
                        {"name": modifier, "type": "normfactor", "parameter": parameter}
                        for modifier, parameter in factors.items()
                    ],
                }
            )
    return {
        "name": name,
        "type": "histfactory_dist",
        "axes": _axes(name, channel),
        "samples": samples,
    }
