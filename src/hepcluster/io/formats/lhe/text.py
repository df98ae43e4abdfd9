"""The text of a file, piece by piece: unpacked if it is gzipped, and as UTF-8 if it is UTF-16."""

import codecs
import zlib
from collections.abc import Generator, Hashable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import IO, Any

from hepcluster.io.formats.containers import File

GZIP = b"\x1f\x8b"
# A piece of this size is still in the processor's cache when it is parsed.
PIECE = 1 << 20
_WITH_GZIP_HEADER = 16 + zlib.MAX_WBITS
# Each bookmark holds zlib's window, of 40 kB.
_MAX_BOOKMARKS = 64


@dataclass(frozen=True)
class _Bookmark:
    """A place in a gzipped file from which unpacking can go on."""

    unpacked: int
    packed: int
    inflater: Any


# A gzipped file can only be unpacked from its start. So that reading it chunk by chunk does not
# take quadratic time, each reading leaves its last few places here, under the key of the content.
_bookmarks: dict[Hashable, tuple[_Bookmark, ...]] = {}
# A chunk starts in the block of events in which the one before ended, a piece or two back.
_PLACES_KEPT = 3


def pieces(file: File, start: int = 0, key: Hashable = None) -> Generator[bytes, None, None]:
    """The text from the offset `start` on. `key` stands for the file's content, if it is known."""
    with file.open("rb") as stream:
        zipped = stream.read(2) == GZIP
        stream.seek(0)
        marks = [mark for mark in _bookmarks.get(key, ()) if mark.unpacked <= start]
        if zipped and marks:
            yield from _from(_unpacked(stream, marks[-1], key), start - marks[-1].unpacked)
            return
        origin = _Bookmark(0, 0, zlib.decompressobj(_WITH_GZIP_HEADER))
        raw = _unpacked(stream, origin, key) if zipped else _plain(stream)
        first = next(raw, b"")
        if first.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            _bookmarks.pop(key, None)  # They would count the bytes before decoding.
            stream.seek(0)
            raw = _unpacked(stream, origin, None) if zipped else _plain(stream)
            yield from _from(map(str.encode, codecs.iterdecode(raw, "utf-16")), start)
        elif zipped or start < len(first):
            yield from _from(chain([first], raw), start)
        else:
            stream.seek(start)
            yield from _plain(stream)


def _plain(stream: IO[bytes]) -> Iterator[bytes]:
    return iter(lambda: stream.read(PIECE), b"")


def _from(text: Iterator[bytes], start: int) -> Iterator[bytes]:
    for piece in text:
        if start < len(piece):
            yield piece[start:]
        start = max(start - len(piece), 0)


def _unpacked(stream: IO[bytes], mark: _Bookmark, key: Hashable) -> Iterator[bytes]:
    """Unpack one gzip member after the other. zlib checks the sum at the end of each."""
    stream.seek(mark.packed)
    inflater, unpacked, packed, pending = mark.inflater.copy(), mark.unpacked, mark.packed, b""
    recent: tuple[_Bookmark, ...] = (mark,)
    while True:
        if not pending:
            pending = stream.read(PIECE // 4)
            packed += len(pending)
        at_end = not pending
        if inflater.eof:
            if at_end:
                return
            if not (pending := pending.lstrip(b"\0")):  # Tapes pad a file with zeros.
                continue
            inflater = zlib.decompressobj(_WITH_GZIP_HEADER)
        piece = inflater.decompress(pending, PIECE)
        pending = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
        if at_end and not piece and not inflater.eof:
            raise EOFError("its gzip stream is truncated")
        if piece:
            unpacked += len(piece)
            if key is not None:
                here = _Bookmark(unpacked, packed - len(pending), inflater.copy())
                recent = (*recent[-_PLACES_KEPT:], here)
                if key not in _bookmarks and len(_bookmarks) * _PLACES_KEPT > _MAX_BOOKMARKS:
                    _bookmarks.clear()
                _bookmarks[key] = recent
            yield piece
