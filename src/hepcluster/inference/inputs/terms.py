"""Records and fields as matrices, of which only the events that are asked for are ever copied."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from hepcluster._support.arrays import Floats, Ints
from hepcluster._support.event_arrays import Column
from hepcluster._support.kernels import kernel, map_blocks
from hepcluster.errors import InputError
from hepcluster.inference.inputs.columns import in_sentence, not_finite
from hepcluster.inference.inputs.couplings import CouplingModel
from hepcluster.polynomial.algebra import substitution, term_count, term_factors
from hepcluster.polynomial.records import couplings_of, term_fields

# Columns that lie side by side in one table are read this many events at a time, from the cache.
# Threads pay off for long records only.
_FEW_COLUMNS, _EVENTS_PER_THREAD = 40, 16384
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
    name: str = "a variable or weight"
    what: str = "The sample"

    @classmethod
    def plain(cls, values: Sequence[Floats], size: int | None = None) -> Self:
        """These rows, and zeros up to `size`."""
        return cls([Column(row) for row in values], np.arange(len(values)), size or len(values))

    @classmethod
    def of_record(
        cls,
        record: Mapping[str, Column | None],
        model: CouplingModel,
        name: str,
        what: str,
        linear: bool = False,
    ) -> Self:
        """A record's coefficients in the fitted couplings. It is flat in those that it lacks.

        `linear` leaves out its terms of second order, before fixed couplings are put in.
        """
        factors = model.parameters_of(couplings_of(record))
        fixed = {coupling: x for coupling, x in model.fixed.items() if x}
        plain = not model.parametrisation and not fixed.keys() & factors.keys()
        if plain:
            used = [coupling for coupling in model.fitted if coupling in factors]
        else:
            used = [c for c, row in factors.items() if row.keys() & {*model.fitted, *fixed}]
        title = f"{name} of {in_sentence(what)}"
        named = [record[term] for term in term_fields(record, used, title, linear=linear)]
        columns = [column for column in named if column]
        if len(columns) < len(named):
            raise InputError(f"{title} must hold one number for each event in every term.")
        size = term_count(len(model.fitted))
        if plain:
            present = np.array([True, *(coupling in factors for coupling in model.fitted)])
            first, second = term_factors(len(model.fitted))
            rows = np.flatnonzero(present[first] & present[second])[: len(columns)]
            return cls(columns, rows, size, None, name, what)
        matrix = [[factors[old].get(new, 0.0) for new in model.fitted] for old in used]
        offset = [sum(factors[old].get(new, 0.0) * x for new, x in fixed.items()) for old in used]
        mixing = substitution(np.reshape(matrix, (len(used), len(model.fitted))), offset)
        mixing = mixing[:, : len(columns)]
        rows = np.flatnonzero(mixing.any(axis=1))
        # Unlike BLAS, a sparse product rounds each event alike wherever it stands.
        return cls(columns, rows, size, sparse.csr_array(mixing[rows]), name, what)

    def take(self, events: Ints, scale: Floats | None = None) -> Floats:
        """The matrix of these events, each times its `scale`. Rows of zeros take no memory."""
        matrix = (np.empty if len(self.rows) == self.size else np.zeros)((self.size, len(events)))
        scale = np.ones(len(events)) if scale is None else scale
        if self.mixing is None:
            self._copy(events, scale, [matrix[row] for row in self.rows])
        else:
            stored = np.empty((len(self.columns), len(events)))
            self._copy(events, np.ones(len(events)), list(stored))
            matrix[self.rows] = self.mixing @ stored * scale
        return matrix

    def _copy(self, events: Ints, scale: Floats, targets: Sequence[Floats]) -> None:
        apart = all(column.stored.flags.c_contiguous for column in self.columns)
        step = _EVENTS_PER_THREAD if len(self.columns) > _FEW_COLUMNS else max(len(events), 1)

        def copy(start: int, stop: int) -> None:
            part = slice(start, stop)
            where = {id(None): events[part]}  # The terms of a record share their `entries`.
            for (stored, entries), target in zip(self.columns, targets, strict=True):
                if entries is not None and id(entries) not in where:
                    where[id(entries)] = entries[events[part]].astype(np.int64, copy=False)
                if stored.dtype == np.float64 and stored.flags.carray:
                    finite = _gather(stored, where[id(entries)], scale[part], target[part])
                else:
                    np.multiply(stored[where[id(entries)]], scale[part], out=target[part])
                    finite = bool(np.isfinite(target[part]).all())
                if not finite:
                    raise not_finite(self.name, max(self._count_not_finite(), 1), self.what)

        map_blocks(copy, len(events), step if apart else _EVENTS_IN_CACHE)

    def _count_not_finite(self) -> int:
        bad = np.zeros((), np.bool_)
        for column in self.columns:
            bad = bad | ~np.isfinite(column.values)
        return int(bad.sum())


@kernel()
def _gather(stored: Floats, positions: Ints, scale: Floats, target: Floats) -> bool:
    """Whether all results are finite."""
    finite = True
    for event in range(len(positions)):
        target[event] = value = stored[np.uint64(positions[event])] * scale[event]
        finite &= abs(value) < np.inf
    return finite
