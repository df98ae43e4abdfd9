"""Records and fields as matrices, of which only the events that are asked for are ever copied."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from hepcluster._support.arrays import Floats, Ints
from hepcluster._support.event_arrays import Column
from hepcluster.errors import InputError
from hepcluster.inference.inputs.couplings import CouplingModel
from hepcluster.polynomial.algebra import substitution, term_count, term_factors
from hepcluster.polynomial.records import couplings_of, term_fields

# Columns that lie side by side in one table are read this many events at a time, from the cache.
_EVENTS_IN_CACHE = 1024


@dataclass(frozen=True)
class Terms:
    """A matrix of `size` rows and a column for each event. Only `rows` can differ from zero.

    They are the `columns`, or else the sparse matrix `mixing` times those.
    """

    columns: Sequence[Column]
    rows: Ints
    size: int
    mixing: Any = None

    @classmethod
    def plain(cls, values: Sequence[Floats], size: int | None = None) -> Self:
        """These rows, and zeros up to `size`."""
        return cls([Column(row) for row in values], np.arange(len(values)), size or len(values))

    @classmethod
    def of_record(
        cls,
        record: Mapping[str, Column | None],
        model: CouplingModel,
        what: str,
        linear: bool = False,
    ) -> Self:
        """A record's coefficients in the fitted couplings. It is flat in those that it lacks.

        `linear` leaves out its terms of second order, before fixed couplings are put in.
        """
        factors = model.parameters_of(couplings_of(record))
        fixed = {name: x for name, x in model.fixed.items() if x}
        plain = not model.parametrisation and not fixed.keys() & factors.keys()
        if plain:
            used = [name for name in model.fitted if name in factors]
        else:
            used = [name for name, row in factors.items() if row.keys() & {*model.fitted, *fixed}]
        named = [record[name] for name in term_fields(record, used, what, linear=linear)]
        columns = [column for column in named if column]
        if len(columns) < len(named):
            raise InputError(f"{what} must hold one number for each event in every term.")
        size = term_count(len(model.fitted))
        if plain:
            present = np.array([True, *(name in factors for name in model.fitted)])
            first, second = term_factors(len(model.fitted))
            return cls(
                columns, np.flatnonzero(present[first] & present[second])[: len(named)], size
            )
        matrix = [[factors[name].get(new, 0.0) for new in model.fitted] for name in used]
        offset = [sum(factors[name].get(new, 0.0) * x for new, x in fixed.items()) for name in used]
        mixing = substitution(np.reshape(matrix, (len(used), len(model.fitted))), offset)
        mixing = mixing[:, : len(columns)]
        rows = np.flatnonzero(mixing.any(axis=1))
        # Unlike BLAS, a sparse product rounds each event alike wherever it stands.
        return cls(columns, rows, size, sparse.csr_array(mixing[rows]))

    def take(self, events: Ints) -> Floats:
        """The matrix of these events, whose positions rise. Rows of zeros take no memory."""
        matrix = (np.empty if len(self.rows) == self.size else np.zeros)((self.size, len(events)))
        if self.mixing is None:
            self._copy(events, [matrix[row] for row in self.rows])
        else:
            stored = np.empty((len(self.columns), len(events)))
            self._copy(events, list(stored))
            matrix[self.rows] = self.mixing @ stored
        return matrix

    def _copy(self, events: Ints, targets: Sequence[Floats]) -> None:
        apart = all(column.stored.flags.c_contiguous for column in self.columns)
        step = max(len(events), 1) if apart else _EVENTS_IN_CACHE
        for start in range(0, len(events), step):
            chosen = events[start : start + step]
            in_a_row = chosen[-1] - chosen[0] == len(chosen) - 1
            where = {id(None): slice(chosen[0], chosen[-1] + 1) if in_a_row else chosen}
            for (stored, entries), target in zip(self.columns, targets, strict=True):
                if entries is not None and id(entries) not in where:
                    where[id(entries)] = entries[chosen]
                target[start : start + step] = stored[where[id(entries)]]

    def count_not_finite(self) -> int:
        bad = np.zeros((), np.bool_)
        for column in self.columns:
            bad = bad | ~np.isfinite(column.values)
        return int(bad.sum())
