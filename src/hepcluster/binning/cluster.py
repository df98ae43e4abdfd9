"""Cells around centres, used like a histogram."""

from collections.abc import Sequence
from copy import deepcopy
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from hepcluster._support.arrays import Floats, Ints
from hepcluster._support.frozen import read_only
from hepcluster._support.tables import ShownAsTables, Table
from hepcluster.binning.neighbours import Neighbours, nearest_two
from hepcluster.binning.projection import project
from hepcluster.errors import InputError

if TYPE_CHECKING:
    import hist

_ROWS_SHOWN = 8
# An eigenvalue of a metric with ones on its diagonal may be this far below 0 by rounding.
_ROUNDING = 1e-10


class ClusterBinning(ShownAsTables):
    """A point r belongs to the centre R with the least (R - r)^T M (R - r): Eq. (21) of the paper.

    `centres` has shape (cells, dimensions). `metric` is the symmetric matrix M, or its diagonal;
    the default is Euclidean. Points are given as one array of shape (points, dimensions) or, as
    for `hist`, as one array for each dimension.

    Examples:
        >>> import hepcluster as hc
        >>> binning = hc.ClusterBinning(centres=[[0, 0], [1, 1]], metric=[1, 9])
        >>> binning.index([[0.9, 0.2], [0.1, 0.8]]).tolist()
        [0, 1]
        >>> binning.fill([0.9, 0.1], [0.2, 0.8], weight=[1, 2.5]).values().tolist()
        [1.0, 2.5]
    """

    def __init__(
        self,
        centres: ArrayLike,
        metric: ArrayLike | None = None,
        *,
        names: Sequence[str] | None = None,
    ) -> None:
        table = np.asarray(centres, dtype=np.float64)
        table = table[:, None] if table.ndim == 1 else table
        if table.ndim != 2 or table.size == 0 or not np.isfinite(table).all():
            raise InputError("centres must be finite numbers of shape (cells, dimensions).")
        self._centres = read_only(table)
        cells, dimensions = table.shape
        self._metric, self._root = _metric_and_root(metric, dimensions)
        self.names = tuple(names or (f"x{axis + 1}" for axis in range(dimensions)))
        if len(self.names) != dimensions:
            raise InputError(f"Give {dimensions} names, one a dimension, not {len(self.names)}.")
        self._scaled_centres = self._scaled(np.array(table.T, order="C"))
        self._values, self._variances = np.zeros(cells), np.zeros(cells)

    @property
    def centres(self) -> Floats:
        return self._centres

    @property
    def metric(self) -> Floats:
        return self._metric

    def __len__(self) -> int:
        return len(self._centres)

    def index(self, *points: ArrayLike) -> Ints:
        """The cell of each point."""
        return self._neighbours(self._columns(points)).first

    def fill(self, *points: ArrayLike, weight: ArrayLike | None = None) -> Self:
        """Add points to their cells, and return the binning."""
        index = self.index(*points)
        weights = np.asarray(1.0 if weight is None else weight, dtype=np.float64)
        if weights.shape not in ((), index.shape) or not np.isfinite(weights).all():
            raise InputError(f"weight must be one finite number, or {len(index)} of them.")
        weights = np.broadcast_to(weights, index.shape)
        self._values += np.bincount(index, weights, len(self))
        self._variances += np.bincount(index, weights**2, len(self))
        return self

    def values(self) -> Floats:
        """The sum of weights in each cell."""
        return self._values.copy()

    def variances(self) -> Floats:
        """The sum of squared weights in each cell."""
        return self._variances.copy()

    def reset(self) -> Self:
        """Empty the cells, and return the binning."""
        self._values[:] = self._variances[:] = 0.0
        return self

    def to_hist(self) -> "hist.Hist[hist.storage.Weight]":
        """The contents over the cell's number, in a form that uproot can write."""
        from hepcluster.binning.grid import cell_axis, weighted_hist

        return weighted_hist([cell_axis(len(self))], self._values, self._variances)

    def __add__(self, other: Self) -> Self:
        if not isinstance(other, ClusterBinning):
            return NotImplemented
        same = np.array_equal(self.centres, other.centres)
        if not (same and np.array_equal(self.metric, other.metric)):
            raise InputError("Only binnings with the same centres and metric can be added.")
        return self._with_contents(self._values + other._values, self._variances + other._variances)

    def __repr__(self) -> str:
        return f"<ClusterBinning: {len(self)} cells in {len(self.names)} dimensions>"

    def _with_contents(self, values: Floats, variances: Floats) -> Self:
        copy = deepcopy(self)
        copy._centres, copy._metric = self._centres, self._metric
        copy._values, copy._variances = np.array(values), np.array(variances)
        return copy

    def _scaled(self, columns: Floats) -> Floats:
        return columns if self._root is None else project(self._root, columns)

    def _neighbours(self, columns: Floats) -> Neighbours:
        return nearest_two(self._scaled(columns), self._scaled_centres)

    def _columns(self, points: Sequence[ArrayLike]) -> Floats:
        dimensions = len(self.names)
        arrays = [np.atleast_1d(np.asarray(part, dtype=np.float64)) for part in points]
        if len(arrays) == 1 and arrays[0].ndim == 2:
            arrays = list(arrays[0].T)
        if len(arrays) != dimensions or any(a.shape != (len(arrays[0]),) for a in arrays):
            raise InputError(
                f"Give the points as one array of shape (points, {dimensions}), or as "
                f"{dimensions} arrays of equal length."
            )
        columns = np.array(arrays)
        if unusable := int((~np.isfinite(columns)).any(axis=0).sum()):
            raise InputError(f"{unusable} of the points are not finite, so they have no cell.")
        return columns

    def _tables(self) -> list[Table]:
        rows = [
            [str(cell), *(f"{x:.3g}" for x in self._centres[cell]), f"{self._values[cell]:.4g}"]
            for cell in range(min(len(self), _ROWS_SHOWN))
        ]
        more = [f"... and {len(self) - len(rows)} more cells"] if len(self) > len(rows) else []
        title = f"{len(self)} cells in {len(self.names)} dimensions, holding {self._values.sum():g}"
        return [Table(title, ["cell", *self.names, "content"], rows, more)]


def _metric_and_root(metric: ArrayLike | None, dimensions: int) -> tuple[Floats, Floats | None]:
    """M, and a matrix A with M = A^T A unless M is the identity."""
    matrix = np.eye(dimensions) if metric is None else np.asarray(metric, dtype=np.float64)
    matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    if matrix.shape != (dimensions, dimensions) or not np.isfinite(matrix).all():
        raise InputError(f"metric must be a finite {dimensions} x {dimensions} matrix or diagonal.")
    if np.array_equal(matrix, np.eye(dimensions)):
        return read_only(matrix), None
    # With ones on the diagonal, the axes' units cannot spoil the decomposition.
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1.0
    unit = matrix / np.outer(scale, scale)
    eigenvalues, vectors = np.linalg.eigh(unit)
    if not np.allclose(unit, unit.T) or eigenvalues[0] < -_ROUNDING:
        raise InputError("metric must be symmetric, and no distance in it may be negative.")
    return read_only(matrix), (vectors * np.sqrt(np.maximum(eigenvalues, 0.0))).T * scale
