"""Reduced samples, held in memory or read chunk by chunk, behind one interface."""

import copy
import hashlib
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from operator import add
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar, runtime_checkable

import awkward as ak
import numpy as np

from hepcluster._support.arrays import Ints
from hepcluster._support.files import origin_files
from hepcluster._support.kernels import map_blocks
from hepcluster._support.limits import MAX_ENTRIES_TO_DRAW_FROM
from hepcluster._support.parallel import run_with_progress
from hepcluster.binning.sketch import HIGHEST_HASH, SKETCH_SIZE, Sketch, content_hash
from hepcluster.errors import InputError
from hepcluster.inference.inputs import cache
from hepcluster.inference.inputs.reducer import Reduced, Reducer, Table
from hepcluster.inference.inputs.reduction import Block, Blocks, Key, Part, Tally, content_of

Result = TypeVar("Result")

# A stream up to this size is held in memory, which spares it the cache on disk.
MOST_ENTRIES_IN_MEMORY = 500_000
# What the reduced samples of a fit may take together. Larger arrays are reduced again in each pass.
MOST_BYTES_IN_MEMORY = 2**29
BYTES_OF_A_SLICE = 2**29
BYTES_OF_SKETCHES = 2**27
_SMALLEST_SKETCH = 2048
# A first pass needs no large slices, and small ones stay in the processor's cache.
_SLICES_OF_A_SURVEY = 16


class Chunk(Protocol):
    @property
    def entries(self) -> int: ...

    def load_quietly(self) -> tuple[ak.Array, Counter[str]]:
        """The events with their coefficients, and warnings that add up across chunks."""


@runtime_checkable
class Stream(Protocol):
    """What a fit needs of `hc.Source`."""

    def _chunks(self, executor: Executor | None) -> Sequence[Chunk]: ...

    def _report(self, notes: Counter[str]) -> None: ...

    def _description(self) -> dict[str, Any]: ...


Events: TypeAlias = ak.Array | Stream


class Room(NamedTuple):
    """How many `processes` share the memory for sketches, and how many `samples` the rest.

    With `everything`, all events stay in memory, as pseudo-experiments need them.
    """

    processes: int = 1
    samples: int = 1
    everything: bool = False

    def holds(self, size: int) -> bool:
        return self.everything or size * self.samples <= MOST_BYTES_IN_MEMORY

    def sketch_size(self, bytes_per_event: int, keys: int) -> int:
        size = BYTES_OF_SKETCHES // max(bytes_per_event * keys * self.processes, 1)
        return min(max(size, _SMALLEST_SKETCH), SKETCH_SIZE)


class Sample:
    """A reduced sample in memory. `lots` are a random number for each event, to cut folds by."""

    def __init__(
        self,
        blocks: Blocks,
        tally: Tally | None = None,
        sketch_size: int = SKETCH_SIZE,
        lots: Mapping[Key, Ints] | None = None,
    ) -> None:
        self._blocks = dict(sorted(blocks.items()))
        self.tally = Tally.of(blocks) if tally is None else tally
        self.lots = dict(lots or {})
        self._sketch_size = sketch_size
        self._factors: dict[Key, float] = {}

    @property
    def pool(self) -> Blocks:
        """The events in memory, with weights that add up to those of the whole sample."""
        return self._blocks

    @cached_property
    def design(self) -> Blocks:
        """As `pool`, but of bounded size: the events on which bins are designed."""
        size = self._sketch_size
        return {
            key: b if b.weights.shape[1] <= size else _scaled_up(Sketch.of(*b, size=size))
            for key, b in self.pool.items()
        }

    @property
    def terms(self) -> Ints:
        """The rows of the weights that can differ from zero."""
        if self.tally.terms:
            return np.array(sorted(self.tally.terms))
        return np.arange(max((len(block.weights) for block in self.pool.values()), default=0))

    @property
    def digest(self) -> str:
        """Changes with any reduced variable or weight, but not with their order or chunking."""
        contents = self.tally.contents or {
            key: content_of(block, self.terms) for key, block in self.pool.items()
        }
        listed = [
            (tuple(key), content % 2**64, self._factors.get(key, 1.0))
            for key, content in sorted(contents.items())
        ]
        return hashlib.sha256(repr(listed).encode()).hexdigest()[:32]

    def settle(self, factors: Mapping[Key, float]) -> None:
        """Keep only these parts, each with a factor on its weights. This is done once, at first."""
        self._factors = dict(factors)
        self._blocks = _settled(self._factors, self.terms, self._blocks)
        self.tally = self.tally.scaled(factors)

    def part(self, part: Part | None) -> "Sample":
        """Some of the events, weighted up to stand for all."""
        if part is None:
            return self
        fold, folds, held_out = part
        scale, blocks = folds if held_out else folds / (folds - 1), {}
        for key, (variables, weights) in self.pool.items():
            if len(rows := np.flatnonzero((self.lots[key] % folds == fold) == held_out)):
                blocks[key] = Block(variables.take(rows, 1), scale * weights.take(rows, 1))
        own = Tally.of(blocks)
        tally = replace(
            self.tally,
            entries=own.entries,
            weight=own.weight,
            square=own.square,
            contents=Counter(),
        )
        return Sample(blocks, tally, self._sketch_size)

    def map(self, function: Callable[[Blocks], Result]) -> Iterator[Result]:
        """Apply `function` to every chunk. All events are in exactly one."""
        yield function(self._blocks)


def _settled(factors: Mapping[Key, float], terms: Ints, blocks: Blocks) -> Blocks:
    """The blocks of these parts, with their weights multiplied in place."""
    kept = {key: block for key, block in blocks.items() if key in factors}
    for key, block in kept.items():
        for term in terms if factors[key] != 1 else ():
            block.weights[term] *= factors[key]
    return kept


def _scaled_up(sketch: Sketch) -> Block:
    return Block(sketch.variables, sketch.scaled_weights)


def _bytes_per_event(blocks: Blocks) -> int:
    return max((8 * (len(b.variables) + len(b.weights)) for b in blocks.values()), default=0)


class SlicedSample(Sample):
    """Arrays too large to copy. Each pass reduces them again, a slice at a time."""

    def __init__(self, tables: Sequence[Table], room: Room) -> None:
        self._tables = tables
        self._hashes: dict[tuple[int, Key], list[Ints]] = {}
        slices, tally = list(self._slices(BYTES_OF_A_SLICE // _SLICES_OF_A_SURVEY)), Tally()

        def survey(position: int, _: int) -> tuple[Tally, Ints]:
            number, key, rows = slices[position]
            block = tables[number].block(rows)
            return tables[number].tally({key: block}), content_hash(block.variables)

        for (number, key, _), found in zip(slices, map_blocks(survey, len(slices), 1), strict=True):
            tally += found[0]
            self._hashes.setdefault((number, key), []).append(found[1])
        tally = reduce(add, (table.facts for table in tables), tally)
        super().__init__({}, tally, room.sketch_size(tables[0].bytes_per_event, len(tally.entries)))
        self._factors = dict.fromkeys(tally.entries, 1.0)

    @cached_property
    def pool(self) -> Blocks:
        sketches = {key: _scaled_up(self._sketch(key)) for key in sorted(self._factors)}
        return _settled(self._factors, self.terms, sketches)

    def map(self, function: Callable[[Blocks], Result]) -> Iterator[Result]:
        for number, key, rows in self._slices(BYTES_OF_A_SLICE):
            if key in self._factors:
                table = self._tables[number]
                yield function(_settled(self._factors, self.terms, {key: table.block(rows)}))

    def _slices(self, size: int) -> Iterator[tuple[int, Key, Ints]]:
        for number, table in enumerate(self._tables):
            for key, rows in table.rows.items():
                count = min(len(rows) * table.bytes_per_event // size + 1, len(rows))
                yield from ((number, key, part) for part in np.array_split(rows, count))

    def _sketch(self, key: Key) -> Sketch:
        """Only the events that enter it are reduced."""
        size = self._sketch_size
        hashes = {
            n: np.concatenate(parts) for (n, own), parts in self._hashes.items() if own == key
        }
        ceiling = np.unique(np.concatenate([*hashes.values()]))[:size][-1]

        def pieces() -> Iterator[Sketch]:
            for number, own in hashes.items():
                table = self._tables[number]
                rows = table.rows[key][own <= ceiling]
                step = max(BYTES_OF_A_SLICE // table.bytes_per_event, size)
                for start in range(0, len(rows), step):
                    yield Sketch.of(*table.block(rows[start : start + step]), size=size)

        return reduce(add, pieces())


class StreamedSample(Sample):
    """Holds a sketch. Chunks are reduced once and then read from a temporary cache."""

    def __init__(
        self,
        stream: Stream,
        chunks: Sequence[Chunk],
        reducer: Reducer,
        executor: Executor | None,
        room: Room,
    ) -> None:
        folder = cache.folder_for(self)
        self._cached = [
            _Cached(chunk, reducer, folder / f"{number}.chunk" if folder else None)
            for number, chunk in enumerate(chunks)
        ]
        self._executor, self._component = executor, reducer.component
        # For each key a sketch, and those that wait until joining them is worth the copy.
        parts: dict[Key, list[Sketch]] = {}
        tally, notes, size = Tally(), Counter[str](), SKETCH_SIZE
        # Tasks are made as results come in, so later ones send back fewer events.
        tasks = (
            partial(cached.survey, {key: own[0].ceiling for key, own in parts.items()}, room)
            for cached in self._cached
        )
        for found, own_tally, own_notes in self._run(tasks, "Reading"):
            tally += own_tally
            notes.update(own_notes)
            for key, sketch in found.items():
                parts.setdefault(key, []).append(sketch)
                width = 8 * (len(sketch.variables) + len(sketch.weights))
                size = room.sketch_size(width, len(tally.entries))
            for own in parts.values():
                if 2 * sum(len(sketch.hashes) for sketch in own) > 3 * size:
                    own[:] = [Sketch.joined(own).trimmed(size)]
        stream._report(notes)
        sketches = {key: Sketch.joined(own).trimmed(size) for key, own in parts.items()}
        super().__init__({key: _scaled_up(sketch) for key, sketch in sketches.items()}, tally, size)
        self._factors = dict.fromkeys(tally.entries, 1.0)

    def map(self, function: Callable[[Blocks], Result]) -> Iterator[Result]:
        tasks = (partial(c.apply, self._factors, self.terms, function) for c in self._cached)
        return self._run(tasks, "Binning")

    def _run(self, tasks: Iterator[Callable[[], Result]], verb: str) -> Iterator[Result]:
        description = f"{verb} the {self._component}"
        return run_with_progress(description, tasks, len(self._cached), self._executor)


@dataclass(frozen=True)
class _Cached:
    """A chunk and its place in the cache. A worker that cannot use that reads the chunk again."""

    chunk: Chunk
    reducer: Reducer
    path: Path | None

    def survey(
        self, ceilings: dict[Key, int], room: Room
    ) -> tuple[dict[Key, Sketch], Tally, Counter[str]]:
        (blocks, tally, _), notes = _reduce(self.chunk, self.reducer)
        if self.path:
            cache.store(blocks, self.path)
        size = room.sketch_size(_bytes_per_event(blocks), len(blocks))
        sketches = {
            k: Sketch.of(*b, ceilings.get(k, HIGHEST_HASH), size) for k, b in blocks.items()
        }
        return sketches, tally, notes

    def apply(
        self, factors: Mapping[Key, float], terms: Ints, function: Callable[[Blocks], Result]
    ) -> Result:
        blocks = cache.restore(self.path) if self.path else None
        if blocks is None:
            blocks = _reduce(self.chunk, self.reducer)[0].blocks
        return function(_settled(factors, terms, blocks))


def _reduce(chunk: Chunk, reducer: Reducer) -> tuple[Reduced, Counter[str]]:
    events, notes = chunk.load_quietly()
    return reducer(events), notes


class Ahead(NamedTuple):
    """Further `reducers` for the same events. A stream that is read whole fills in `samples`."""

    reducers: Mapping[Hashable, Reducer]
    samples: dict[Hashable, Sample]


def load_sample(
    events: Events,
    reducer: Reducer,
    executor: Executor | None,
    room: Room,
    ahead: Ahead | None = None,
) -> Sample:
    """Reduce events or a stream, and refuse them if they are empty."""
    if isinstance(events, ak.Array):
        sample = _from_array(events, reducer, room)
    else:
        sample = _from_stream(events, reducer, executor, room, ahead or Ahead({}, {}))
    if not sample.tally.entries:
        raise InputError(f"{reducer.what} is empty. Check the files and loosen the cuts.")
    return sample


def _in_memory(parts: list[Reduced], room: Room) -> Sample:
    blocks, tally, lots = Reduced.joined(parts)
    return Sample(blocks, tally, room.sketch_size(_bytes_per_event(blocks), len(blocks)), lots)


def _from_array(events: ak.Array, reducer: Reducer, room: Room) -> Sample:
    tables = reducer.tables(events)
    if not room.holds(len(events) * reducer.bytes_per_event):
        return SlicedSample(tables, room)
    return _in_memory([table.reduced(reducer.with_lots) for table in tables], room)


def _from_stream(
    stream: Stream, reducer: Reducer, executor: Executor | None, room: Room, ahead: Ahead
) -> Sample:
    chunks = stream._chunks(executor)
    entries = sum(chunk.entries for chunk in chunks)
    if room.everything and entries > MAX_ENTRIES_TO_DRAW_FROM:
        raise InputError(
            f"{reducer.what} has {entries:,} entries. Pseudo-experiments hold their samples in "
            f"memory, up to the limit of {MAX_ENTRIES_TO_DRAW_FROM:,}. Use a part of it."
        )
    small = entries <= MOST_ENTRIES_IN_MEMORY and room.holds(entries * reducer.bytes_per_event)
    if not (small or room.everything):
        return StreamedSample(stream, chunks, reducer, executor, room)
    parts, notes = [], Counter[str]()
    of_others: dict[Hashable, list[Reduced | None]] = {key: [] for key in ahead.reducers}
    tasks = (partial(_reduce_all, c, reducer, list(ahead.reducers.values())) for c in chunks)
    description = f"Reading the {reducer.component}"
    for part, others, own_notes in run_with_progress(description, tasks, len(chunks), executor):
        parts.append(part)
        notes.update(own_notes)
        for kept, other in zip(of_others.values(), others, strict=True):
            kept.append(other)
    stream._report(notes)
    while of_others:
        key, found = of_others.popitem()
        if None not in found:
            ahead.samples[key] = _in_memory(list(filter(None, found)), room)
    return _in_memory(parts, room)


def _reduce_all(
    chunk: Chunk, reducer: Reducer, others: Sequence[Reducer]
) -> tuple[Reduced, list[Reduced | None], Counter[str]]:
    """One of the `others` that refuses the events gives None, and says why if it is asked again."""
    events, notes = chunk.load_quietly()
    first, found = reducer(events), list[Reduced | None]([None] * len(others))
    for number, other in enumerate(others):
        with suppress(InputError):
            found[number] = other(events)
    return first, found, notes


def describe(events: Events, name: str) -> dict[str, Any]:
    """Where events come from, as far as is known. Anything but events is refused."""
    if (
        isinstance(events, ak.Array)
        and events.ndim == 1
        and (events.fields or events.layout.is_union)
    ):
        return {"files": origin_files(events.attrs)}
    if isinstance(events, Stream):
        return events._description()
    raise InputError(
        f"{name} must be events, as from hc.read, or an hc.Source, not {type(events).__name__}."
    )


def snapshot(events: Events) -> Events:
    """The events without a copy of their data, and unaffected by fields that are assigned later."""
    return copy.copy(events)


def title(name: str, events: Events) -> str:
    """How messages call a sample: "The signal (ww.root)"."""
    files = [Path(file).name for file in describe(events, name)["files"]]
    listed = ", ".join(files[:3]) + (", ..." if len(files) > 3 else "")
    return f"The {name} ({listed})" if files else f"The {name}"
