"""Events to files, in the default layout."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO

import awkward as ak
import numpy as np
import uproot

from hepcluster._support.checks import import_extra, require_known
from hepcluster._support.files import PathLike, atomic_write, check_output, origin_files
from hepcluster.errors import InputError
from hepcluster.io import schema

# Events in a basket, cluster or row group: the least that a chunk has to decompress.
BASKET = 50_000
_PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")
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
    kind = format or ("parquet" if suffix in _PARQUET_SUFFIXES else "ttree")
    kind = require_known(str(kind).lower(), ("ttree", "rntuple", "parquet"), "format")
    if suffix in (".lhe", ".gz", ".csv", ".h5", ".hdf5"):
        raise InputError(f"{path}: events are written as ROOT or Parquet. End the name in .root.")
    with atomic_write(path, inputs) as partial, partial.open("w+b") as file:
        baskets = _baskets(chunks, path)
        if (first := next(baskets, None)) is None:
            raise InputError(f"{path}: there are no events to write.")
        if kind == "parquet":
            return _write_parquet(file, first, baskets)
        return _write_root(file, first, baskets, kind)


def _types(columns: schema.Columns) -> dict[str, object]:
    return {
        name: values.dtype if isinstance(values, np.ndarray) else "string"
        for name, values in columns.items()
    }


def _size(columns: schema.Columns) -> int:
    return len(next(iter(columns.values())))


def _baskets(chunks: Iterable[ak.Array], path: PathLike) -> Iterator[schema.Columns]:
    """Columns under their stored names. An empty chunk still gives one basket, for the types."""
    types = None
    for events in chunks:
        try:
            columns = schema.flatten(events)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        check_output(path, origin_files(events.attrs))
        if _types(columns) != (types := types or _types(columns)):
            raise InputError(f"{path}: the chunks differ in their fields. Write them apart.")
        for start in range(0, max(len(events), 1), BASKET):
            yield {
                _SPECIAL.sub(lambda match: f"%{ord(match[0]):02X}", name): (
                    columns[name][start : start + BASKET]
                )
                for name in types
            }


def _write_root(
    file: IO[bytes], first: schema.Columns, others: Iterator[schema.Columns], kind: str
) -> int:
    written = 0
    # Several times faster than uproot's default, zlib, in both directions. ROOT has it since 6.20.
    with uproot.recreate(file, compression=uproot.ZSTD(1)) as output:
        # Assigning to output["Events"] would leave the choice of the class to uproot.
        if kind == "ttree":
            tree = output.mktree(schema.TREE, _types(first), title=schema.signature(first))
        else:
            form = ak.Array(first).layout.form
            tree = output.mkrntuple(schema.TREE, form, description=schema.signature(first))
        for basket in filter(_size, chain([first], others)):
            tree.extend(basket)
            written += _size(basket)
    return written


def _write_parquet(file: IO[bytes], first: schema.Columns, others: Iterator[schema.Columns]) -> int:
    parquet = import_extra("pyarrow.parquet", "parquet", "Writing Parquet")
    written = 0
    layout = ak.to_arrow_table(ak.Array(first), extensionarray=False).schema
    signed = layout.with_metadata({schema.signature(first): ""})
    with parquet.ParquetWriter(file, signed, use_dictionary=False) as writer:
        for basket in filter(_size, chain([first], others)):
            writer.write_table(ak.to_arrow_table(ak.Array(basket), extensionarray=False))
            written += _size(basket)
    return written
