"""Events cut down to what a fit needs: variables to bin in and weights, by category."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import awkward as ak
import numpy as np

from hepcluster._support.arrays import Floats, Ints
from hepcluster.binning.sketch import content_hash
from hepcluster.errors import InputError
from hepcluster.inference.inputs.categories import (
    ENERGY,
    FLAVOUR,
    Category,
    distinct,
    energies,
    luminosities,
    split,
)
from hepcluster.inference.inputs.columns import column, in_sentence, numbers, require_finite
from hepcluster.inference.inputs.couplings import CouplingModel
from hepcluster.polynomial.algebra import term_count
from hepcluster.polynomial.records import CONSTANT, couplings_of, to_matrix

Component: TypeAlias = Literal["data", "signal", "background"]


class Key(NamedTuple):
    """A part of a sample. `process` is empty where the role is all the name that it has."""

    role: Component
    category: Category
    process: str = ""


NO_DEPENDENCE = (
    "has no weight_coefficients that depend on the fitted couplings. A signal needs its true "
    "fermions (true_lepton, ...) and hc.attach_coefficients, or a record from "
    "hc.coefficients_from_weights."
)


class Block(NamedTuple):
    """`variables` is (dimensions, events). `weights` is (terms, events), and ones for data."""

    variables: Floats
    weights: Floats


Blocks: TypeAlias = dict[Key, Block]


@dataclass(frozen=True)
class Tally:
    """Totals that add across chunks. `weight` and `square` are at couplings of 0.

    `digests` tell the data of a category from any others, whatever the method and the order.
    """

    entries: Counter[Key] = field(default_factory=Counter)
    weight: Counter[Key] = field(default_factory=Counter)
    square: Counter[Key] = field(default_factory=Counter)
    failed_kinematics: int = 0
    settings: frozenset[int] = frozenset()
    energies: frozenset[float] = frozenset()
    split_by: tuple[str, ...] = ()
    digests: Counter[Key] = field(default_factory=Counter)

    def __add__(self, other: Self) -> Self:
        def added(one: Counter[Key], two: Counter[Key]) -> Counter[Key]:
            total = one.copy()
            total.update(two)  # Unlike +, this keeps negative sums.
            return total

        return type(self)(
            added(self.entries, other.entries),
            added(self.weight, other.weight),
            added(self.square, other.square),
            self.failed_kinematics + other.failed_kinematics,
            self.settings | other.settings,
            self.energies | other.energies,
            self.split_by or other.split_by,
            added(self.digests, other.digests),
        )

    @classmethod
    def of(cls, blocks: Blocks, **others: Any) -> Self:
        first = {key: block.weights[0] for key, block in blocks.items()}
        return cls(
            Counter({key: len(w) for key, w in first.items()}),
            Counter({key: w.sum() for key, w in first.items()}),
            Counter({key: np.square(w).sum() for key, w in first.items()}),
            **others,
        )


class Part(NamedTuple):
    """One of `folds` random parts of a sample if `held_out`, else all the others."""

    fold: int
    folds: int
    held_out: bool


@dataclass(frozen=True)
class Reducer:
    """Reduces the events of one sample, which messages call `what`.

    Weights become expected events: they include the luminosity and the field `factor`. Without
    `variables`, events are binned in their `reco_coefficients`. Without `categories`, they are
    split by flavour and energy if they have those.
    """

    model: CouplingModel
    variables: tuple[str, ...] | None
    categories: tuple[str, ...] | None
    luminosity: float | dict[float, float]
    component: Component = "data"
    what: str = "The data"
    factor: str | None = None
    part: Part | None = None

    def __call__(self, events: ak.Array) -> tuple[Blocks, Tally]:
        if not len(events):
            return {}, Tally()
        variables = self._variables(events)
        split_by = self.categories
        if split_by is None:
            split_by = tuple(name for name in (FLAVOUR, ENERGY) if name in events.fields)
        categories, index = split(events, split_by, self.what)
        keys = [Key(self.component, category) for category in categories]
        if self.component == "data":
            weights, scale = np.ones((1, len(events))), np.array(1.0)
        else:
            weights, scale = self._weights(events), self._scale(events)
            if self.component == "signal" and "is_signal" in events.fields:
                index = index + len(keys) * (numbers(events, "is_signal", self.what) == 0)
                keys += [Key("background", category) for category in categories]
        if self.part is not None:
            fold, folds, held_out = self.part
            index = np.where((_lots(weights) % folds == fold) == held_out, index, -1)
            scale = scale * (folds if held_out else folds / (folds - 1))
        weights *= scale
        blocks, digests = {}, Counter[Key]()
        hashes = self._hashes(events, variables)
        for position, key in enumerate(keys):
            if len(chosen := np.flatnonzero(index == position)):
                blocks[key] = Block(variables.take(chosen, axis=1), weights.take(chosen, axis=1))
                if hashes is not None:
                    digests[key] = int(hashes[chosen].sum())
        return blocks, Tally.of(
            blocks, split_by=split_by, digests=digests, **self._bookkeeping(events)
        )

    def _hashes(self, events: ak.Array, variables: Floats) -> Ints | None:
        """None for simulation, and for data in a few discrete values, which can agree by chance."""
        if self.component != "data":
            return None
        if "reco_coefficients" in events.fields:
            record = events["reco_coefficients"]
            variables = to_matrix(record, sorted(couplings_of(record.fields))[:1], self.what)
        hashes = content_hash(variables) >> 30
        return hashes if len(np.unique(hashes)) > 0.75 * len(hashes) > 3 else None

    def _variables(self, events: ak.Array) -> Floats:
        if self.variables is not None:
            return np.array([numbers(events, name, self.what) for name in self.variables])
        if "reco_coefficients" not in events.fields:
            raise InputError(
                f"{self.what} has no reco_coefficients. Pass the events through "
                "hc.attach_coefficients, or bin in other fields, as in hc.Cluster(variables=[...])."
            )
        return self._polynomials(events, "reco_coefficients")

    def _polynomials(self, events: ak.Array, name: str) -> Floats:
        matrix = self.model.polynomials(events[name], f"{name} of {in_sentence(self.what)}")
        return require_finite(matrix, name, self.what)

    def _weights(self, events: ak.Array) -> Floats:
        fields = events.fields
        terms = events["weight_coefficients"].fields if "weight_coefficients" in fields else []
        if self.component == "background" and (terms == [CONSTANT] or not terms):
            if terms or "weight" in fields:
                weights = np.zeros((term_count(len(self.model.fitted)), len(events)))
                name = f"weight_coefficients.{CONSTANT}" if terms else "weight"
                weights[0] = numbers(events, name, self.what)
                return weights
        elif terms and terms != [CONSTANT]:
            return self._polynomials(events, "weight_coefficients")
        if "weight" not in fields and not terms:
            raise InputError(
                f"{self.what} has no weights. Name the branch that holds them in pb, or read the "
                "files with a cross section and the number of generated events."
            )
        raise InputError(f"{self.what} {NO_DEPENDENCE}")

    def _scale(self, events: ak.Array) -> Floats:
        scale = luminosities(events, self.luminosity, self.what)
        return scale if self.factor is None else scale * numbers(events, self.factor, self.what)

    def _bookkeeping(self, events: ak.Array) -> dict[str, Any]:
        fields, what = events.fields, self.what
        found: dict[str, Any] = {}
        if "kinematic_fit_ok" in fields:
            fitted = np.count_nonzero(column(events, "kinematic_fit_ok", what))
            found["failed_kinematics"] = len(events) - int(fitted)
        if "reco_settings" in fields and self.variables is None:
            settings = distinct(column(events, "reco_settings", what))[0].astype(np.int64)
            found["settings"] = frozenset(settings.tolist())
        if ENERGY in fields:
            found["energies"] = frozenset(distinct(energies(events, what))[0].tolist())
        return found


def _lots(weights: Floats) -> Ints:
    """A random number for each event, which follows from its weights if those tell events apart.

    A sample whose measurements are varied is then cut into the same parts as the nominal one.
    """
    hashes = content_hash(weights) >> 20
    if len(np.unique(hashes)) > 0.5 * len(hashes) > 50:
        return hashes
    return np.random.default_rng(0).permutation(len(hashes))


def joined(parts: list[Block]) -> Block:
    if len(parts) == 1:
        return parts[0]
    return Block(np.hstack([p.variables for p in parts]), np.hstack([p.weights for p in parts]))


def merged(chunks: list[Blocks]) -> Blocks:
    """Several chunks as one."""
    keys = sorted({key for blocks in chunks for key in blocks})
    return {key: joined([blocks[key] for blocks in chunks if key in blocks]) for key in keys}
