"""The simulated processes of a fit, which add up, and their names."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from hepcluster._support.checks import require_known
from hepcluster.errors import InputError
from hepcluster.inference.inputs.reduction import Component
from hepcluster.inference.inputs.samples import Events, describe, snapshot, title

Processes: TypeAlias = Events | Mapping[str, Events] | Sequence[Events]

ROLES: tuple[Component, Component] = ("signal", "background")
BOTH = "both"


class Process(NamedTuple):
    """`label` is the `process` of its keys: empty for a role's only, unnamed sample."""

    role: Component
    label: str
    events: Events

    @property
    def name(self) -> str:
        return self.label or self.role

    @property
    def noun(self) -> str:
        """How messages call it, after "the"."""
        return self.name if self.name.startswith(self.role) else f"{self.role} {self.name!r}"

    @property
    def title(self) -> str:
        return title(self.noun, self.events)


def processes_of(given: Processes | None, role: Component) -> list[Process]:
    """The samples of one role. Those of a list are numbered: "background 1", "background 2"."""
    if given is None:
        return []
    if isinstance(given, Mapping):
        for name in given:
            _check_name(name, role, len(given))
        found = [Process(role, "" if name == role else name, x) for name, x in given.items()]
    elif isinstance(given, list | tuple):
        found = [Process(role, f"{role} {number}", x) for number, x in enumerate(given, 1)]
    else:
        found = [Process(role, "", given)]
    for process in found:
        describe(process.events, process.noun)
    return found


def all_processes(signal: Processes, background: Processes | None) -> dict[str, Process]:
    """By name, in the order given."""
    signals, backgrounds = processes_of(signal, "signal"), processes_of(background, "background")
    if not signals:
        raise InputError("signal must be events, an hc.Source, or a mapping or a list of them.")
    if both := {p.name for p in signals} & {p.name for p in backgrounds}:
        raise InputError(f"{min(both)!r} names a signal and a background. Rename one.")
    return {process.name: process for process in (*signals, *backgrounds)}


def _check_name(name: object, role: Component, count: int) -> None:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"The {role}'s processes need names such as 'ttH', not {name!r}.")
    if name in (*ROLES, BOTH, "data") and not (name == role and count == 1):
        raise InputError(f"{name!r} has a meaning of its own. Give that {role} another name.")


def named_by(targets: Iterable[str], processes: Mapping[str, Process]) -> list[Process]:
    """The processes that `applies_to` names, by themselves or by their role."""
    known = dict.fromkeys([*ROLES, BOTH, *processes])
    wanted = {require_known(target, known, "value of applies_to:") for target in targets}
    return [p for p in processes.values() if wanted & {p.name, p.role, BOTH}]


def snapshots(given: Any) -> Any:
    """Samples in the same arrangement, safe from later changes to it and to their fields."""
    if isinstance(given, Mapping):
        return {name: snapshot(events) for name, events in given.items()}
    return list(map(snapshot, given)) if isinstance(given, list | tuple) else snapshot(given)


def descriptions(given: Any, name: str) -> dict[str, Any]:
    """Where samples come from. Several stand under "processes", beside all their files."""
    if isinstance(given, Mapping):
        parts: Any = {key: describe(events, f"{name} {key!r}") for key, events in given.items()}
        listed = list(parts.values())
    elif isinstance(given, list | tuple):
        parts = listed = [describe(events, f"Each {name}") for events in given]
    else:
        return describe(given, name)
    return {"files": [file for part in listed for file in part["files"]], "processes": parts}
