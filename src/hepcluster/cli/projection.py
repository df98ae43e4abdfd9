"""The command that projects errors."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

from typer import Argument, Exit

import hepcluster as hc
from hepcluster._support.formatting import finite_or_none
from hepcluster._support.tables import ShownAsTables, Table
from hepcluster.cli import parsing, request
from hepcluster.cli.generated import Generation
from hepcluster.cli.groups import At, Physics, Reading, Scheduler
from hepcluster.cli.model import Model
from hepcluster.cli.output import Outputs, show
from hepcluster.errors import InputError


def expected(
    analysis: Annotated[
        str | None, Argument(help="An analysis file (.toml). Its data are not read.")
    ] = None,
    *,
    model: Model,
    at: At = None,
    generation: Generation,
    physics: Physics,
    outputs: Outputs,
    reading: Reading,
    scheduler: Scheduler,
) -> None:
    """Project errors from simulated files, or without --signal from our own generator.

    The experiment is taken to have ample simulation, unless --simulation-error is given.
    """
    from hepcluster.cli.holding import holding
    from hepcluster.inference.inputs.couplings import names_of

    generates = analysis is None and model.signal is None
    if not generates and (idle := parsing.flags_given(generation)):
        raise InputError(f"{parsing.flag(idle[0])} is an option of the generator, not of files.")
    if generates and model.reweight_to:
        raise InputError("--reweight-to is an option of files. Give the beams in --luminosity.")
    arguments, inputs = request.without_data(
        analysis, replace(model, signal=[]) if generates else model, physics, reading
    )
    outputs.check(inputs)
    truth, notes = parsing.numbers(at, "--at"), []
    if generates:
        physics = request.for_couplings(physics, model)
        arguments["signal"] = generation.signal(arguments["luminosity"], physics, reading)
        notes.append(generation.description(physics, bool(model.background)))
    if len(names_of(arguments["couplings"], "couplings")) > 1:
        arguments = holding(arguments)
    with scheduler.executor() as executor:
        arguments = {"simulation_error": False, **arguments, "executor": executor}
        together = hc.expected(at=truth, **arguments)
        outputs.store(together)
        alone = {name: _alone(name, together, truth, arguments) for name in together.couplings}
    show("")
    errors = {name: _error_alone(name, result, together) for name, result in alone.items()}
    show(Projection(together, alone, errors, notes))
    outputs.add_to_json(together, finite_or_none({"errors_one_at_a_time": errors}))
    outputs.finish(together)
    if not all(result.valid for result in alone.values()):
        raise Exit(1)


def _alone(
    name: str, together: "hc.FitResult", truth: Mapping[str, float], arguments: dict[str, Any]
) -> "hc.FitResult":
    """In bins of its own, with the other couplings fixed at their true values."""
    if len(together.couplings) == 1:
        return together
    others = {other: x for other, x in truth.items() if other != name}
    method = arguments.get("method", "cluster")
    if around := getattr(method, "around", None):
        method = replace(method, around={name: around.get(name, 0.0)})
    own = {
        "couplings": name,
        "fixed": {**(arguments.get("fixed") or {}), **others},
        "method": method,
    }
    with warnings.catch_warnings():  # The table has the notes that are new.
        warnings.simplefilter("ignore", hc.HepclusterWarning)
        return hc.expected(at={name: truth.get(name, 0.0)}, **arguments | own)


def _error(result: "hc.FitResult", name: str) -> float:
    is_measured = result._has_minimum and name not in result._record.resting_on_noise
    return result.errors[name] if is_measured else float("nan")


def _error_alone(name: str, alone: "hc.FitResult", together: "hc.FitResult") -> float:
    """In its own bins or the joint fit's, which can tell it better from nuisance parameters."""
    import numpy as np

    error = _error(alone, name)
    if alone is together or not (alone.valid and together.valid):
        return error
    at = together.couplings.index(name)
    with_others_fixed = together.errors[name] / np.linalg.inv(together.correlation)[at, at] ** 0.5
    return min(error, float(with_others_fixed))


@dataclass(frozen=True)
class Projection(ShownAsTables):
    together: "hc.FitResult"
    alone: Mapping[str, "hc.FitResult"]
    errors_alone: Mapping[str, float]
    notes: list[str]

    def _tables(self) -> list[Table]:
        names, notes = self.together.couplings, list(self.notes)
        rows = [
            [name, _shown(error, ".2e"), _shown(_error(self.together, name), ".2e")]
            for name, error in self.errors_alone.items()
        ]
        for name, result in self.alone.items():
            if not (
                result.valid and result.flags["enough_simulation"] and result.flags["wilks_holds"]
            ):
                new = (note for note in result.notes if note not in self.together.notes)
                notes += [f"{name} alone: {note}" for note in new]
        header = ["coupling", "one at a time", "together"]
        tables = [Table("Expected errors (parabolic, one standard deviation)", header, rows, notes)]
        if len(names) > 1 and self.together._has_minimum:
            numbers = [str(number + 1) for number in range(len(names))]
            lower = [
                [
                    f"{i + 1} {name}",
                    *(_shown(x, "+.2f") if j <= i else "" for j, x in enumerate(row)),
                ]
                for i, (name, row) in enumerate(zip(names, self.together.correlation, strict=True))
            ]
            tables.append(Table("Correlations", ["", *numbers], lower))
        return tables


def _shown(value: float, style: str) -> str:
    return format(value, style) if abs(value) < float("inf") else "-"
