"""A result as tables for people."""

import numpy as np

from hepcluster._support.formatting import formatter_for, with_error
from hepcluster._support.tables import Table
from hepcluster.inference.diagnostics.finding import spelled_combination
from hepcluster.inference.results.estimates import LEVELS as LEVELS
from hepcluster.inference.results.estimates import Estimates, Minimum
from hepcluster.inference.search.profile import Interval

# More couplings than this do not fit side by side, and are summed up in directions.
_MOST_COLUMNS = 4
_MOST_CORRELATIONS = 6
# In -2 ln L, five standard deviations. Minima beyond are only counted, and do not widen a plot.
FAR_MINIMUM = 25.0

_FAILURES = {
    "converged": "The search did not converge.",
    "positive_covariance": (
        "The covariance is not positive: the data do not determine some combination of the "
        "couplings. Fit fewer of them."
    ),
    "positive_expectation": (
        "A bin with data expects no events or fewer. Use wider bins or more simulation."
    ),
    "settled": "The iteration did not settle. Raise max_iterations, or use another method.",
}


def tables(result: Estimates) -> list[Table]:
    events = sum(result._record.events.values())
    kind = f"linear {result.method}" if result.linear else result.method
    title = f"{kind} fit of {events:,.0f} events: {'valid' if result.valid else 'NOT VALID'}"
    shown = [_estimates(result, title)]
    if len(_near_minima(result)) > 1 and not len(result._solution.curvature.flat):
        shown.append(_minima(result))
    if result._has_minimum and len(result.couplings) >= _MOST_COLUMNS:
        shown.append(_directions(result))
    if result.yields.keys() - {"signal", "background"}:
        rows = [[name, f"{count:,.1f}"] for name, count in result.yields.items()]
        shown.append(Table("Processes", ["process", "fitted events"], rows))
    if result.pulls and result._has_minimum:
        shown.append(_systematics(result))
    return shown


def spelled(interval: Interval, error: float) -> str:
    shown = formatter_for(error)
    return " and ".join(f"[{shown(low)}, {shown(high)}]" for low, high in interval)


def _estimates(result: Estimates, title: str) -> Table:
    names, rows = result.couplings, []
    header = ["coupling", "value", "68.3% errors", "95% interval"]
    header += ["stat.", "syst."] if result.pulls else ["parabolic"]
    errors = (
        (result.statistical_errors, result.systematic_errors) if result.pulls else [result.errors]
    )
    narrow, wide = (result._intervals(names, cl) if result._has_minimum else {} for cl in LEVELS)
    for name, value in result.values.items():
        step = result._step(name)
        shown = formatter_for(step)
        row = [name, shown(value), "-", "-"]
        if name in result._record.resting_on_noise:
            row[2:] = "noise", "noise"
        elif narrow:
            low, high = next(piece for piece in narrow[name] if piece[0] <= value <= piece[1])
            others = [piece for piece in narrow[name] if piece != (low, high)]
            row[2] = f"{shown(low - value)} {shown(high - value)}"
            row[2] += f", and {spelled(others, step)}" if others else ""
            row[3] = spelled(wide[name], step)
        sizes = (own[name] for own in errors)
        rows.append(row + ["-" if np.isnan(x) else shown(x).removeprefix("+") for x in sizes])
    return Table(title, header, rows, _notes(result))


def _notes(result: Estimates) -> list[str]:
    record, names = result._record, result.couplings
    notes = [_FAILURES[flag] for flag in result._faults if flag in _FAILURES]
    if result._has_minimum and not result.flags["positive_covariance"]:
        flat = [own.combination for own in result.directions if np.isinf(own.error)]
        listed = "; ".join(spelled_combination(names, np.array([*own.values()])) for own in flat)
        notes = [
            f"The data do not change along {listed}. The couplings in there have no errors of "
            "their own, and the others keep theirs."
        ]
    correlation = result.correlation
    pairs = [
        p for p in zip(*np.triu_indices(len(names), 1), strict=True) if np.isfinite(correlation[p])
    ]
    if result._has_minimum and pairs:
        largest = sorted(pairs, key=lambda pair: -abs(correlation[pair]))[:_MOST_CORRELATIONS]
        listed = "; ".join(f"{names[i]} / {names[j]} {correlation[i, j]:+.2f}" for i, j in largest)
        notes.append(
            f"{'Largest correlations' if pairs[len(largest) :] else 'Correlation'}: {listed}"
        )
    if record.has_general_vertex and record.parametrisation:
        notes.append("General vertex, with a parametrisation")
    elif record.has_general_vertex:
        notes.append(
            "General vertex: couplings that are not named are 0, without LEP's constraints"
        )
    if record.fixed:
        notes.append("Fixed: " + ", ".join(f"{name} = {x:g}" for name, x in record.fixed.items()))
    notes += [f"Free factor {name}: {with_error(*rate)}" for name, rate in result.rates.items()]
    notes.append(f"Effective size of the simulated signal: {result.effective_sample_size:,.0f}")
    if failed := [f"{n:,} in the {name}" for name, n in result.failed_kinematic_fits.items() if n]:
        notes.append(f"Failed kinematic fits, kept: {', '.join(failed)}")
    if far := [rise for _, rise in result.minima if rise >= FAR_MINIMUM]:
        notes.append(f"Far minima, not listed: {len(far)}, from {min(far):,.0f} higher in -2 ln L")
    if result.history:
        notes.append(f"Iterations: {len(result.history) - 1}")
    return [*notes, *result.notes]


def _near_minima(result: Estimates) -> list[Minimum]:
    return [minimum for minimum in result.minima if minimum.delta_nll < FAR_MINIMUM]


def _minima(result: Estimates) -> Table:
    """Of many couplings, those in which the minima differ most."""
    minima = _near_minima(result)
    table = np.array([[*minimum.values.values()] for minimum in minima])
    spans = np.ptp(table, axis=0) / list(map(result._step, result.couplings))
    names = [result.couplings[i] for i in sorted(np.argsort(-spans)[: _MOST_COLUMNS + 2])]
    rows = [
        [f"{rise:.2f}", *(formatter_for(result._step(name))(values[name]) for name in names)]
        for values, rise in minima
    ]
    return Table("Minima", ["-2 ln(L / L_max)", *names], rows)


def _directions(result: Estimates) -> Table:
    rows = [
        [
            spelled_combination(result.couplings, np.array([*combination.values()])),
            with_error(value, error) if np.isfinite(error) else "flat",
        ]
        for combination, value, error in result.directions
    ]
    return Table("Principal directions", ["combination", "value"], rows)


def _systematics(result: Estimates) -> Table:
    """Of many couplings, those with the largest share of systematic errors."""
    shares = {n: np.nan_to_num(x / result.errors[n]) for n, x in result.systematic_errors.items()}
    worst = sorted(shares, key=lambda name: -shares[name])[:_MOST_COLUMNS]
    names = [name for name in result.couplings if name in worst]

    def impact(coupling: str, name: str) -> str:
        return " ".join(
            map(formatter_for(result._step(coupling), 4), result.impacts[coupling][name])
        )

    rows = [
        [name, with_error(*pull), *(impact(coupling, name) for coupling in names)]
        for name, pull in result.pulls.items()
    ]
    title = "Systematic errors: pulls, and impacts of one error down and up"
    return Table(title, ["parameter", "pull", *names], rows)
