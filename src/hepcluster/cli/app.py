"""The commands, and how errors and warnings reach the terminal."""

import gc
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import hepcluster as hc
from hepcluster._support.files import without_secrets
from hepcluster._support.tables import printable
from hepcluster.cli import files, fitting, projection, studies
from hepcluster.cli.parsing import with_groups
from hepcluster.errors import HepclusterError, HepclusterWarning, InputError


@contextmanager
def _discreet_usage_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Their class depends on typer's version.
        if isinstance(message := getattr(error, "message", None), str):
            vars(error)["message"] = without_secrets(message)
        raise


class _Commands(TyperGroup):
    """Usage errors quote the arguments, and an address among these may hold a token."""

    def make_context(self, *arguments: Any, **options: Any) -> Any:
        with _discreet_usage_errors():
            return super().make_context(*arguments, **options)

    def invoke(self, ctx: Any) -> Any:
        with _discreet_usage_errors():
            return super().invoke(ctx)


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    *(fitting.demo, fitting.fit, projection.expected, fitting.combine),
    *(files.inspect, files.coefficients, files.simulate),
    *(studies.study, studies.paper),
):
    app.command()(with_groups(command))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"hepcluster {hc.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Fit triple gauge couplings, or any quadratic cross section, in multidimensional bins.

    The exit code is 0 on success, 1 when a fit is not valid, and 2 on bad input.
    """


def run(arguments: list[str] | None) -> None:
    """Without `arguments`, those of the process, which then ends."""
    # A batch system's request to stop then removes partial files, as Ctrl-C does.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", HepclusterWarning)
            warnings.showwarning = _show_warning
            app(arguments, prog_name="hepcluster")
    except HepclusterError as error:
        _complain("Error", error)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        signal.signal(signal.SIGTERM, before)
        # A process that ends here need not search all its objects for cycles.
        (gc.freeze if arguments is None else gc.unfreeze)()


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    _complain("Warning", message)


def _complain(kind: str, message: object) -> None:
    print(f"{kind}: {printable(without_secrets(str(message)))}", file=sys.stderr)
