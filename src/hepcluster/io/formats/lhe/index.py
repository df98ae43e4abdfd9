"""One pass over a file, which checks it, adds up its weights and notes where its events lie."""

import uuid
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from hepcluster.errors import InputError
from hepcluster.io.formats.containers import File, explaining
from hepcluster.io.formats.lhe.events import MAX_WEIGHTS, Block, blocks
from hepcluster.io.formats.lhe.header import Header, Reweighting, read_header
from hepcluster.io.formats.lhe.normalisation import CrossSection, Sums, cross_section
from hepcluster.io.formats.lhe.text import pieces
from hepcluster.io.formats.lhe.weight_names import is_matrix_element

_ACTION = "read it as a Les Houches file"


@dataclass(frozen=True)
class LheIndex:
    header: Header
    reweighting: Reweighting
    entries: int
    sum_of_weights: float
    normalisation: CrossSection
    # What every event has, in the order of the header and then of the events.
    weight_names: tuple[str, ...]
    matrix_element_names: tuple[str, ...]
    # What the user should hear about the weights.
    notes: tuple[str, ...]
    # For each block, the number of events before it and its offset in the text.
    firsts: tuple[int, ...]
    offsets: tuple[int, ...]
    # Stands for this pass over this file, in any process.
    key: str = field(default_factory=lambda: uuid.uuid4().hex, compare=False)

    @property
    def beams(self) -> tuple[int, int]:
        return self.header.beams

    @property
    def cross_section(self) -> float:
        """In pb; NaN if the file does not tell."""
        return self.normalisation.value


def scan(file: File, keep: Callable[[Block], None] | None = None) -> LheIndex:
    """Index a file in constant memory. `keep` is given each block, to spare a second pass."""
    sums, firsts, offsets = Sums(), [], []
    having: Counter[str] = Counter()
    with explaining(str(file), _ACTION), closing(pieces(file)) as text, np.errstate(all="ignore"):
        header, reweighting, rest = read_header(text)
        for block in blocks(file, header, chain([rest], text), 0, header.size):
            sums.add(block, header)
            firsts.append(block.first)
            offsets.append(block.offset)
            for run in block.runs:
                having.update(dict.fromkeys(run.names, len(run.values)))
            if len(having) > MAX_WEIGHTS:
                raise ValueError(f"its events name over {MAX_WEIGHTS:,} weights")
            if keep is not None:
                keep(block)
        normalisation = cross_section(header, sums)
    names = list(dict.fromkeys([*header.declared, *having]))
    complete = [name for name in names if having[name] == sums.events]
    return LheIndex(
        header=header,
        reweighting=reweighting,
        entries=sums.events,
        sum_of_weights=sums.weights,
        normalisation=normalisation,
        weight_names=tuple(name for name in complete if not is_matrix_element(name)),
        matrix_element_names=tuple(filter(is_matrix_element, complete)),
        notes=tuple(_notes(names, having, sums.events)),
        firsts=tuple(firsts),
        offsets=tuple(offsets),
    )


def _notes(names: list[str], having: Counter[str], events: int) -> Iterator[str]:
    if partial := [name for name in names if having[name] < events]:
        counts = ", ".join(f"{name!r} (in {having[name]:,})" for name in partial[:5])
        more = f" and {len(partial) - 5:,} more" if len(partial) > 5 else ""
        yield f"weights that not all of the {events:,} events have are left out: {counts}{more}"
    if twice := [name for name in names if f"{name} (2)" in having]:
        name = twice[0]
        yield f"its events have several weights named {name!r}; the second is read as '{name} (2)'"


def blocks_between(file: File, index: LheIndex, start: int, stop: int) -> list[Block]:
    """The blocks that hold the events from `start` up to `stop`."""
    at = bisect_right(index.firsts, start) - 1
    first, offset, found = index.firsts[at], index.offsets[at], []
    with explaining(str(file), _ACTION), closing(pieces(file, offset, index.key)) as text:
        for block in blocks(file, index.header, text, first, offset):
            if block.first + len(block.weight) > start:
                found.append(block)
            if block.first + len(block.weight) >= stop:
                return found
    raise InputError(f"{file}: the file changed while it was read. Start again.")
