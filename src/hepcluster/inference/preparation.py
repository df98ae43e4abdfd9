"""From a fit's arguments to an `Analysis`, with every check that needs no minimisation."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cache, reduce
from importlib.metadata import version
from operator import add
from typing import Any

import numpy as np

from hepcluster import __version__
from hepcluster._support.checks import require_known
from hepcluster._support.formatting import finite_or_none
from hepcluster.errors import InputError
from hepcluster.inference.analysis import Analysis
from hepcluster.inference.bins.predictor import Predictor, Variation
from hepcluster.inference.inputs.categories import (
    Category,
    Luminosity,
    checked_luminosity,
    label,
    luminosity_doubts,
    require_energies,
)
from hepcluster.inference.inputs.couplings import CouplingModel, LinearMap, names_of
from hepcluster.inference.inputs.reduction import NO_DEPENDENCE, Component, Part, Reducer
from hepcluster.inference.inputs.samples import (
    Events,
    Sample,
    describe,
    load_sample,
    snapshot,
    title,
)
from hepcluster.inference.inputs.systematics import (
    Normalisation,
    Nuisances,
    Shape,
    checked_systematics,
    description_of,
)
from hepcluster.inference.methods.base import Method
from hepcluster.inference.methods.registry import resolve


@dataclass(frozen=True, kw_only=True)
class Setup:
    """The arguments of `hc.fit`, apart from the data."""

    signal: Events
    background: Events | None = None
    luminosity: Luminosity
    couplings: str | Iterable[str]
    method: str | Method = "cluster"
    categories: str | Iterable[str] | None = None
    fixed: Mapping[str, float] | None = None
    parametrisation: LinearMap | None = None
    luminosity_error: float | None = None
    systematics: Iterable[Normalisation | Shape] = ()
    shape_only: bool = False
    simulation_error: bool = True
    executor: Executor | None = field(default=None, repr=False)

    @classmethod
    def of(cls, **arguments: Any) -> "Setup":
        for name in arguments:
            require_known(name, cls.__dataclass_fields__, "option")
        for name in ("luminosity", "couplings"):
            if name not in arguments:
                raise InputError(f"The argument `{name}` is needed, as for hc.fit.")
        return cls(**arguments)


class Preparation:
    """Checks a `Setup`, and reduces samples as it says. `in_memory` forbids streaming them."""

    def __init__(self, setup: Setup, in_memory: bool = False) -> None:
        self._setup, self._in_memory = setup, in_memory
        self._with_signal: set[Category] = set()
        self._without_signal: set[Category] = set()
        for name in ("shape_only", "simulation_error"):
            if not isinstance(value := getattr(setup, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {value!r}.")
        self.method = resolve(setup.method)
        self.model = CouplingModel.checked(setup.couplings, setup.fixed, setup.parametrisation)
        self.method._reference(self.model)
        self.systematics = checked_systematics(setup.systematics, setup.luminosity_error)
        self.simulated: dict[Component, Events] = {"signal": setup.signal}
        if setup.background is not None:
            self.simulated["background"] = setup.background
        self._inputs = {name: describe(events, name) for name, events in self.simulated.items()}
        self._reducer = Reducer(
            self.model,
            self.method._variables,
            None if setup.categories is None else names_of(setup.categories, "categories"),
            checked_luminosity(setup.luminosity),
        )

    def load(self, events: Events | str, role: Component, name: str, part: Part | None) -> Sample:
        """Reduce a sample, or with the name of a field the sample `role` times that factor."""
        factor = None
        if isinstance(events, str):
            factor, events = events, self.simulated[role]
        reducer = replace(
            self._reducer, component=role, what=title(name, events), factor=factor, part=part
        )
        sample = load_sample(events, reducer, self._setup.executor, self._in_memory)
        if self._reducer.categories is None:  # The signal comes first, and its fields decide.
            self._reducer = replace(self._reducer, categories=sample.tally.split_by)
        if not self._with_signal:
            self._with_signal = {key[1] for key in sample.tally.entries if key[0] == "signal"}
        for key in list(sample.tally.entries):
            if key[0] == "background" and key[1] not in self._with_signal:
                self._without_signal.add(key[1])
                sample.discard(key)
        return sample

    def analysis(self, part: Part | None = None) -> Analysis:
        samples: dict[str, Sample] = {
            role: self.load(e, role, role, part) for role, e in self.simulated.items()
        }
        keys = sorted({key for sample in samples.values() for key in sample.tally.entries})
        signal, what = samples["signal"].tally, title("signal", self._setup.signal)
        if not any(key[0] == "signal" for key in keys):
            raise InputError(f"{what} has no event with is_signal true. Give it as background.")
        blocks = samples["signal"].design.values()
        if not any(block.weights[1:].any() for block in blocks):
            raise InputError(f"{what} {NO_DEPENDENCE}")
        if not sum(sample.tally.weight.total() for sample in samples.values()) > 0:
            raise InputError(f"{what}: its weights do not add up to a positive cross section.")
        luminosity = self._reducer.luminosity
        energies = luminosity if isinstance(luminosity, dict) else {}
        if unused := [f"{energy:g}" for energy in energies if energy not in signal.energies]:
            raise InputError(
                f"{what} has no events at {', '.join(unused)} GeV, for which a luminosity is "
                "given. Add a sample there, or remove that luminosity."
            )
        shapes = [item for item in self.systematics if isinstance(item, Shape)]
        variations = [self._variation(shape, samples, part) for shape in shapes]
        nuisances = Nuisances(self.systematics, keys, self._setup.shape_only)
        if clash := set(nuisances.names) & set(self.model.fitted):
            raise InputError(f"{min(clash)!r} names a coupling and a systematic error. Rename one.")
        error = bool(self._setup.simulation_error) and self.method._has_simulation_error
        fields = self.method._variables
        return Analysis(
            self.method, Predictor(self.model, fields, samples, variations, nuisances, error)
        )

    def _variation(
        self, shape: Shape, samples: Mapping[str, Sample], part: Part | None
    ) -> Variation:
        role: Component = "signal" if shape.applies_to == "signal" else "background"
        if role not in samples:
            raise InputError(f"{shape.name!r} varies the background, but the fit has none.")
        given = [side for side in (shape.up, shape.down) if side is not None]
        name = f"{role} varied for {shape.name!r}"
        sides = [self.load(side, role, name, part) for side in given]
        known = {key[1] for sample in samples.values() for key in sample.tally.entries}
        for side in sides:
            own = {key[1] for key in side.tally.entries}
            if odd := (own - known) | ({key[1] for key in samples[role].tally.entries} - own):
                raise InputError(
                    f"The {name} and the nominal one differ in the category {label(min(odd))!r}. "
                    "They need the same categories; for a beam energy, keep sqrt_s nominal."
                )
            old, new = samples[role].tally.weight.total(), side.tally.weight.total()
            if old > 0 and not 0.2 < new / old < 5:
                raise InputError(
                    f"The {name} has {new / old:.3g} times the nominal rate. A field must hold a "
                    "factor on the weight, not a weight; a sample must have weights in pb."
                )
        return Variation(shape.name, [role], sides, [not isinstance(side, str) for side in given])

    def data(self, events: Events, analysis: Analysis) -> Sample:
        data = self.load(events, "data", "data", None)
        require_simulated(data, analysis, title("data", events))
        self._inputs = {"data": describe(events, "data"), **self._inputs}
        return data

    def doubts(self, analysis: Analysis, *others: Sample) -> list[str]:
        """Warnings about the inputs."""
        tally = reduce(
            add,
            (
                s.tally
                for s in (
                    *analysis.predictor.samples.values(),
                    *analysis.predictor.varied_samples,
                    *others,
                )
            ),
        )
        found = self.method._doubts(analysis.predictor)
        if len(tally.settings) > 1:
            found.append(
                "The samples' coefficients were attached with different options (perfect, "
                "diagrams, parameters or resolutions), which biases the fit. Attach them alike."
            )
        if self._without_signal:
            found.append(
                "The background in categories without simulated signal is left out: "
                f"{'; '.join(map(label, sorted(self._without_signal)))}. Cut all samples alike."
            )
        background = analysis.predictor.samples.get("background")
        known = background.tally.energies if background else None
        if known and (bare := analysis.predictor.samples["signal"].tally.energies - known):
            found.append(
                f"The background has no events at {min(bare):g} GeV, so none is expected there. "
                "Add a sample for each energy."
            )
        return found + luminosity_doubts(self._reducer.luminosity, tally.energies)

    def as_given(self) -> Setup:
        """The setup, safe from later changes to the objects that it was made of."""
        return replace(
            self._setup,
            signal=snapshot(self._setup.signal),
            background=None if self._setup.background is None else snapshot(self._setup.background),
            luminosity=self._reducer.luminosity,
            couplings=self.model.fitted,
            categories=self._reducer.categories,
            fixed=self.model.fixed,
            parametrisation=self.model.parametrisation,
            luminosity_error=None,
            systematics=self.systematics,
            executor=None,
        )

    def provenance(self) -> dict[str, Any]:
        """What is needed to repeat the fit."""
        content: dict[str, Any] = finite_or_none(
            {
                "inputs": self._inputs,
                "options": {
                    "luminosity": self._reducer.luminosity,
                    "method": self.method._options(),
                    "categories": self._reducer.categories,
                    "systematics": list(map(description_of, self.systematics)),
                    "shape_only": self._setup.shape_only,
                    "simulation_error": self._setup.simulation_error,
                },
                "versions": _versions(),
            }
        )
        return content


def require_simulated(sample: Sample, analysis: Analysis, what: str) -> None:
    """Refuse events in a category that the simulation lacks."""
    simulated = {
        key[1] for key in analysis.predictor.simulation.tally.entries if key[0] == "signal"
    }
    for (_, category, _), entries in sorted(sample.tally.entries.items()):
        if category not in simulated:
            raise InputError(
                f"{what} has {entries:,} events in the category {label(category)!r}, which has no "
                f"simulated signal (that has: {'; '.join(map(label, sorted(simulated)))}). Add "
                "simulation for it, or cut those events away."
            )
    require_energies(
        sample.tally.energies, analysis.predictor.samples["signal"].tally.energies, what
    )


@cache
def _versions() -> dict[str, str]:
    packages = ("numpy", "scipy", "numba", "iminuit", "awkward", "uproot")
    return {"hepcluster": __version__, **{name: version(name) for name in packages}}
