"""Coefficient records from a generator's weights at several points in the couplings."""

from collections.abc import Iterable, Mapping
from typing import Literal, TypeAlias

import awkward as ak
import numpy as np
from numpy.typing import ArrayLike

from hepcluster._support.arrays import Bools, Floats
from hepcluster._support.checks import finite_number, require_known, warn
from hepcluster.errors import InputError
from hepcluster.polynomial.points import SOURCES, find_points, listed
from hepcluster.polynomial.records import check_coupling_name, term_names, to_record
from hepcluster.polynomial.rounding import EPSILON, relative_step, shared_step
from hepcluster.polynomial.solver import Solver, solver_for
from hepcluster.polynomial.spoilt_terms import SPOILT, assess
from hepcluster.polynomial.weight_tables import WeightTable, weight_table

Points: TypeAlias = (
    Iterable[Mapping[str, float]] | Iterable[str] | Literal["names", "header"] | None
)

# Weights printed with five digits or more stay below this misfit, relative to an event's largest.
MISFIT = 1e-4
# A weight is rounded by half a step, but the step can be ten times the typical one.
_WORST_STEPS = 5
# The weights of one block stay in the processor's cache.
_BLOCK_WEIGHTS = 1 << 17
# The events from which the rounding is judged.
_SAMPLE = 2000


def coefficients_from_weights(weights: ArrayLike | ak.Array, points: Points = None) -> ak.Array:
    """Each event's weight as a quadratic polynomial in the couplings, by least squares.

    The model is w(a) = sm + sum_i c_i a_i + sum_{i <= j} c_ij a_i a_j, in the unit of `weights`.

    Args:
        weights: a record with a field for each weight, such as `weights` of `read_lhe`; or a row
            for each event and a column for each weight.
        points: by default they are taken from the fields' names (`SM`, `cHW_0p1`,
            `EFTrwgt1_ctG_-1.2`) and from MadGraph's header, which must agree; weights that are no
            points are left out. "names" or "header" trusts that one alone. Or, for each column,
            such a name, or the couplings' values as a mapping in which an absent name means 0.

    Returns:
        A coefficient record for each event, with the couplings in the order in which they first
        appear. A term that is nothing but rounding is exactly 0.

    Points that are ambiguous or do not determine every term are refused. It warns if the rounding
    of the stored weights is over 10% of a term; and, with more points than terms, about events
    that the polynomial misses by over 1e-4 of their largest weight.

    Examples:
        >>> import hepcluster as hc
        >>> import awkward as ak
        >>> weights = ak.Array([{"SM": 2.0, "cHW_1": 9.0, "cHW_m1": 3.0, "MUR_2": 1.8}])
        >>> record = hc.coefficients_from_weights(weights)
        >>> {term: round(value, 9) for term, value in record[0].to_list().items()}
        {'sm': 2.0, 'cHW': 3.0, 'cHW__cHW': 4.0}
    """
    table = weight_table(weights)
    located, names = _located(table, points)
    couplings, values = _as_matrix(located)
    columns = list(located)
    others = [name for column, name in enumerate(names) if column not in located]
    aside = f" These weights were not taken for points: {listed(others)}." if others else ""
    solver = solver_for(couplings, values, aside)
    events = table.shape[0]
    sample = table.block(columns, slice(0, events, max(events // _SAMPLE, 1)))
    if not events:
        return to_record(solver.terms(sample), couplings)
    first = table.block(columns, slice(_SAMPLE))
    if not (np.isfinite(sample).all() and np.isfinite(first).all()):
        raise _not_finite(table, columns)
    step = max(relative_step(sample), table.step(columns))
    is_coarse = step > EPSILON
    step = step if is_coarse else shared_step(first)
    tolerance = max(MISFIT, _WORST_STEPS * step)
    if names:
        _require_equal_twins(sample, values, [names[column] for column in columns], tolerance)
    negligible = np.zeros(len(solver.matrix), bool)
    if step:
        found = assess(solver.matrix, sample, solver.terms(sample), step, values)
        if is_coarse:
            _warn_of_spoilt(found.errors, couplings, step)
        negligible = found.negligible
    return to_record(_solve(table, columns, solver, step, negligible, tolerance), couplings)


def _located(
    table: WeightTable, points: Points
) -> tuple[dict[int, Mapping[str, float]], list[str]]:
    """The point of each column that has one; and the columns' names, if they were needed."""
    if points is None or isinstance(points, str):
        source = None if points is None else require_known(points, SOURCES, "source of `points`")
        if table.names is None:
            raise InputError(
                "These weights have no names to take the points from. Give `points`: for each "
                'column a name such as "cHW_0p1", or a mapping such as {"cHW": 0.1}.'
            )
        return dict(find_points(table.names, table.annotations, source)), table.names
    given = list(points) if isinstance(points, Iterable) and not isinstance(points, Mapping) else []
    names = [point for point in given if isinstance(point, str)]
    mappings = [point for point in given if isinstance(point, Mapping)]
    if not given or len(given) not in (len(names), len(mappings)):
        raise InputError(
            '`points` must be a list of mappings, such as [{}, {"cHW": 0.1}, ...], or of names, '
            'such as ["SM", "cHW_0p1", ...].'
        )
    if len(table.shape) != 2 or table.shape[1] != len(given):
        raise InputError(
            f"`weights` has the shape {table.shape}, but needs a row for each event and a column "
            f"for each of the {len(given)} points."
        )
    if names:
        return dict(find_points(names, [{}] * len(names), "names")), names
    return dict(enumerate(mappings)), []


def _as_matrix(points: Mapping[int, Mapping[str, float]]) -> tuple[list[str], Floats]:
    named = dict.fromkeys(name for point in points.values() for name in point)
    position = {check_coupling_name(name): at for at, name in enumerate(named)}
    if not position:
        raise InputError('`points` names no coupling. Give them as in [{}, {"cHW": 0.1}, ...].')
    values = np.zeros((len(points), len(position)))
    for row, (column, point) in enumerate(points.items()):
        for name, value in point.items():
            values[row, position[name]] = finite_number(value, f"{name} of point {column}")
    return list(position), values


def _require_equal_twins(
    sample: Floats, values: Floats, names: list[str], tolerance: float
) -> None:
    """Two weights at one point must be equal, or something that was not seen tells them apart."""
    first_at: dict[tuple[float, ...], int] = {}
    allowed = tolerance * abs(sample).max(axis=0)
    for row, point in enumerate(values.tolist()):
        twin = first_at.setdefault(tuple(point), row)
        if twin != row and np.mean(abs(sample[row] - sample[twin]) > allowed) > SPOILT:
            raise InputError(
                f"The weights {names[twin]!r} and {names[row]!r} stand for the same point, but "
                "their values disagree. Leave one out, or give `points`."
            )


def _solve(
    table: WeightTable,
    columns: list[int],
    solver: Solver,
    step: float,
    negligible: Bools,
    tolerance: float,
) -> Floats:
    """The terms of all events, block by block, so that only the result takes memory."""
    events, size = table.shape[0], max(_BLOCK_WEIGHTS // len(columns), 1000)
    terms = np.empty((len(solver.matrix), events))
    zeros, missed, worst = np.flatnonzero(negligible), 0, 0.0
    most_rounding = _WORST_STEPS * step * solver.gain
    for start in range(0, events, size):
        weights = table.block(columns, slice(start, start + size))
        largest = abs(weights).max(axis=0)
        if not np.isfinite(largest).all():
            raise _not_finite(table, columns)
        own = terms[:, start : start + size] = solver.terms(weights)
        # A term that the sample took for rounding may be real in a few other events.
        zeros = zeros[(abs(own[zeros]) <= np.outer(most_rounding[zeros], largest)).all(axis=1)]
        if len(solver.beyond):
            misfit = solver.misfit(weights) / np.where(largest > 0, largest, 1.0)
            missed += int((misfit > tolerance).sum())
            worst = max(worst, misfit.max())
    terms[zeros] = 0.0
    if missed:
        warn(
            f"The weights of {missed:,} of {events:,} events are not quadratic in the "
            f"couplings: the best polynomial is off by up to {worst:.2g} of an event's largest "
            "weight. Check that the points are in the order of the columns, that no diagram has "
            "two insertions, and that no width depends on the couplings."
        )
    return terms


def _not_finite(table: WeightTable, columns: list[int]) -> InputError:
    broken, first = np.zeros(table.shape[0], bool), -1
    for column in reversed(columns):
        if (own := ~np.isfinite(table.columns[column])).any():
            broken, first = broken | own, column
    name = f" ({table.names[first]!r})" if table.names else ""
    return InputError(
        f"The weights of {broken.sum():,} events are not finite, first in column {first}{name}. "
        "Repair or remove those events."
    )


def _warn_of_spoilt(errors: Floats, couplings: list[str], step: float) -> None:
    names = term_names(couplings)
    worst_first = [term for term in np.argsort(-errors, kind="stable") if errors[term] > SPOILT]
    if spoilt := [f"{names[term]} ({min(errors[term], 1):.0%})" for term in worst_first]:
        warn(
            f"The weights were stored in steps of about {step:.0e} of their size. That rounding "
            f"spoils {len(spoilt)} of the {len(names)} terms, by these shares of their size in a "
            f"typical event: {listed(spoilt, 8)}. Reweight to points farther from 0 in those "
            "couplings, or keep more digits."
        )
