"""The weights of a range of entries in pb: the event's own, those at other points, and terms."""

import threading
import warnings

import awkward as ak
import numpy as np

from hepcluster.errors import HepclusterWarning, InputError
from hepcluster.io import schema
from hepcluster.io.branches.entries import Entries
from hepcluster.io.branches.options import Options
from hepcluster.io.formats.containers import Container
from hepcluster.io.layouts.generator_weights import PREFIX
from hepcluster.polynomial.from_weights import coefficients_from_weights

SOLVER_NOTE = "with `weight_points`: "
# Catching warnings changes the state of the whole process.
_CATCHING = threading.Lock()


class ScaledEntries(Entries):
    """Entries in which the weights that the format defines are in pb, for cuts and `keep`."""

    def __init__(self, container: Container, start: int, stop: int, scale: float) -> None:
        super().__init__(container, start, stop)
        self.scale = scale

    def array(self, name: str) -> ak.Array:
        values = super().array(name)
        is_weight = self.names.find(name) in self.container.other_weights
        return values * self.scale if is_weight else values


def scale_weights(columns: schema.Columns, scale: float, size: int) -> None:
    """Scale `weight`, which is 1 if there is none, and the polynomial that stands for it."""
    columns.setdefault("weight", np.ones(size))
    for name, values in columns.items():
        if schema.field_of(name) in ("weight", "weight_coefficients"):
            columns[name] = values * scale


def solve_for_terms(columns: schema.Columns, options: Options, path: str) -> list[str]:
    """Replace the weights at `weight_points` by the polynomial through them.

    Returns the solver's warnings, which in a worker would not reach the user.
    """
    names = [name for name in columns if name.startswith(PREFIX)]
    weights = ak.zip({name.removeprefix(PREFIX): columns.pop(name) for name in names})
    with _CATCHING, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HepclusterWarning)
        try:
            record = coefficients_from_weights(weights, options.weight_points)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    columns.update(schema.weight_terms(record, options.coupling_order))
    return [f"{path}: {SOLVER_NOTE}{warning.message}" for warning in caught]
