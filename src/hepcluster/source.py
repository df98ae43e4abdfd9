"""Files that a fit reads chunk by chunk, and the mixture of several samples."""

import copy
import operator
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, overload

import awkward as ak

from hepcluster._support.formatting import finite_or_none
from hepcluster._support.parallel import run_with_progress
from hepcluster.errors import InputError
from hepcluster.io.sample.chunks import Chunk, plan_chunks, report
from hepcluster.io.sample.paths import Paths, expand
from hepcluster.physics import mixture
from hepcluster.physics.attach import ensure_coefficients, settings_checksum
from hepcluster.physics.parameters import DEFAULT_PARAMETERS, Parameters
from hepcluster.physics.resolutions import DEFAULT_RESOLUTIONS, Resolutions


@dataclass(frozen=True)
class _Piece:
    """A chunk of sample number `sample`, which is mixed with others if there are `summaries`."""

    chunk: Chunk
    attach: dict[str, Any]
    sample: int = 0
    summaries: Sequence[mixture.Summary] = ()

    @property
    def entries(self) -> int:
        return self.chunk.entries

    def summary(self) -> mixture.Summary:
        events = self.chunk.load_quietly()[0]
        return mixture.summarise(events) if len(events) else mixture.Summary()

    def load_quietly(self) -> tuple[ak.Array, Counter[str]]:
        events, notes = self.chunk.load_quietly()
        if len(events):
            if self.summaries:
                events = mixture.share(
                    events, self.sample, self.summaries, self.attach["parameters"]
                )
            events = ensure_coefficients(events, **self.attach)
        return events, notes


class Source:
    """Files that `hc.fit` reads chunk by chunk, so that their size does not matter.

    Coefficients that the files hold are used if they were made with these options.

    Args:
        paths: as for `hc.read`: the parts of one sample. Mix samples with `hc.combine`.
        chunk_size: the entries that are in memory at a time, in each worker.
        perfect, diagrams, parameters, resolutions: as for `hc.attach_coefficients`.
        options: those of `hc.read`.
    """

    def __init__(
        self,
        paths: Paths,
        *,
        chunk_size: int = 100_000,
        perfect: bool = False,
        diagrams: str = "all",
        parameters: Parameters = DEFAULT_PARAMETERS,
        resolutions: Resolutions = DEFAULT_RESOLUTIONS,
        **options: Any,
    ) -> None:
        settings_checksum(perfect, diagrams, parameters, resolutions)
        attach = {
            "perfect": perfect,
            "diagrams": diagrams,
            "parameters": parameters,
            "resolutions": resolutions,
        }
        files = expand(paths)
        self._samples = [
            [_Piece(c, attach) for c in plan_chunks(files, chunk_size=chunk_size, **options)]
        ]
        self._origins = [
            {
                "files": [str(file.absolute()) for file in files],
                "read": {
                    name: value
                    for name, value in options.items()
                    if value is not None and name != "leave_out"
                },
                "attach_coefficients": attach,
            }
        ]
        self._mixed = True

    def __repr__(self) -> str:
        entries = sum(piece.entries for sample in self._samples for piece in sample)
        return f"<Source: {entries:,} entries in {len(self._description()['files'])} files>"

    def _chunks(self, executor: Executor | None) -> list[_Piece]:
        pieces = [replace(p, sample=n) for n, sample in enumerate(self._samples) for p in sample]
        if self._mixed and len(self._samples) > 1:
            parts: list[list[mixture.Summary]] = [[] for _ in self._samples]
            tasks = (piece.summary for piece in pieces)
            found = run_with_progress("Weighing the samples", tasks, len(pieces), executor)
            for piece, summary in zip(pieces, found, strict=True):
                parts[piece.sample].append(summary)
            summaries = [reduce(operator.add, part, mixture.Summary()) for part in parts]
            mixture.warn_of_shared_background(summaries)
            pieces = [replace(piece, summaries=summaries) for piece in pieces]
        return pieces

    def _report(self, notes: Counter[str]) -> None:
        report(notes)

    def _description(self) -> dict[str, Any]:
        files = [file for origin in self._origins for file in origin["files"]]
        whole = (
            self._origins[0]
            if len(self._origins) == 1
            else {"files": files, "samples": self._origins}
        )
        return dict(finite_or_none(whole))


def joined(sources: Sequence[Source], *, mixed: bool) -> Source:
    """Several sources as one. If `mixed` they share a cross section, and otherwise they add up."""
    whole = copy.copy(sources[0])
    whole._samples = [sample for source in sources for sample in source._samples]
    whole._origins = [origin for source in sources for origin in source._origins]
    whole._mixed = mixed
    files = Counter(whole._description()["files"])
    reads = [(file, repr(origin["read"])) for origin in whole._origins for file in origin["files"]]
    if len(set(reads)) < len(reads):
        raise InputError(f"{files.most_common(1)[0][0]}: this file is given twice. Give it once.")
    return whole


@overload
def combine(*samples: Source) -> Source: ...
@overload
def combine(*samples: ak.Array, parameters: Parameters = ...) -> ak.Array: ...
def combine(*samples: Any, parameters: Parameters | None = None) -> Any:
    """One signal sample from several, which may differ in couplings, diagrams, flavours and energy.

    Each sample's weights must add up to the whole cross section of the true leptons and energies
    that it holds. Where several cover the same, they share it, by how many effective events each
    has at an event's true kinematics. Parts of one sample are joined by `ak.concatenate` instead.

    Args:
        samples: all events, with or without coefficients, or all `hc.Source`.
        parameters: the electroweak inputs that events were generated with. A source has its own.
    """
    if not any(isinstance(sample, Source) for sample in samples):
        return mixture.combine(*samples, parameters=parameters or DEFAULT_PARAMETERS)
    if parameters is not None or not all(isinstance(sample, Source) for sample in samples):
        raise InputError("Combine either events or sources, and give a source its own parameters.")
    return joined(samples, mixed=True)
