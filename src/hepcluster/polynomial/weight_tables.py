"""A user's weights, in whatever container, as a column for each point."""

import math
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np
from numpy.typing import ArrayLike

from hepcluster._support.arrays import Floats
from hepcluster.errors import InputError
from hepcluster.polynomial.header_points import Annotation

Column = np.ndarray[Any, Any]


@dataclass(frozen=True)
class WeightTable:
    # A list, or an array with a row for each.
    columns: list[Column] | Column
    # Those of a record's fields.
    names: list[str] | None
    annotations: list[Annotation]
    shape: tuple[int, ...]

    def block(self, columns: list[int], events: slice) -> Floats:
        """The weights of some events, with a row for each of these columns."""
        if isinstance(self.columns, list):
            return np.array([self.columns[column][events] for column in columns], np.float64)
        return np.array(self.columns[columns, events], np.float64, order="C")

    def step(self, columns: list[int]) -> float:
        """The typical relative step between values of the coarsest floating-point type."""
        kinds = {self.columns[column].dtype for column in columns}
        steps = [float(np.finfo(kind).eps) for kind in kinds if kind.kind == "f"]
        return max(steps, default=0.0) / math.sqrt(2)


def weight_table(weights: ArrayLike | ak.Array) -> WeightTable:
    try:
        if isinstance(weights, ak.Array) and weights.fields:
            return _from_record(weights)
        if isinstance(weights, ak.Array):
            weights = ak.to_numpy(weights)
        table = weights if type(weights) is np.ndarray else np.ma.asarray(weights)
        if table.dtype.kind != "f":
            table = table.astype(np.float64)
        table = np.ma.filled(table, np.nan)
    except (ValueError, TypeError) as error:
        raise InputError(
            "`weights` must be numbers, with a weight for every point in every event."
        ) from error
    return WeightTable(table.T, None, [], table.shape)


def _from_record(record: ak.Array) -> WeightTable:
    fields = ak.unzip(record)
    columns = [ak.to_numpy(field, allow_missing=False) for field in fields]
    if any(column.ndim != 1 or column.dtype.kind not in "biuf" for column in columns):
        raise ValueError("a field holds no plain numbers")
    annotations = [_annotation(field.layout) for field in fields]
    return WeightTable(columns, record.fields, annotations, (len(record), len(columns)))


def _annotation(layout: Any) -> Annotation:
    """The parameters of the numbers themselves, below any index that a cut has put over them."""
    while hasattr(layout, "content"):
        layout = layout.content
    return dict(layout.parameters)
