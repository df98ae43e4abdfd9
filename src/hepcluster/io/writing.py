"""Events to files, in the default layout."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

import awkward as ak

from hepcluster._support.checks import require_known
from hepcluster._support.files import PathLike, atomic_write, check_output, origin_files
from hepcluster.errors import InputError
from hepcluster.io import schema
from hepcluster.io.formats.registry import WRITERS

# Events in a basket, cluster or row group: the least that a chunk has to decompress.
BASKET = 50_000
_DEFAULT = "ttree"
# What ROOT would take for a path, a type or a size in the name of a branch.
_SPECIAL = re.compile(r"[%./\\\[\]:;\s]", re.ASCII)


def write(events: ak.Array, path: PathLike, *, format: str | None = None) -> None:
    """Write events with all their fields, so that a plain `read` gives them back.

    The file appears only when it is complete, and never replaces one that the events were read
    from. A file that it replaces keeps its mode.

    Args:
        events: records whose fields are numbers, text, or records of these.
        path: the file to write.
        format: "ttree", "rntuple" or "parquet". The default is Parquet for a name that ends in
            .parquet, and otherwise a TTree. The tree is called `Events`.

    Examples:
        >>> import hepcluster as hc
        >>> events = hc.read(hc.demo_files()["data"])
        >>> hc.write(events[:10], "ten.root")
        >>> len(hc.read("ten.root"))
        10
    """
    write_chunks([events], path, format=format)


def write_chunks(
    chunks: Iterable[ak.Array],
    path: PathLike,
    *,
    format: str | None = None,
    inputs: Iterable[PathLike] = (),
) -> int:
    """Write a stream of events, one chunk in memory at a time, and return their number.

    `inputs` are files that must not be replaced, beside those that the chunks say they are from.
    """
    suffix = check_output(path).suffix.lower()
    by_suffix = (name for name, writer in WRITERS.items() if suffix in writer.suffixes)
    kind = require_known(str(format or next(by_suffix, _DEFAULT)).lower(), WRITERS, "format")
    if suffix in (".lhe", ".gz", ".csv", ".h5", ".hdf5"):
        raise InputError(f"{path}: events are written as ROOT or Parquet. End the name in .root.")
    with atomic_write(path, inputs) as partial, partial.open("w+b") as file:
        baskets = _baskets(chunks, path)
        if (first := next(baskets, None)) is None:
            raise InputError(f"{path}: there are no events to write.")
        return WRITERS[kind].write(file, first, filter(schema.size_of, chain([first], baskets)))


def _baskets(chunks: Iterable[ak.Array], path: PathLike) -> Iterator[schema.Columns]:
    """Columns under their stored names. An empty chunk still gives one basket, for the types."""
    types = None
    for events in chunks:
        try:
            columns = schema.flatten(events)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        check_output(path, origin_files(events.attrs))
        if schema.types_of(columns) != (types := types or schema.types_of(columns)):
            raise InputError(f"{path}: the chunks differ in their fields. Write them apart.")
        for start in range(0, max(len(events), 1), BASKET):
            yield {
                _SPECIAL.sub(lambda match: f"%{ord(match[0]):02X}", name): (
                    columns[name][start : start + BASKET]
                )
                for name in types
            }
