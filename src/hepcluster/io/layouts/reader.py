"""What a reader is: something small that turns a range of entries into the default columns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias

from hepcluster._support.arrays import Bools
from hepcluster.io.branches.entries import Entries
from hepcluster.io.branches.options import Options
from hepcluster.io.formats.containers import Container
from hepcluster.io.schema import Columns


@dataclass
class Converted:
    """Columns in GeV with a row for every entry, of which only the `selected` are events."""

    columns: Columns
    selected: Bools
    # Entries whose electron beam is known to run along -z; None if the file does not say.
    reversed_beams: Bools | None = None
    # Warnings, each with the entries that it is about and a place for their {count}.
    notes: dict[str, Bools] = field(default_factory=dict)
    # For each step of a selection, the entries that have passed it.
    steps: dict[str, Bools] = field(default_factory=dict)


class Reader(Protocol):
    @property
    def name(self) -> str:
        """The layout's name, for people."""

    @property
    def scalars(self) -> Mapping[str, str]:
        """The expression for each field that is one number, such as `weight`."""

    def convert(self, entries: Entries, options: Options) -> Converted: ...


# The reader of a file, or None if the file has another layout.
Match: TypeAlias = Callable[[Container, Options], Reader | None]


@dataclass(frozen=True, eq=False)
class Layout:
    """What a sample needs to know about a layout, beside the readers of its files."""

    match: Match
    # False if a selection has been at work, so that the entries do not count the generated events.
    holds_all_events: bool = True
    # The most entries to hold in memory at once.
    max_entries: int | None = None
    # For files that each carry a whole cross section: from their headers and the option
    # `cross_section`, the factor that turns each file's weights into pb.
    weight_scales: Callable[[Any, float | None], Mapping[Any, float]] | None = None
    # For the layout file that `inspect` suggests: options in place of the usual ones, and tables.
    examples: Mapping[str, str] | None = None
    tables: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
