"""The command line: it parses, calls the library and prints."""

from hepcluster._support.garbage import collection_paused, own_the_process

__all__ = ["main"]


def main(arguments: list[str] | None = None) -> None:
    """Run the command line. It ends by raising `SystemExit`."""
    if arguments is None:
        own_the_process()
    with collection_paused():
        from hepcluster.cli.app import run

    run(arguments)
