"""A result as plain values, for JSON."""

from typing import Any

from hepcluster._support.formatting import finite_or_none
from hepcluster.inference.results.estimates import LEVELS, Estimates

JSON_VERSION = 1


def content(result: Estimates) -> dict[str, Any]:
    """A number that is not finite, such as an open end of an interval, becomes null."""
    record, names, has_minimum = result._record, result.couplings, result._has_minimum

    def intervals(others: str) -> dict[str, Any]:
        found = {cl: result._intervals(names, cl, others) if has_minimum else {} for cl in LEVELS}
        return {name: {str(cl): found[cl].get(name, []) for cl in LEVELS} for name in names}

    plain: dict[str, Any] = finite_or_none(
        {
            "format_version": JSON_VERSION,
            "method": result.method,
            "couplings": result.couplings,
            "values": result.values,
            "errors": result.errors,
            "covariance": result.covariance.tolist(),
            "valid": result.valid,
            "flags": result.flags,
            "linear": result.linear,
            "intervals": intervals("profiled"),
            "intervals_with_others_fixed": intervals("fixed"),
            "directions": [own._asdict() for own in result.directions] if has_minimum else [],
            "resting_on_noise": record.resting_on_noise,
            "minima": [minimum._asdict() for minimum in result.minima],
            "statistical_errors": result.statistical_errors,
            "systematic_errors": result.systematic_errors,
            "pulls": {name: pull._asdict() for name, pull in result.pulls.items()},
            "impacts": result.impacts if has_minimum else {},
            "rates": {name: rate._asdict() for name, rate in result.rates.items()},
            "yields": result.yields,
            "fixed": record.fixed,
            "parametrisation": record.parametrisation,
            "events": record.events,
            "effective_sample_size": record.effective_sample_size,
            "failed_kinematic_fits": record.failed_kinematic_fits,
            "history": result.history,
            "notes": result.notes,
            **record.provenance,
        }
    )
    return plain
