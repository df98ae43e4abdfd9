"""Printing, and the files that a result goes into."""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import hepcluster as hc
from hepcluster._support.files import atomic_write, check_output, files_named_in
from hepcluster._support.tables import ShownAsTables, printable
from hepcluster.cli.groups import Json
from hepcluster.errors import InputError

_PICTURES = (".pdf", ".png", ".svg", ".eps", ".jpg")


def show(thing: ShownAsTables | str) -> None:
    if isinstance(thing, str):
        print(printable(thing))
    elif sys.stdout.isatty():
        from rich.console import Console

        Console().print(thing)
    else:
        print(thing)


def check_outputs(paths: Iterable[Path | None], inputs: Sequence[Any]) -> None:
    """Refuse outputs before the work, not after it."""
    targets = [check_output(path, inputs).resolve() for path in paths if path is not None]
    if repeated := [path for path in targets if targets.count(path) > 1]:
        raise InputError(f"{repeated[0]}: two outputs have this name. Give each its own.")


def files_of(arguments: Iterable[Any]) -> list[str]:
    """The files of all sources among the arguments of a fit."""
    files = []
    for argument in arguments:
        if isinstance(argument, hc.Source):
            files += files_named_in(argument._description())
        elif isinstance(argument, hc.Shape):
            files += files_of([argument.up, argument.down])
        elif isinstance(argument, list):
            files += files_of(argument)
    return files


def save_contours(results: Sequence["hc.FitResult"], path: Path, title: str | None = None) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 5), layout="constrained")
    axes = hc.plot.contours(*results, ax=figure.subplots())
    if title:
        axes.set_title(title)
    with atomic_write(path) as partial:
        figure.savefig(partial, dpi=150)


@dataclass(frozen=True, kw_only=True)
class Outputs:
    json: Json = None
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="OUT.pdf", help="Draw the first two couplings' contours, or one's scan."
        ),
    ] = None
    save: Annotated[
        Path | None, typer.Option(metavar="OUT.npz", help="Store the result with its likelihood.")
    ] = None
    hs3: Annotated[
        Path | None, typer.Option(metavar="OUT.json", help="Export the binned model as HS3.")
    ] = None
    histograms: Annotated[
        Path | None,
        typer.Option(metavar="OUT.root", help="Write the bins' contents at the best fit."),
    ] = None

    def check(self, inputs: Sequence[Any]) -> None:
        check_outputs(vars(self).values(), inputs)
        if self.plot and self.plot.suffix.lower() not in _PICTURES:
            raise InputError(
                f"{self.plot}: end the picture's name in one of {', '.join(_PICTURES)}."
            )

    def deliver(self, result: "hc.FitResult") -> None:
        """Print and write a result. One that is not valid ends the program with code 1."""
        show(result)
        if self.json:
            result.to_json(self.json)
        if self.save:
            result.save(self.save)
        if not result.valid:
            if self.plot or self.hs3 or self.histograms:
                show("No plot or export is written for a fit that is not valid.")
            raise typer.Exit(1)
        if self.plot:
            save_contours([result], self.plot)
        if self.histograms:
            result.write_contents(self.histograms)
        if self.hs3:
            from hepcluster.inference.results.export.hs3 import LEFT_OUT

            result.to_hs3(self.hs3)
            show(f"Wrote {self.hs3}. {LEFT_OUT}")
