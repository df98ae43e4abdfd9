"""What `fit` and `study` are asked to do, by flags or by an analysis file."""

from typing import Any, NamedTuple

import hepcluster as hc
from hepcluster.cli import parsing
from hepcluster.cli.groups import NOT_FOR_DATA, Physics, Reading
from hepcluster.cli.model import Model, argument_of
from hepcluster.cli.output import files_of
from hepcluster.errors import InputError

_NEEDED = ("signal", "luminosity", "couplings")
# Of `Model`'s options, those that name samples or say how they are read.
_OF_SAMPLES = ("signal", "background", "shape", "signal_layout", "background_layout")


class Request(NamedTuple):
    """The `arguments` of `hc.fit`, and the `inputs`, which no output may replace."""

    arguments: dict[str, Any]
    inputs: list[str]


def is_analysis_file(name: str) -> bool:
    return name.lower().endswith(".toml")


def from_flags(data: list[str] | None, model: Model, physics: Physics, reading: Reading) -> Request:
    if missing := [name for name in _NEEDED if getattr(model, name) is None]:
        raise InputError(
            f"Missing option '{parsing.flag(missing[0])}'. Give it, or an analysis file (.toml)."
        )
    arguments = {} if data is None else {"data": _data(data, physics, reading)}
    arguments |= model.arguments(physics, reading)
    return Request(arguments, [*files_of(arguments), *reading.own_files()])


def _data(paths: list[str], physics: Physics, reading: Reading) -> "hc.Source":
    try:
        return physics.source(paths, reading, () if physics.perfect else NOT_FOR_DATA)
    except InputError as error:
        hint = " All these were taken for data: quote a glob after --signal or --background."
        raise InputError(f"{error}{hint if len(paths) > 1 else ''}") from None


def from_file(
    path: str, model: Model, physics: Physics, reading: Reading, *, with_data: bool
) -> Request:
    """Flags may add what the file leaves out, but never take the place of what it says."""
    from hepcluster.cli.analysis_file import AnalysisFile

    given = parsing.flags_given(model)
    of_samples = [name for name in given if name in _OF_SAMPLES]
    if of_samples := of_samples + parsing.flags_given(physics) + parsing.flags_given(reading):
        raise InputError(
            f"{parsing.flag(of_samples[0])} conflicts with {path}: samples and the options of "
            "reading them belong in that file. Move it there."
        )
    file = AnalysisFile(path)
    for name in given:
        if argument_of(name) in file.content:
            raise InputError(
                f"{parsing.flag(name)} conflicts with {path}, which sets `{argument_of(name)}`. "
                "Give it in one place."
            )
    known = {*file.content, *given}
    if missing := [name for name in ("data",) * with_data + _NEEDED if name not in known]:
        raise InputError(f"{path}: it has no `{missing[0]}`. Add that above the first [table].")
    arguments = model.arguments(physics, reading) | file.arguments(with_data=with_data)
    return Request(arguments, [*files_of(arguments), *file.inputs])
