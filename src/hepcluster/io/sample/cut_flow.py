"""How many events pass each step of reading."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hepcluster._support.frozen import FrozenMapping
from hepcluster._support.tables import ShownAsTables, Table
from hepcluster.io.sample.chunks import plan_chunks, report
from hepcluster.io.sample.paths import Paths, describe, expand

_CHUNK_SIZE = 500_000


@dataclass(frozen=True)
class CutFlow(ShownAsTables):
    """For each step, the `events` that have passed it and, in a simulation, the true `signal`."""

    sample: str
    events: Mapping[str, int]
    signal: Mapping[str, int] | None

    def _tables(self) -> Sequence[Table]:
        def share(part: int, whole: int) -> str:
            return f"{part / whole:.1%}" if whole else ""

        header, notes = ["step", "events", "of all"], []
        total = next(iter(self.events.values()))
        rows = [[step, f"{count:,}", share(count, total)] for step, count in self.events.items()]
        if self.signal is not None:
            header += ["true l nu q q'", "efficiency", "purity"]
            true = next(iter(self.signal.values()))
            for row, (step, count) in zip(rows, self.signal.items(), strict=True):
                row += [f"{count:,}", share(count, true), share(count, self.events[step])]
            notes.append(f"{total - true:,} events are not l nu q q' by their generator record.")
        return [Table(f"Cut flow of {self.sample}", header, rows, notes)]


def cut_flow(paths: Paths, **options: Any) -> CutFlow:
    """The cut flow of `read` with these options. Events are counted, not weighed."""
    files = expand(paths)
    events: Counter[str] = Counter()
    signal: Counter[str] = Counter()
    notes: Counter[str] = Counter()
    for chunk in plan_chunks(files, chunk_size=_CHUNK_SIZE, **options):
        loaded = chunk.load_columns()
        notes.update(loaded.notes)
        for step, (passed, true) in loaded.steps.items():
            events[step] += passed
            if true is not None:
                signal[step] += true
    report(notes)
    truth = FrozenMapping(signal) if signal else None
    return CutFlow(describe(files), FrozenMapping(events), truth)
