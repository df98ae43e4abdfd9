"""The events of a file as blocks of arrays, in constant memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np

from hepcluster._support.arrays import Bools, Floats, Ints
from hepcluster.errors import InputError
from hepcluster.io.formats.containers import File
from hepcluster.io.formats.lhe import scanner
from hepcluster.io.formats.lhe.header import Header
from hepcluster.io.formats.lhe.weight_names import UNNAMED, names_of

MAX_EVENT_BYTES = 1 << 26
MAX_WEIGHTS = 100_000
# The fewest bytes that a number and its separator take.
_NUMBER_BYTES = 2
_FAULTS = {
    scanner.BAD_EVENT_LINE: "event {event} does not start with a line of 6 numbers, the first of "
    "which counts its particles",
    scanner.BAD_PARTICLE: "a particle of event {event} is not a line of 13 numbers, or the event "
    "has another number of particles than it declares",
    scanner.SPARE_PARTICLE: "event {event} has another number of particles than it declares",
    scanner.BAD_WEIGHT: "a weight of event {event} is not a number, or its tag is not closed",
    scanner.UNCLOSED: "event {event} has no </event>",
    scanner.OUTSIDE: "event {event} has no <event>",
    scanner.ZEROS: "event {event} holds zero bytes, as a failed copy leaves them",
}


@dataclass(frozen=True)
class Run:
    """Consecutive events with the same weights: a column for each name."""

    names: tuple[str, ...]
    values: Floats


@dataclass(frozen=True)
class Block:
    """Consecutive events, as written. `first` counts the events before, and `offset` the bytes."""

    first: int
    offset: int
    process: Floats
    weight: Floats
    # NaN where an event gives none.
    trials: Floats
    # False for the counter-events of a group, which belong to the draw of its first event.
    is_draw: Bools
    counts: Ints
    # A row each for the id, the status, px, py, pz and E.
    particles: Floats
    runs: tuple[Run, ...]


def blocks(
    file: File, header: Header, pieces: Iterator[bytes], first: int, offset: int
) -> Iterator[Block]:
    """Parse a text that starts between two events, and check that it ends as a file does."""
    parser = _Parser(file, header, first, offset)
    waiting: list[bytes] = []
    size = unused = 0
    for piece in chain(filter(None, pieces), [b""]):
        waiting.append(piece)
        size += len(piece)
        # Waiting until the text has doubled keeps the time linear within a huge event.
        if piece and size < 2 * unused:
            continue
        text = b"".join(waiting)
        used, block = parser.parse(text)
        if block is not None:
            yield block
        waiting = [text[used:]]
        size = unused = len(text) - used
        if unused > MAX_EVENT_BYTES:
            break
    closed, first = parser.state[scanner.CLOSED], parser.events
    if waiting[0].lstrip().startswith(b"<!") and not closed:
        cause = f"a comment after event {first:,} is not closed"
        raise InputError(f"{file}: {cause}, or the file is truncated. Close it, or copy it again.")
    if unused > MAX_EVENT_BYTES:
        raise InputError(
            f"{file}: event {first + 1:,} is longer than the limit of {MAX_EVENT_BYTES >> 20} MB. "
            "The file may be damaged: copy or produce it again."
        )
    if not closed:
        raise InputError(
            f"{file}: the file is truncated: it breaks off after {first:,} events, without "
            "</LesHouchesEvents>. Copy or produce it again."
        )


class _Parser:
    """Parses one text after the other, and keeps count of the events and bytes that are done."""

    def __init__(self, file: File, header: Header, events: int, offset: int) -> None:
        self.file, self.header, self.events, self.offset = file, header, events, offset
        self.state = np.zeros(3, np.int64)
        self._labels: list[bytes] | None = None
        self._names: tuple[str, ...] = ()
        self._columns: list[int] = []
        self._room = -1

    def _make_room(self, size: int) -> None:
        """Arrays that hold the densest text of this size. Untouched pages cost no memory."""
        self._room = 2 * size
        numbers = self._room // _NUMBER_BYTES + 1
        self._marks = np.empty((numbers // scanner.EVENT_NUMBERS + 1, 4), np.int64)
        self._heads = np.empty((len(self._marks), 3))
        self._particles = np.empty((len(scanner.KEPT), numbers // scanner.PARTICLE_NUMBERS + 1))
        self._values, self._ranges = np.empty(numbers), np.empty((numbers, 2), np.int64)

    def parse(self, text: bytes) -> tuple[int, Block | None]:
        """The number of bytes that the whole events of a text take, and those events."""
        if (size := text.rfind(b">") + 1) > self._room:
            self._make_room(size)
        fault, at, events = scanner.scan_events(
            np.frombuffer(text, np.uint8, size),
            self.state,
            self._marks,
            self._heads,
            self._particles,
            self._values,
            self._ranges,
            np.empty(scanner.PARTICLE_NUMBERS),
        )
        if fault == scanner.JOINED:
            raise InputError(f"{self.file}: several files were joined into it. Give them apart.")
        if fault:
            cause = _FAULTS[fault].format(event=f"{self.events + events + 1:,}")
            line = text[at : at + 400].decode(errors="replace").strip().partition("\n")[0]
            raise InputError(
                f"{self.file}: cannot read it: {cause} (at {' '.join(line.split())[:60]!r}). "
                "Mend it, or copy or produce it again."
            )
        block = self._block(text, events) if events else None
        self.events, self.offset = self.events + events, self.offset + at
        return at, block

    def _block(self, text: bytes, events: int) -> Block:
        marks = self._marks[:events]
        process, weight, trials = self._heads[:events].T.copy()
        counts = marks[:, scanner.PARTICLES].copy()
        ends = np.cumsum(marks[:, scanner.VALUES])
        starts = np.flatnonzero(marks[:, scanner.RELABELLED]).tolist()
        runs = []
        for start, stop in pairwise([*starts, events]):
            size = int(marks[start, scanner.VALUES])
            low = ends[start] - size
            ranges = self._ranges[low : low + size].tolist()
            self._name([text[left:right] for left, right in ranges], self.events + start + 1)
            table = self._values[low : ends[stop - 1]].reshape(stop - start, size)
            runs.append(Run(self._names, table[:, self._columns]))
        return Block(
            first=self.events,
            offset=self.offset,
            process=process,
            weight=weight,
            trials=trials,
            is_draw=marks[:, scanner.IS_DRAW] != 0,
            counts=counts,
            particles=self._particles[:, : counts.sum()].copy(),
            runs=tuple(runs),
        )

    def _name(self, labels: list[bytes], event: int) -> None:
        if labels == self._labels:
            return
        if len(labels) > MAX_WEIGHTS:
            raise InputError(f"{self.file}: event {event:,} has over {MAX_WEIGHTS:,} weights.")
        names = names_of(labels, self.header)
        columns = {name: column for column, name in enumerate(names) if name is not None}
        if absent := [name for name in self.header.required if name not in columns]:
            if f"{UNNAMED}1" in columns:
                listed = sum(name.startswith(UNNAMED) for name in columns)
                raise InputError(
                    f"{self.file}: event {event:,} lists {listed} values in <weights>, but the "
                    f"header declares {len(self.header.declared)} weights, so they cannot be "
                    "told apart. Mend the header, or run the reweighting again."
                )
            raise InputError(
                f"{self.file}: event {event:,} lacks the weight {absent[0]!r}, which the header "
                "declares. Run the reweighting again, to its end."
            )
        self._labels, self._names, self._columns = labels, tuple(columns), list(columns.values())
