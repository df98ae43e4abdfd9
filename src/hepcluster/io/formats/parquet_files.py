"""Parquet files as containers."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import IO, Any

import awkward as ak

from hepcluster._support.checks import import_extra
from hepcluster.io.formats.containers import (
    Container,
    File,
    Format,
    Writer,
    explaining,
    leaves,
    unescaped,
)
from hepcluster.io.schema import Columns, is_signed, signature, size_of

_BATCH = 65_536


def _is_parquet(file: File, start: bytes) -> bool:
    return start.startswith(b"PAR1")


@contextmanager
def _open(source: File, tree: str | None, header: None) -> Iterator[Container]:
    path = str(source)
    parquet = import_extra("pyarrow.parquet", "parquet", f"{path}: reading Parquet")
    with ExitStack() as stack:
        with explaining(path, "open it as a Parquet file"):
            file = parquet.ParquetFile(stack.enter_context(source.open("rb")))
            empty = file.schema_arrow.empty_table()
            branches = dict(
                leaf
                for name in empty.column_names
                for leaf in leaves(name, _awkward(empty[name].combine_chunks()).layout.form, name)
            )
            marks = file.schema_arrow.metadata or {}
            ours = any(is_signed(mark.decode(errors="replace"), path) for mark in marks)
        branches = unescaped(branches) if ours else branches
        rows = file.metadata.num_rows
        yield Container(path, "Parquet", rows, branches, partial(_read, file), written_by_us=ours)


def _awkward(column: Any) -> ak.Array:
    # A categorical column of pandas is stored as indices into a dictionary.
    return ak.from_arrow(getattr(column, "dictionary_decode", lambda: column)())


def _read(file: Any, name: str, start: int, stop: int) -> ak.Array:
    pieces, first = [], 0
    for group in range(file.num_row_groups):
        end = first + file.metadata.row_group(group).num_rows
        if first < stop and start < end:
            # A row group may be far larger than the range, so it is passed over in batches.
            for batch in file.iter_batches(_BATCH, [group], [name], use_threads=False):
                low, high = max(start - first, 0), min(stop - first, len(batch))
                if low < high:
                    pieces.append(_awkward(batch[name][low:high]))
                first += len(batch)
                if first >= stop:
                    break
        first = end
    return ak.concatenate(pieces) if len(pieces) > 1 else pieces[0]


def _write(file: IO[bytes], first: Columns, baskets: Iterator[Columns]) -> int:
    parquet = import_extra("pyarrow.parquet", "parquet", "Writing Parquet")
    written = 0
    layout = ak.to_arrow_table(ak.Array(first), extensionarray=False).schema
    signed = layout.with_metadata({signature(first): ""})
    with parquet.ParquetWriter(file, signed, use_dictionary=False) as writer:
        for basket in baskets:
            writer.write_table(ak.to_arrow_table(ak.Array(basket), extensionarray=False))
            written += size_of(basket)
    return written


_WRITER = Writer("parquet", _write, (".parquet", ".parq", ".pq"))
FORMAT = Format("Parquet", _is_parquet, _open, writers=(_WRITER,))
