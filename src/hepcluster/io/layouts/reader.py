"""What a reader is: something small that turns a range of entries into the default columns."""

from dataclasses import dataclass, field
from typing import Protocol

from hepcluster._support.arrays import Bools
from hepcluster.io.branches.entries import Entries
from hepcluster.io.branches.options import Options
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

    def convert(self, entries: Entries, options: Options) -> Converted: ...
