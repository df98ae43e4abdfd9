"""A generator's weights among the branches: the event's own, and those at other couplings."""

import re
from dataclasses import dataclass

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster.errors import InputError
from hepcluster.io import schema
from hepcluster.io.branches.entries import Entries
from hepcluster.io.branches.names import Names, key_of
from hepcluster.io.branches.options import OFF, WEIGHTS, Options
from hepcluster.io.formats.containers import Container
from hepcluster.io.layouts import nanoaod

PREFIX = WEIGHTS + schema.MEMBER
_WHOSE = "(generator|gen|mc|event|evnt|evt|ev|lhe|hepmc|truth|sim|nominal|info|header|auxdyn|aux)*"
# genWeight, mcEventWeights, weight_mc, Event.Weight, evtWgt, ..., without case and punctuation.
_GENERATOR_WEIGHT = re.compile(
    rf"{_WHOSE}((weights?|wgts?|wght|wt|w){_WHOSE}|(weight)?(original)?xwgtup)(nosys)?"
)


def generator_weight(container: Container, besides: str | None) -> str | None:
    """The branch that by its name holds each event's generator weight."""
    found = [
        name
        for name, branch in container.branches.items()
        if name != besides
        and branch.shape in ("number", "list")
        and _GENERATOR_WEIGHT.fullmatch(key_of(name))
    ]
    return nanoaod.WEIGHT if nanoaod.WEIGHT in found else next(iter(found), None)


@dataclass(frozen=True)
class Reweighting:
    """Each event's weights at several points: one list, or a branch for each."""

    names: tuple[str, ...]
    branches: tuple[str, ...]
    is_list: bool
    # They are divided by the event's weight.
    are_ratios: bool

    @property
    def list_branch(self) -> str | None:
        return self.branches[0] if self.is_list else None

    def columns(self, entries: Entries, weight: Floats | None, scale: float) -> schema.Columns:
        """The weights in pb, given the event's `weight` in pb and the `scale` that made it so."""
        factor: Floats | float = scale
        if self.are_ratios:
            factor = entries.checked(nanoaod.WEIGHT) * scale if weight is None else weight
        elif self.branches[0] in entries.container.other_weights:
            factor = 1.0  # These come scaled.
        if self.is_list:
            cure = "or map weights to false in `branches`."
            values = nanoaod.table(entries, self.branches[0], len(self.names), cure)
        else:
            values = np.array([entries.number(branch) for branch in self.branches])
            invalid = np.asarray(~np.isfinite(values).all(axis=0))
            entries.note(invalid, "a reweighting weight is not finite")
        return {PREFIX + name: row for name, row in zip(self.names, values * factor, strict=True)}


def reweighting(container: Container, options: Options) -> Reweighting | None:
    """The weights that the options ask for, or that NanoAOD or `write` has stored."""
    mapped, needed = options.branches.get(WEIGHTS), options.weight_points is not None
    if mapped == OFF:
        found = None
    elif mapped is not None:
        found = _named(container, mapped) or _listed(container, mapped)
    elif nanoaod.REWEIGHTING in container.branches:
        has_polynomials = nanoaod.POLYNOMIAL in container.branches and not needed
        found = None if has_polynomials else _listed(container, nanoaod.REWEIGHTING)
    else:
        to_scale = options.cross_section is not None and any(
            name.startswith(PREFIX) for name in container.branches
        )
        found = _named(container, WEIGHTS) if needed or to_scale else None
    if found is None and (needed or mapped not in (None, OFF)):
        raise InputError(
            f"{container.path}: its events have no reweighting weights. In `branches`, map weights "
            "to the list that holds them, or to the stem of their branches."
        )
    if found and found.are_ratios and not _has_weight(container, options):
        raise InputError(
            f"{container.path}: {found.branches[0]} holds ratios, but there is no genWeight to "
            "multiply them by. Map weight in `branches`."
        )
    if found and needed:
        _check_points(found, container, options)
    return found


def has_ratios(container: Container, options: Options) -> bool:
    found = reweighting(container, options)
    return found is not None and found.are_ratios


def _has_weight(container: Container, options: Options) -> bool:
    stored = not container.branches.keys().isdisjoint((nanoaod.WEIGHT, "weight"))
    return stored or "weight" in options.branches


def _check_points(found: Reweighting, container: Container, options: Options) -> None:
    points = options.weight_points or ()
    if isinstance(points, str) and found.is_list:
        raise InputError(
            f"{container.path}: the weights in {found.branches[0]} have no names. Give "
            "`weight_points` as a list, in the order of the reweight card."
        )
    if not isinstance(points, str) and len(points) != len(found.names):
        raise InputError(
            f"{container.path}: its events have {len(found.names)} reweighting weights, but "
            f"`weight_points` has {len(points)} points. Give one for each, in their order."
        )


def _listed(container: Container, name: str) -> Reweighting | None:
    branch = Names(container.branches, container.path).require(name, "for weights")
    width = len(nanoaod.first_list(container, branch))
    names = tuple(map(str, range(width)))
    return Reweighting(names, (branch,), True, _is_ratio(branch)) if width else None


def _named(container: Container, stem: str) -> Reweighting | None:
    if stem in container.branches:
        return None
    pattern = re.compile(rf"{re.escape(stem.rstrip('._'))}(?:{schema.MEMBER}|[._])(.+)", re.DOTALL)
    branches = {
        match[1]: name
        for name, branch in container.branches.items()
        if (match := pattern.fullmatch(name))
        and branch.shape == "number"
        and name != nanoaod.LHE_WEIGHT
    }
    if not branches:
        return None
    return Reweighting(tuple(branches), tuple(branches.values()), False, _is_ratio(stem))


def _is_ratio(name: str) -> bool:
    return bool(nanoaod.RATIO.fullmatch(name.rstrip("._")))
