"""Files that a fit reads chunk by chunk, and the mixture of several samples."""

import copy
from collections import Counter
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, overload

import awkward as ak

from hepcluster._support.field_names import POLARISATION
from hepcluster._support.formatting import finite_or_none
from hepcluster._support.parallel import run_with_progress
from hepcluster._support.polarisation import Beams, spelled
from hepcluster.errors import InputError
from hepcluster.io.sample.chunks import Chunk, plan_chunks, report
from hepcluster.io.sample.paths import Paths, expand
from hepcluster.physics import combination
from hepcluster.physics.attach_options import Options
from hepcluster.physics.beams import Run, Targets, check_targets, runs_of, standing_for
from hepcluster.physics.event_fields import EventFields
from hepcluster.physics.parameters import DEFAULT_PARAMETERS, Parameters
from hepcluster.physics.renewal import ensure_coefficients
from hepcluster.physics.resolutions import DEFAULT_RESOLUTIONS, Resolutions


class _Seen(NamedTuple):
    """A run that occurs in a sample. Chunks report it among their notes."""

    sample: int
    run: Run


@dataclass(frozen=True)
class _Piece:
    """A chunk of the numbered `sample`, its `targets` of polarisation and `share` of a mixture."""

    chunk: Chunk
    attach: Options
    sample: int = 0
    targets: Targets = ()
    share: combination.Share | None = None

    @property
    def entries(self) -> int:
        return self.chunk.entries

    def summaries(self) -> list[combination.Summary]:
        events = self._load()[0]
        return [combination.summarise(events)] if len(events) else []

    def load_quietly(self) -> tuple[ak.Array, Counter[Any]]:
        events, notes = self._load()
        if not len(events):
            return events, notes
        if self.share:
            events = self.share(events)
        elif {"weight", *POLARISATION} <= set(events.fields):
            notes.update(_Seen(self.sample, run) for run, _ in runs_of(EventFields(events)))
        return ensure_coefficients(events, self.attach, lambda x: notes.update([x])), notes

    def _load(self) -> tuple[ak.Array, Counter[Any]]:
        events, notes = self.chunk.load_quietly()
        return standing_for(events, self.targets) if self.targets and len(events) else events, notes


class Source:
    """Files that `hc.fit` reads chunk by chunk, so that their size does not matter.

    Coefficients that the files hold are used if they were made with these options, and from the
    momenta that stand beside them. Otherwise they are computed again. Events of another process,
    with records of their own or with plain variables alone, are taken as they are.

    Args:
        paths: as for `hc.read`: the parts of one sample. Mix samples with `hc.combine`.
        chunk_size: the entries that are in memory at a time, in each worker.
        perfect, diagrams, parameters, resolutions, vertex, couplings: as for
            `hc.attach_coefficients`.
        options: those of `hc.read`, such as `polarisation`.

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
        resolutions: Resolutions | str = DEFAULT_RESOLUTIONS,
        vertex: str = "lep",
        couplings: str | Iterable[str] | None = None,
        **options: Any,
    ) -> None:
        attach = Options.checked(perfect, diagrams, parameters, resolutions, vertex, couplings)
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
                "attach_coefficients": attach.arguments(),
            }
        ]
        self._mixed = True

    def __repr__(self) -> str:
        entries = sum(piece.entries for sample in self._samples for piece in sample)
        return f"<Source: {entries:,} entries in {len(self._description()['files'])} files>"

    def _chunks(self, executor: Executor | None) -> list[_Piece]:
        pieces = [replace(p, sample=n) for n, sample in enumerate(self._samples) for p in sample]
        if not self._mixed or (len(self._samples) == 1 and not any(p.targets for p in pieces)):
            return pieces
        summaries: list[list[combination.Summary]] = [[] for _ in self._samples]
        tasks = (piece.summaries for piece in pieces)
        found = run_with_progress("Weighing the samples", tasks, len(pieces), executor)
        for piece, own in zip(pieces, found, strict=True):
            summaries[piece.sample] += own
        parameters = [origin["attach_coefficients"]["parameters"] for origin in self._origins]
        shares = combination.shares(summaries, parameters)
        return [replace(piece, share=shares[piece.sample]) for piece in pieces]

    def _report(self, notes: Counter[Any]) -> None:
        """Chunks are reweighted one by one, so two generators' beams would each give the whole."""
        generated: dict[tuple[int, int, Beams], Beams] = {}
        for sample, run in sorted(note for note in notes if isinstance(note, _Seen)):
            first = generated.setdefault((sample, run.energy, run.beams), run.generated)
            if first != run.generated:
                raise InputError(
                    f"{self._origins[sample]['files'][0]}: this source has events generated with "
                    f"the polarisations {spelled(first)} and {spelled(run.generated)}. Mix them "
                    f"with hc.combine(source, polarisation={spelled(run.beams)})."
                )
        report(Counter({note: n for note, n in notes.items() if not isinstance(note, _Seen)}))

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
def combine(*samples: Source, polarisation: Beams | Sequence[Beams] | None = ...) -> Source: ...
@overload
def combine(
    *samples: ak.Array,
    parameters: Parameters = ...,
    polarisation: Beams | Sequence[Beams] | None = ...,
) -> ak.Array: ...
def combine(
    *samples: Any,
    parameters: Parameters | None = None,
    polarisation: Beams | Sequence[Beams] | None = None,
) -> Any:
    """One signal sample from several, which may differ in couplings, diagrams, flavours and beams.

    Each sample's weights must add up to the whole cross section of the true leptons and energies
    that it holds. Where several cover the same, they share it, by how many effective events each
    has at an event's true kinematics. Parts of one sample are joined by `ak.concatenate` instead.

    Samples of any other process bring their own `weight_coefficients`, in the same couplings. Each
    holds that process's whole cross section at its energy, and may be generated at any point.

    Args:
        samples: all events, with or without coefficients, or all `hc.Source`.
        parameters: the electroweak inputs that events were generated with. A source has its own.
        polarisation: the beams (electron, positron) that the result is to stand for. A list of
            such pairs deals the events out among them. W pairs are reweighted, and refused if they
            do not cover those beams. Any other process, background too, needs one sample of each
            pure helicity. By default every sample keeps its polarisation, as it keeps its energy.
            Attach coefficients afterwards: those of other beams are removed.

    Examples:
        >>> import hepcluster as hc
        >>> import awkward as ak
        >>> signal = hc.read(hc.demo_files()["signal"])
        >>> first, second = signal[:1000], signal[1000:2000]
        >>> both = hc.combine(first, second)
        >>> len(both), round(float(ak.sum(both.weight) / ak.sum(first.weight)), 2)
        (2000, 1.0)
    """
    targets = () if polarisation is None else check_targets(polarisation)
    if not any(isinstance(sample, Source) for sample in samples):
        return combination.combine(samples, parameters or DEFAULT_PARAMETERS, targets)
    if parameters is not None or not all(isinstance(sample, Source) for sample in samples):
        raise InputError("Combine either events or sources, and give a source its own parameters.")
    whole = joined(samples, mixed=True)
    if targets:
        whole._samples = [[replace(p, targets=targets) for p in own] for own in whole._samples]
        whole._origins = [{**origin, "polarisation": targets} for origin in whole._origins]
    return whole
