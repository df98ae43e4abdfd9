"""A result as tables for people and as plain values for JSON."""

from typing import Any

import numpy as np

from hepcluster._support.formatting import decimals_for, finite_or_none
from hepcluster._support.tables import Table
from hepcluster.inference.results.result import NEEDED_FLAGS, FitResult
from hepcluster.inference.search.profile import Interval

JSON_VERSION = 1
LEVELS = (0.683, 0.95)

_FAILURES = {
    "converged": "Minuit did not converge.",
    "positive_covariance": (
        "The covariance is not positive: the data do not determine some combination of the "
        "couplings. Fit fewer of them."
    ),
    "positive_expectation": (
        "A bin with data expects no events or fewer. Use wider bins or more simulation."
    ),
    "settled": "The iteration did not settle. Raise max_iterations, or use another method.",
}


def tables(result: FitResult) -> list[Table]:
    record = result._record
    events = sum(record.events.values())
    state = "valid" if result.valid else "NOT VALID"
    title = f"{result.method} fit of {events:,.0f} events: {state}"
    shown = [_estimates(result, title)]
    if len(result.minima) > 1:
        digits = {name: decimals_for(error) for name, error in result.errors.items()}
        rows = [
            [f"{rise:.2f}", *(f"{x:+.{digits[name]}f}" for name, x in values.items())]
            for values, rise in result.minima
        ]
        shown.append(Table("Minima", ["-2 ln(L / L_max)", *result.couplings], rows))
    if result.pulls and result.valid:
        shown.append(_systematics(result))
    return shown


def _estimates(result: FitResult, title: str) -> Table:
    header = ["coupling", "value", "68.3% errors", "95% interval"]
    header += ["stat.", "syst."] if result.pulls else ["parabolic"]
    rows = []
    for name, value in result.values.items():
        digits = decimals_for(result.errors[name])
        row = [name, f"{value:+.{digits}f}", "-", "-"]
        if result.valid:
            pieces = result.interval(name)
            low, high = next(piece for piece in pieces if piece[0] <= value <= piece[1])
            others = [piece for piece in pieces if piece != (low, high)]
            row[2] = f"{low - value:+.{digits}f} {high - value:+.{digits}f}"
            row[2] += f", and {spelled(others, digits)}" if others else ""
            row[3] = spelled(result.interval(name, 0.95), digits)
        parts = (result.statistical_errors, result.systematic_errors)
        rows.append(
            row + [f"{e[name]:.{digits}f}" for e in (parts if result.pulls else [result.errors])]
        )
    return Table(title, header, rows, _notes(result))


def spelled(interval: Interval, digits: int) -> str:
    return " and ".join(f"[{low:+.{digits}f}, {high:+.{digits}f}]" for low, high in interval)


def _notes(result: FitResult) -> list[str]:
    record, names = result._record, result.couplings
    notes = [_FAILURES[flag] for flag in NEEDED_FLAGS if not result.flags[flag]]
    if result.valid and len(names) > 1:
        pairs = sorted(
            zip(*np.triu_indices(len(names), 1), strict=True),
            key=lambda p: -abs(result.correlation[p]),
        )
        listed = (f"{names[i]} / {names[j]} {result.correlation[i, j]:+.2f}" for i, j in pairs[:6])
        notes.append(
            f"{'Largest correlations' if len(pairs) > 6 else 'Correlation'}: {'; '.join(listed)}"
        )
    if record.fixed:
        notes.append("Fixed: " + ", ".join(f"{name} = {x:g}" for name, x in record.fixed.items()))
    notes.append(f"Effective size of the simulated signal: {result.effective_sample_size:,.0f}")
    if failed := [f"{n:,} in the {name}" for name, n in result.failed_kinematic_fits.items() if n]:
        notes.append(f"Failed kinematic fits, kept: {', '.join(failed)}")
    if result.history:
        notes.append(f"Iterations: {len(result.history) - 1}")
    return [*notes, *result.notes]


def _systematics(result: FitResult) -> Table:
    def impact(coupling: str, name: str) -> str:
        digits = decimals_for(result.errors[coupling]) + 1
        return " ".join(f"{shift:+.{digits}f}" for shift in result.impacts[coupling][name])

    rows = [
        [name, f"{value:+.2f} +- {error:.2f}", *(impact(c, name) for c in result.couplings)]
        for name, (value, error) in result.pulls.items()
    ]
    title = "Systematic errors: pulls, and impacts of one error down and up"
    return Table(title, ["parameter", "pull", *result.couplings], rows)


def summary(result: FitResult) -> dict[str, Any]:
    """A number that is not finite, such as an open end of an interval, becomes null."""
    record, valid = result._record, result.valid
    content: dict[str, Any] = finite_or_none(
        {
            "format_version": JSON_VERSION,
            "method": result.method,
            "couplings": result.couplings,
            "values": result.values,
            "errors": result.errors,
            "covariance": result.covariance.tolist(),
            "valid": valid,
            "flags": result.flags,
            "intervals": {
                name: {str(cl): result.interval(name, cl) if valid else [] for cl in LEVELS}
                for name in result.couplings
            },
            "minima": [minimum._asdict() for minimum in result.minima],
            "statistical_errors": result.statistical_errors,
            "systematic_errors": result.systematic_errors,
            "pulls": {name: pull._asdict() for name, pull in result.pulls.items()},
            "impacts": result.impacts if valid else {},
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
    return content
