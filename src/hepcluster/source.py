"""Files that a fit reads chunk by chunk, and the mixture of several samples."""

import copy
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, overload

import awkward as ak

from hepcluster._support.formatting import finite_or_none
from hepcluster._support.parallel import run_with_progress
from hepcluster.errors import InputError
from hepcluster.io.sample.chunks import Chunk, plan_chunks, report
from hepcluster.io.sample.paths import Paths, expand
from hepcluster.physics import combination
from hepcluster.physics.attach import ensure_coefficients, settings_checksum
from hepcluster.physics.parameters import DEFAULT_PARAMETERS, Parameters
from hepcluster.physics.resolutions import DEFAULT_RESOLUTIONS, Resolutions


@dataclass(frozen=True)
class _Piece:
    """A chunk, and its `share` of a mixture if it is in one."""

    chunk: Chunk
    attach: dict[str, Any]
    share: combination.Share | None = None

    @property
    def entries(self) -> int:
        return self.chunk.entries

    def summaries(self) -> list[combination.Summary]:
        events = self.chunk.load_quietly()[0]
        return [combination.summarise(events)] if len(events) else []

    def load_quietly(self) -> tuple[ak.Array, Counter[str]]:
        events, notes = self.chunk.load_quietly()
        if len(events):
            events = self.share(events) if self.share else events
            events = ensure_coefficients(events, **self.attach, report=lambda x: notes.update([x]))
        return events, notes


class Source:
    """Files that `hc.fit` reads chunk by chunk, so that their size does not matter.

    Coefficients that the files hold are used if they were made with these options, and from the
    momenta that stand beside them. Otherwise they are computed again. Events of another process,
    with records of their own or with plain variables alone, are taken as they are.

    Args:
        paths: as for `hc.read`: the parts of one sample. Mix samples with `hc.combine`.
        chunk_size: the entries that are in memory at a time, in each worker.
        perfect, diagrams, parameters, resolutions: as for `hc.attach_coefficients`.
        options: those of `hc.read`.

    Examples:
        >>> import hepcluster as hc
        >>> files = hc.demo_files()
        >>> data, signal = (hc.Source(files[name], diagrams="cc03") for name in ("data", "signal"))
        >>> data
        <Source: 229 entries in 1 files>
        >>> hc.fit(data, signal, luminosity=50.23, couplings="lambda_gamma", method="grid").valid
        True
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
        self._origins: list[dict[str, Any]] = [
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
        numbered = [(n, piece) for n, sample in enumerate(self._samples) for piece in sample]
        if not self._mixed or len(self._samples) == 1:
            return [piece for _, piece in numbered]
        summaries: list[list[combination.Summary]] = [[] for _ in self._samples]
        tasks = (piece.summaries for _, piece in numbered)
        found = run_with_progress("Weighing the samples", tasks, len(numbered), executor)
        for (number, _), own in zip(numbered, found, strict=True):
            summaries[number] += own
        parameters = [origin["attach_coefficients"]["parameters"] for origin in self._origins]
        shares = combination.shares(summaries, parameters)
        return [replace(piece, share=shares[number]) for number, piece in numbered]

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

    Samples of any other process bring their own `weight_coefficients`, in the same couplings. Each
    holds that process's whole cross section at its energy, and may be generated at any point.

    Args:
        samples: all events, with or without coefficients, or all `hc.Source`.
        parameters: the electroweak inputs that events were generated with. A source has its own.

    Examples:
        >>> import hepcluster as hc
        >>> import awkward as ak
        >>> signal = hc.read(hc.demo_files()["signal"])
        >>> first, second = signal[:1000], signal[1000:2000]
        >>> both = hc.combine(first, second)
        >>> len(both), round(float(ak.sum(both.weight) / ak.sum(first.weight)), 2)
        (2000, 1.0)
    """
    if not any(isinstance(sample, Source) for sample in samples):
        return combination.combine(samples, parameters or DEFAULT_PARAMETERS)
    if parameters is not None or not all(isinstance(sample, Source) for sample in samples):
        raise InputError("Combine either events or sources, and give a source its own parameters.")
    return joined(samples, mixed=True)
