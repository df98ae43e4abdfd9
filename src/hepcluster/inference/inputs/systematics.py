"""Systematic errors as users state them, and the nuisance parameters that they become."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster._support.checks import positive_number, require_known
from hepcluster.errors import InputError
from hepcluster.inference.inputs.categories import Category, label
from hepcluster.inference.inputs.couplings import names_of
from hepcluster.inference.inputs.reduction import Key
from hepcluster.inference.inputs.samples import Events, describe, snapshot

LUMINOSITY, RATE = "luminosity", "rate"
# How a combination names the parameters that belong to one of its results alone.
NUMBERED = re.compile(r"\d+: ")


@dataclass(frozen=True)
class Normalisation:
    """A relative error on a rate, which is multiplied by (1 + error)^x for a unit Gaussian x.

    Systematic errors of one name share their parameter x, in a fit and in a combination.

    Args:
        name: of the nuisance parameter.
        error: relative, so 0.02 is 2%.
        applies_to: "signal", "background" or "both".
        categories: those that it scales, each by its label ("mu, 183 GeV") or a part of it
            ("mu"). The default is all.
        per_category: give each category a parameter of its own.
    """

    name: str
    error: float
    _: KW_ONLY
    applies_to: str = "signal"
    categories: Sequence[str] | None = None
    per_category: bool = False

    def __post_init__(self) -> None:
        _check_name(self.name)
        require_known(self.applies_to, ("signal", "background", "both"), "value of applies_to:")
        if positive_number(self.error, f"The error of {self.name!r}") > 1:
            raise InputError(
                f"The error of {self.name!r} is relative and at most 1, not {self.error:g}: "
                "write 0.02 for 2%."
            )
        if self.categories is not None:
            object.__setattr__(self, "categories", names_of(self.categories, "categories"))
            if not self.categories:
                raise InputError(
                    f"{self.name!r} names no category. Leave `categories` out for all."
                )


@dataclass(frozen=True, eq=False)
class Shape:
    """A change of the simulation by one standard deviation, in shape and rate.

    Args:
        name: of the nuisance parameter, shared as for `Normalisation`.
        up, down: each a varied sample, or the name of a field that holds a factor on each event's
            weight. Without `down`, the change is mirrored.
        applies_to: the fit's argument that is varied: "signal" or "background".
    """

    name: str
    _: KW_ONLY
    up: str | Events
    down: str | Events | None = None
    applies_to: str = "signal"

    def __post_init__(self) -> None:
        _check_name(self.name)
        require_known(self.applies_to, ("signal", "background"), "value of applies_to:")
        for side in ("up", "down"):
            object.__setattr__(self, side, snapshot(getattr(self, side)))


def _check_name(name: object) -> None:
    if not isinstance(name, str) or not name or NUMBERED.match(name):
        raise InputError(f"A systematic error needs a name such as 'jet scale', not {name!r}.")


def checked_systematics(
    systematics: Iterable[Normalisation | Shape], luminosity_error: float | None
) -> list[Normalisation | Shape]:
    listed = list(systematics) if isinstance(systematics, Iterable) else [systematics]
    if not all(isinstance(item, Normalisation | Shape) for item in listed):
        raise InputError("systematics must be a list of hc.Normalisation and hc.Shape objects.")
    if luminosity_error:
        listed.insert(0, Normalisation(LUMINOSITY, luminosity_error, applies_to="both"))
    return listed


def description_of(systematic: Normalisation | Shape) -> dict[str, Any]:
    """A systematic error as plain values, for JSON."""
    values = {"kind": type(systematic).__name__, **vars(systematic)}
    for side in ("up", "down"):
        if not isinstance(values.get(side), str | None):
            values[side] = describe(values[side], f"{side} of {systematic.name!r}")
    return values


class Nuisances:
    """The parameters of a fit's systematic errors, and what they do to each part's rate."""

    def __init__(
        self, systematics: Sequence[Normalisation | Shape], keys: Sequence[Key], shape_only: bool
    ) -> None:
        self._effects: list[tuple[str, float, set[Key]]] = []
        self.constraints: dict[str, float | None] = {}
        for systematic in systematics:
            if isinstance(systematic, Shape):
                self.constraints[systematic.name] = 0.0
                continue
            scaled = _scaled_by(systematic, keys)
            for key in scaled:
                own = f" ({label(key[1])})" if systematic.per_category else ""
                self.constraints[systematic.name + own] = 0.0
                self._effects.append((systematic.name + own, math.log1p(systematic.error), {key}))
        if shape_only:
            if RATE in self.constraints:
                raise InputError(f"shape_only uses the name {RATE!r}. Rename the systematic error.")
            self.constraints[RATE] = None
            self._effects.append((RATE, 1.0, set(keys)))
        self.names = tuple(self.constraints)

    def log_factors(self, key: Key) -> Floats:
        """The derivative of the logarithm of a part's rate by each parameter."""
        row = np.zeros(len(self.names))
        for name, size, keys in self._effects:
            row[self.names.index(name)] += size * (key in keys)
        return row


def _scaled_by(systematic: Normalisation, keys: Sequence[Key]) -> list[Key]:
    def names(category: Category) -> tuple[str, ...]:
        return *category, label(category)

    known = dict.fromkeys(name for key in keys for name in names(key.category))
    wanted = {require_known(name, known, "category") for name in systematic.categories or known}
    scaled = [
        key
        for key in keys
        if systematic.applies_to in (key[0], "both") and wanted & {*names(key[1])}
    ]
    if not scaled:
        raise InputError(
            f"{systematic.name!r} scales nothing: the fit has no {systematic.applies_to} in its "
            "categories. Give that sample, or remove the systematic error."
        )
    return scaled
