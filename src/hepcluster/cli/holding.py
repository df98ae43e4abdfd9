"""Sources that hold on to what they have read, for commands that fit the same files again."""

from collections import Counter
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import awkward as ak

from hepcluster.inference.inputs.samples import MOST_BYTES_IN_MEMORY, Chunk, Stream
from hepcluster.inference.inputs.systematics import Shape


def holding(arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments of a fit, whose sources keep their events while these fit into memory."""
    shared = _Room(MOST_BYTES_IN_MEMORY)

    def held(value: Any) -> Any:
        if isinstance(value, Shape):
            return replace(value, up=held(value.up), down=held(value.down))
        if isinstance(value, Mapping):
            return {key: held(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(held, value))
        return _HeldSource(value, shared, []) if isinstance(value, Stream) else value

    return {name: held(value) for name, value in arguments.items()}


@dataclass
class _Room:
    free: int


@dataclass
class _HeldChunk:
    chunk: Chunk
    room: _Room
    loaded: tuple[ak.Array, Counter[str]] | None = None

    @property
    def entries(self) -> int:
        return self.chunk.entries

    def load_quietly(self) -> tuple[ak.Array, Counter[str]]:
        events, notes = self.loaded or self.chunk.load_quietly()
        if self.loaded is None and events.nbytes <= self.room.free:
            self.room.free -= events.nbytes
            self.loaded = events, notes
        return events, notes.copy()


@dataclass(frozen=True)
class _HeldSource:
    source: Stream
    room: _Room
    chunks: list[Chunk]

    def _chunks(self, executor: Executor | None) -> list[Chunk]:
        if not self.chunks:  # What other processes load does not come back to be held.
            own = self.source._chunks(executor)
            self.chunks.extend(own if executor else (_HeldChunk(c, self.room) for c in own))
        return self.chunks

    def _report(self, notes: Counter[str]) -> None:
        self.source._report(notes)

    def _description(self) -> dict[str, Any]:
        return self.source._description()
