"""Reduced samples, held in memory or read chunk by chunk, behind one interface."""

import contextlib
import copy
import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Protocol, TypeAlias, TypeVar, runtime_checkable

import awkward as ak
import numpy as np

from hepcluster._support.field_names import FILES_ATTRIBUTE
from hepcluster._support.files import atomic_write
from hepcluster._support.limits import MAX_ENTRIES_TO_DRAW_FROM
from hepcluster._support.parallel import run_with_progress
from hepcluster.binning.sketch import HIGHEST_HASH, SKETCH_SIZE, Sketch
from hepcluster.errors import InputError
from hepcluster.inference.inputs.reduction import Block, Blocks, Key, Reducer, Tally, merged

Result = TypeVar("Result")

# A stream up to this size is held in memory, which spares it the cache on disk.
MOST_ENTRIES_IN_MEMORY = 500_000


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


class Sample:
    """A reduced sample in memory."""

    def __init__(self, blocks: Blocks, tally: Tally | None = None) -> None:
        self._blocks = dict(sorted(blocks.items()))
        self.tally = Tally.of(blocks) if tally is None else tally

    @property
    def pool(self) -> Blocks:
        """The events in memory, with weights that add up to those of the whole sample."""
        return self._blocks

    @cached_property
    def design(self) -> Blocks:
        """As `pool`, but of bounded size: the events on which bins are designed."""
        return {
            key: block if block.weights.shape[1] <= SKETCH_SIZE else _scaled_up(Sketch.of(*block))
            for key, block in self.pool.items()
        }

    def discard(self, key: Key) -> None:
        """Forget one component of a category that no bins will be made for."""
        for table in (self._blocks, self.tally.entries, self.tally.weight, self.tally.square):
            del table[key]

    def map(self, function: Callable[[Blocks], Result]) -> Iterator[Result]:
        """Apply `function` to every chunk. All events are in exactly one."""
        yield function(self._blocks)


class StreamedSample(Sample):
    """Holds a sketch. Chunks are reduced once and then read from a temporary cache."""

    def __init__(
        self, stream: Stream, chunks: Sequence[Chunk], reducer: Reducer, executor: Executor | None
    ) -> None:
        folder = Path(tempfile.mkdtemp(prefix="hepcluster-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self._cached = [_Cached(c, reducer, folder / f"{i}.npz") for i, c in enumerate(chunks)]
        self._executor, self._component = executor, reducer.component
        sketches: dict[Key, Sketch] = {}
        tally, notes = Tally(), Counter[str]()
        # Tasks are made as results come in, so later ones send back fewer events.
        tasks = (
            partial(cached.survey, {key: sketch.ceiling for key, sketch in sketches.items()})
            for cached in self._cached
        )
        for found, own_tally, own_notes in self._run(tasks, "Reading"):
            for key, sketch in found.items():
                sketches[key] = sketches[key] + sketch if key in sketches else sketch
            tally += own_tally
            notes.update(own_notes)
        stream._report(notes)
        super().__init__({key: _scaled_up(sketch) for key, sketch in sketches.items()}, tally)

    def map(self, function: Callable[[Blocks], Result]) -> Iterator[Result]:
        return self._run((partial(cached.apply, function) for cached in self._cached), "Binning")

    def _run(self, tasks: Iterator[Callable[[], Result]], verb: str) -> Iterator[Result]:
        description = f"{verb} the {self._component}"
        return run_with_progress(description, tasks, len(self._cached), self._executor)


def _scaled_up(sketch: Sketch) -> Block:
    return Block(sketch.variables, sketch.scaled_weights)


@dataclass(frozen=True)
class _Cached:
    """A chunk and its place in the cache. A worker that cannot reach that reads the chunk again."""

    chunk: Chunk
    reducer: Reducer
    path: Path

    def survey(self, ceilings: dict[Key, int]) -> tuple[dict[Key, Sketch], Tally, Counter[str]]:
        blocks, tally, notes = _reduce(self.chunk, self.reducer)
        arrays: dict[str, Any] = {
            "keys": np.array([(key.role, key.process, *key.category) for key in blocks], str)
        }
        for number, block in enumerate(blocks.values()):
            arrays |= {f"variables{number}": block.variables, f"weights{number}": block.weights}
        with contextlib.suppress(InputError), atomic_write(self.path) as partial_file:
            np.savez(partial_file, **arrays)
        sketches = {k: Sketch.of(*b, ceilings.get(k, HIGHEST_HASH)) for k, b in blocks.items()}
        return sketches, tally, notes

    def apply(self, function: Callable[[Blocks], Result]) -> Result:
        if not self.path.exists():
            return function(_reduce(self.chunk, self.reducer)[0])
        with np.load(self.path) as cache:
            blocks = {
                Key(key[0], tuple(key[2:]), key[1]): Block(
                    cache[f"variables{i}"], cache[f"weights{i}"]
                )
                for i, key in enumerate(cache["keys"].tolist())
            }
        return function(blocks)


def _reduce(chunk: Chunk, reducer: Reducer) -> tuple[Blocks, Tally, Counter[str]]:
    events, notes = chunk.load_quietly()
    return *reducer(events), notes


def load_sample(
    events: Events, reducer: Reducer, executor: Executor | None, in_memory: bool = False
) -> Sample:
    """Reduce events or a stream, and refuse them if they are empty."""
    if isinstance(events, ak.Array):
        sample = Sample(*reducer(events))
    else:
        sample = _from_stream(events, reducer, executor, in_memory)
    if not sample.tally.entries:
        raise InputError(f"{reducer.what} is empty. Check the files and loosen the cuts.")
    return sample


def _from_stream(
    stream: Stream, reducer: Reducer, executor: Executor | None, in_memory: bool
) -> Sample:
    chunks = stream._chunks(executor)
    entries = sum(chunk.entries for chunk in chunks)
    if in_memory and entries > MAX_ENTRIES_TO_DRAW_FROM:
        raise InputError(
            f"{reducer.what} has {entries:,} entries. Pseudo-experiments hold their samples in "
            f"memory, up to the limit of {MAX_ENTRIES_TO_DRAW_FROM:,}. Use a part of it."
        )
    if entries > MOST_ENTRIES_IN_MEMORY and not in_memory:
        return StreamedSample(stream, chunks, reducer, executor)
    parts, tally, notes = [], Tally(), Counter[str]()
    tasks = (partial(_reduce, chunk, reducer) for chunk in chunks)
    description = f"Reading the {reducer.component}"
    for blocks, own_tally, own_notes in run_with_progress(
        description, tasks, len(chunks), executor
    ):
        parts.append(blocks)
        tally += own_tally
        notes.update(own_notes)
    stream._report(notes)
    return Sample(merged(parts), tally)


def describe(events: Events, name: str) -> dict[str, Any]:
    """Where events come from, as far as is known. Anything but events is refused."""
    if isinstance(events, ak.Array) and events.ndim == 1 and events.fields:
        return {"files": list(events.attrs.get(FILES_ATTRIBUTE, []))}
    if isinstance(events, Stream):
        return events._description()
    raise InputError(
        f"{name} must be events, as from hc.read, or an hc.Source, not {type(events).__name__}. "
        "Join several signal samples with hc.combine."
    )


def snapshot(events: Events) -> Events:
    """The events without a copy of their data, and unaffected by fields that are assigned later."""
    return copy.copy(events)


def title(name: str, events: Events) -> str:
    """How messages call a sample: "The signal (ww.root)"."""
    files = [Path(file).name for file in describe(events, name)["files"]]
    listed = ", ".join(files[:3]) + (", ..." if len(files) > 3 else "")
    return f"The {name} ({listed})" if files else f"The {name}"
