"""The formats that can be read. A file's format is told by its content and not by its name."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from hepcluster.errors import InputError
from hepcluster.io.formats import lhe_files, parquet_files, root_files
from hepcluster.io.formats.containers import Container, File, Format, explaining

_GZIP = b"\x1f\x8b"
# Enough for the magic number of any format.
_FIRST_BYTES = 64
FORMATS = (
    root_files.FORMAT,
    parquet_files.FORMAT,
    lhe_files.FORMAT,
)
WRITERS = {writer.name: writer for format in FORMATS for writer in format.writers}


@dataclass(frozen=True)
class Stored:
    """A file whose format is known. It is small, and can be pickled."""

    file: File
    format: Format
    header: Any

    @contextmanager
    def open(self, tree: str | None) -> Iterator[Container]:
        with self.format.open(self.file, tree, self.header) as container:
            yield container


def identify(file: File) -> Stored:
    """Find a file's format and read its header, or refuse it."""
    with explaining(str(file), "read it"), file.open("rb") as stream:
        start = stream.read(_FIRST_BYTES)
    if not start:
        raise InputError(f"{file}: the file is empty (0 bytes). Copy or produce it again.")
    for format in FORMATS:
        if format.recognises(file, start):
            return Stored(file, format, format.scan(file) if format.scan else None)
    *others, last = (format.name for format in FORMATS)
    cure = "Unpack it first." if start.startswith(_GZIP) else "Convert it to one of these."
    if start.lstrip().lower().startswith((b"<!doctype html", b"<html")):
        cure = "It is a web page, perhaps one for logging in: use the address of the file itself."
    raise InputError(f"{file}: this is not a {', '.join(others)} or {last} file. {cure}")
