"""Which couplings are fitted, which are fixed, and how they enter the events' polynomials."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster._support.checks import finite_number, require_known, whole_number
from hepcluster._support.field_names import BEYOND_LEP, GENERAL_COUPLINGS
from hepcluster._support.limits import MAX_COUPLINGS
from hepcluster.errors import InputError

LinearMap: TypeAlias = Mapping[str, Mapping[str, float]]


@dataclass(frozen=True)
class CouplingModel:
    """`parametrisation` gives a record's coupling as a sum of factors times new parameters.

    Parameters that are neither `fitted` nor `fixed` are 0.
    """

    fitted: tuple[str, ...]
    fixed: dict[str, float]
    parametrisation: dict[str, dict[str, float]]

    @classmethod
    def checked(
        cls,
        couplings: str | Iterable[str],
        fixed: Mapping[str, float] | None,
        parametrisation: LinearMap | None,
    ) -> Self:
        fitted = names_of(couplings, "couplings")
        whole_number(len(fitted), "The number of couplings", 1, MAX_COUPLINGS)
        values = numbers_by_name(fixed, "fixed")
        if both := [name for name in fitted if name in values]:
            raise InputError(f"{both[0]!r} is both fitted and fixed. Remove it from one of them.")
        if not isinstance(parametrisation, Mapping | None):
            raise InputError(
                "parametrisation must map each coupling to the factors of the new parameters, as "
                f"hc.parametrisation('alpha') does, not be {parametrisation!r}."
            )
        factors = {
            name: numbers_by_name(row, f"parametrisation[{name!r}]")
            for name, row in (parametrisation or {}).items()
        }
        return cls(fitted, values, factors)

    def point(self, values: Mapping[str, float] | None, what: str) -> Floats:
        """The fitted couplings as an array. Those that `values` leaves out are 0."""
        return point_of(values, self.fitted, what)

    def parameters_of(self, stored: Iterable[str]) -> dict[str, Mapping[str, float]]:
        """For each of these couplings of a record, the factors of the parameters in it."""
        return {name: self.parametrisation.get(name, {name: 1.0}) for name in stored}

    def require_stored(self, stored: Iterable[str], what: str = "") -> None:
        """Refuse names that none of these couplings of records answers to."""
        rows = self.parameters_of(stored)
        known = dict.fromkeys(name for row in rows.values() for name in row)
        try:
            for name in (*self.parametrisation, *self.fitted, *self.fixed):
                if name not in known and name not in rows:
                    _explain_if_left_out(name, rows)
            for name in self.parametrisation:
                require_known(name, rows, "coupling in the parametrisation:")
            for name in (*self.fitted, *self.fixed):
                require_known(name, known, "coupling")
        except InputError as error:
            raise InputError(f"{what}: {error}" if what else str(error)) from None


def _explain_if_left_out(name: str, stored: Collection[str]) -> None:
    """Refuse a coupling of the general vertex for which W pairs have no terms."""
    if name in BEYOND_LEP and stored and set(stored) <= set(GENERAL_COUPLINGS):
        raise InputError(
            f"The coupling {name!r} is not among {', '.join(stored)}. Attach W pairs with "
            "vertex='general', and with it among the `couplings`."
        )


def point_of(values: Mapping[str, float] | None, names: tuple[str, ...], what: str) -> Floats:
    """Values by name as an array in the order of `names`, with 0 for those left out."""
    given = numbers_by_name(values, what)
    for name in given:
        require_known(name, names, f"name in `{what}`:")
    return np.array([given.get(name, 0.0) for name in names])


def names_of(names: str | Iterable[str], what: str) -> tuple[str, ...]:
    """One name or several, as a tuple without repeats."""
    several = isinstance(names, Iterable) and not isinstance(names, str)
    listed = tuple(names) if several else (names,)
    if not all(isinstance(name, str) for name in listed):
        raise InputError(f"{what} must be a name or a list of names, not {names!r}.")
    if repeated := [name for name in listed if listed.count(name) > 1]:
        raise InputError(f"{what} names {repeated[0]!r} twice. Name it once.")
    return tuple(map(str, listed))


def numbers_by_name(values: Mapping[str, float] | None, what: str) -> dict[str, float]:
    if not isinstance(values, Mapping | None):
        raise InputError(f"{what} must map names to numbers, not be {values!r}.")
    return {name: finite_number(x, f"{name!r} in {what}") for name, x in (values or {}).items()}
