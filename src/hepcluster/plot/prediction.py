"""The numbers behind `distribution`: data and reweighted simulation in bins of one variable."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import awkward as ak
import numpy as np
from numpy.typing import ArrayLike

from hepcluster._support.arrays import Floats
from hepcluster._support.checks import warn, whole_number
from hepcluster.binning.grid import are_edges
from hepcluster.errors import InputError
from hepcluster.inference.inputs.categories import Luminosity
from hepcluster.inference.inputs.couplings import (
    CouplingModel,
    LinearMap,
    names_of,
    numbers_by_name,
)
from hepcluster.inference.inputs.loading import Loader
from hepcluster.inference.inputs.luminosity import checked_luminosity
from hepcluster.inference.inputs.processes import Processes, all_processes
from hepcluster.inference.inputs.reducer import Reducer
from hepcluster.inference.inputs.reduction import Blocks, Component
from hepcluster.inference.inputs.samples import Events, Room, Sample, describe
from hepcluster.inference.results.result import FitResult
from hepcluster.polynomial.algebra import monomials

Variable: TypeAlias = str | Callable[[ak.Array], ArrayLike | ak.Array]
Point: TypeAlias = Mapping[str, float] | FitResult

_COMPUTED = "the variable"
_MOST_BINS, _DEFAULT_BINS, _MOST_INTEGERS = 10_000, 20, 40
# The default range leaves this share of the simulated events to each outer bin's overflow.
_TAIL = 0.001
# It takes in the rest too if that widens it by less than this share.
_NEAR = 0.05


class Setting(NamedTuple):
    """The values of a model's fitted couplings. `linear` drops the terms of second order."""

    model: CouplingModel
    values: Floats
    linear: bool = False


class Yield(NamedTuple):
    """Events in each bin, the variance of those sums, and how many entries lay beyond the edges."""

    values: Floats
    variances: Floats
    beyond: int


class Prediction(NamedTuple):
    """By process. A signal's events whose `is_signal` is false stand under `background`."""

    signal: dict[str, Yield]
    background: dict[str, Yield]


class Histograms(NamedTuple):
    edges: Floats
    data: Yield
    predictions: list[Prediction]


def setting_of(point: Point | None, parametrisation: LinearMap | None) -> Setting:
    """A result brings its own fixed couplings and parametrisation."""
    if isinstance(point, FitResult):
        point._require_minimum("prediction")
        model = CouplingModel(point.couplings, point._record.fixed, point._record.parametrisation)
        linear = point._record.provenance.get("options", {}).get("linear", False)
        return Setting(model, model.point(point.values, "at"), bool(linear))
    if values := numbers_by_name(point, "A point in the couplings"):
        model = CouplingModel.checked(values, None, parametrisation)
        return Setting(model, model.point(values, "at"))
    return Setting(CouplingModel((), {}, {}), np.empty(0))


def predict(
    data: Events,
    signal: Processes,
    background: Processes | None,
    variable: Variable,
    *,
    luminosity: Luminosity,
    categories: str | Iterable[str] | None = None,
    settings: Sequence[Setting],
    bins: int | ArrayLike | None = None,
) -> Histograms:
    """The data, and the simulation at each setting, checked and weighted as a fit does it."""
    describe(data, "data")
    processes = all_processes(signal, background)
    if not isinstance(variable, str):
        data = _with_variable(data, variable, "data")
        processes = {
            name: process._replace(events=_with_variable(process.events, variable, process.noun))
            for name, process in processes.items()
        }
    fields = (variable if isinstance(variable, str) else _COMPUTED,)
    split_by = () if categories is None else names_of(categories, "categories")
    table, room = checked_luminosity(luminosity), Room(len(processes), len(processes))

    def loaded(setting: Setting) -> Loader:
        reducer = Reducer(setting.model, fields, split_by, table, linear=setting.linear)
        loader = Loader(processes, data, reducer, None, room)
        setting.model.require_stored(loader.couplings)
        return loader

    first = loaded(settings[0])
    for message in first.doubts():
        warn(message)
    measured = first.data or first.load_data(data)
    edges = edges_for(bins, measured, list(first.samples.values()))
    predictions = [_prediction(first, edges, settings[0])]
    predictions += [_prediction(loaded(setting), edges, setting) for setting in settings[1:]]
    return Histograms(edges, filled([measured], "data", edges), predictions)


def _prediction(loader: Loader, edges: Floats, setting: Setting) -> Prediction:
    def by_process(role: Component) -> dict[str, Yield]:
        groups: dict[str, list[Sample]] = {}
        for name, sample in loader.samples.items():
            if any(key.role == role for key in sample.tally.entries):
                groups.setdefault(loader.processes[name].label or role, []).append(sample)
        return {name: filled(samples, role, edges, setting) for name, samples in groups.items()}

    return Prediction(by_process("signal"), by_process("background"))


def _with_variable(events: Events, function: Variable, role: str) -> ak.Array:
    describe(events, role)
    if not callable(function):
        raise InputError("variable must be the name of a field, or a function of the events.")
    if not isinstance(events, ak.Array):
        raise InputError("With an hc.Source, variable must name a field. Make one with `keep`.")
    values = function(events)
    if not isinstance(values, ak.Array | np.ndarray) or len(values) != len(events):
        raise InputError(
            f"variable must return an array with a value for each event of the {role}."
        )
    return ak.with_field(events, values, _COMPUTED)


def edges_for(bins: int | ArrayLike | None, data: Sample, simulation: Sequence[Sample]) -> Floats:
    """The given edges, or even bins over the data and the bulk of the simulation."""
    if bins is not None and np.ndim(bins) > 0:
        edges = np.asarray(bins)
        if not (are_edges(edges) and len(edges) <= _MOST_BINS + 1):
            raise InputError(f"bins must be a number, or 2 to {_MOST_BINS:,} edges that rise.")
        return edges.astype(np.float64)
    measured, simulated = (
        np.concatenate([block.variables[0] for sample in group for block in sample.pool.values()])
        for group in ([data], simulation)
    )
    bulk = np.quantile(simulated, [_TAIL, 1 - _TAIL], method="nearest")
    low, high = min(measured.min(), bulk[0]), max(measured.max(), bulk[1])
    # A variable with hard limits, such as a cosine, is shown in full.
    near = _NEAR * (high - low)
    low = min(low, simulated.min()) if simulated.min() > low - near else low
    high = max(high, simulated.max()) if simulated.max() < high + near else high
    whole = not (np.append(measured, simulated) % 1).any()
    if low == high or (bins is None and whole and high - low <= _MOST_INTEGERS):
        return np.linspace(low - 0.5, high + 0.5, int(high - low) + 2, dtype=np.float64)
    count = whole_number(_DEFAULT_BINS if bins is None else bins, "bins", 1, _MOST_BINS)
    return np.linspace(low, high, count + 1)


def filled(
    samples: Sequence[Sample], component: Component, edges: Floats, setting: Setting | None = None
) -> Yield:
    """One component's events at a setting. The outer bins take in what lies beyond them."""
    terms = np.ones(1) if setting is None else monomials(setting.values)
    size = len(edges) - 1

    def sums(blocks: Blocks) -> Floats:
        table = np.zeros((3, size))
        for key, ((x,), coefficients) in blocks.items():
            if key[0] == component:
                index, weights = np.searchsorted(edges[1:-1], x, side="right"), terms @ coefficients
                beyond = (x < edges[0]) | (x > edges[-1])
                table += [np.bincount(index, w, size) for w in (weights, weights**2, beyond)]
        return table

    values, variances, beyond = np.sum([t for s in samples for t in s.map(sums)], axis=0)
    return Yield(values, variances, int(beyond.sum()))
