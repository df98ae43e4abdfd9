"""The commands that look into files and make them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import hepcluster as hc
from hepcluster._support.checks import warn
from hepcluster._support.files import atomic_write
from hepcluster._support.parallel import run_with_progress
from hepcluster.cli import parsing
from hepcluster.cli.groups import At, Diagrams, Physics, Polarisation, Reading, Vertex
from hepcluster.cli.output import check_outputs, files_of, show

Output = Annotated[Path, Argument(metavar="OUT", help="A .root or .parquet file to write.")]


def inspect(
    file: Annotated[str, Argument(help="A ROOT, Parquet or Les Houches file, or its address.")],
    reading: Reading,
    save_layout: Annotated[
        Path | None, Option(metavar="OUT.toml", help="Write the layout file to start from.")
    ] = None,
) -> None:
    """Show what is in a file, which layout matches, and what is missing."""
    found = hc.inspect(file, **reading.options())
    show(found)
    if save_layout:
        inputs = filter(None, [found.path, reading.layout, reading.weight_points])
        with atomic_write(save_layout, inputs) as partial:
            partial.write_text(found.layout_text, encoding="utf-8")


def coefficients(
    source: Annotated[str, Argument(metavar="IN", help="A file, or a quoted glob.")],
    output: Output,
    physics: Physics,
    reading: Reading,
) -> None:
    """Write the same events with their coefficient fields, so that fits need not compute them."""
    from hepcluster.io.writing import write_chunks

    files = physics.source([source], reading)
    check_outputs([output], [*files_of([files]), *reading.own_files()])

    def chunks() -> Iterator[Any]:
        pieces, notes = files._chunks(None), Counter[str]()
        tasks = (piece.load_quietly for piece in pieces)
        for events, own in run_with_progress("Computing coefficients", tasks, len(pieces), None):
            notes.update(own)
            if len(events):
                yield events
        files._report(notes)

    show(f"Wrote {write_chunks(chunks(), output):,} events to {output}")


@dataclass(frozen=True, kw_only=True)
class Signal:
    """The options of `simulate` that the background does not have."""

    at: At = None
    channels: Annotated[str, Option(help="The leptons, each with both charges.")] = "e,mu,tau"
    detector: Annotated[str, Option(help="delphi or ild (both parametrised), or perfect.")] = (
        "delphi"
    )
    isr: Annotated[bool, Option(help="Initial-state radiation.")] = True
    diagrams: Diagrams = "all"
    max_cos_electron: Annotated[float, Option(help="The cut on electrons' |cos theta|.")] = 0.95
    vertex: Vertex = None

    def options(self) -> dict[str, Any]:
        """As arguments of `hc.simulate`."""
        return vars(self) | {
            "at": parsing.numbers(self.at, "--at"),
            "channels": parsing.listed([self.channels]),
            "vertex": self.vertex or "lep",
        }


def simulate(
    output: Output,
    events: Annotated[int, Option(help="How many to generate. The detector keeps fewer.")],
    sqrt_s: Annotated[float, Option(help="From 161 to 3000 GeV.")] = 183.0,
    *,
    signal: Signal,
    polarisation: Polarisation = None,
    background: Annotated[
        bool, Option("--background", help="Make the parametrised background instead.")
    ] = False,
    seed: Annotated[int | None, Option(help="The default is a new one, which is printed.")] = None,
) -> None:
    """Generate e+ e- -> l nu q q' events and pass them through a detector."""
    check_outputs([output], [])
    beams = parsing.beams(polarisation or "0,0", "--polarisation")
    if not background:
        options = signal.options()
        made = hc.simulate(events, sqrt_s=sqrt_s, seed=seed, polarisation=beams, **options)
        size, error = made.attrs["cross_section"], made.attrs["cross_section_error"]
        cut = f", with electrons at |cos theta| < {signal.max_cos_electron:g}"
        show(f"Cross section: {size:.5g} +- {error:.2g} pb{cut * ('e' in options['channels'])}")
    else:
        if (idle := parsing.flags_given(signal)) == ["max_cos_electron"]:  # Releases accept it.
            warn("--max-cos-electron has no effect on the background.")
        elif idle:
            raise hc.InputError(
                "--background takes only --events, --sqrt-s, --polarisation and --seed."
            )
        made = hc.simulate_background(events, sqrt_s=sqrt_s, seed=seed, polarisation=beams)
    hc.write(made, output)
    show(f"Wrote {len(made):,} events to {output} (seed {made.attrs['seed']})")
