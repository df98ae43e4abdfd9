"""A file on a server as a stream that can seek, and that never ends early."""

import io
import os
from typing import Any

from hepcluster.errors import InputError
from hepcluster.io.remote.address import Address
from hepcluster.io.remote.protocol import (
    Client,
    Connection,
    DropoutError,
    RefusalError,
    with_retries,
)

# In bytes. Less than the first is not worth a request; more than the second may time out.
_LEAST_REQUEST, _MOST_REQUEST = 1 << 12, 1 << 22
# The share of the bytes read without a jump that is fetched ahead. A reader that streams soon gets
# large blocks, and one that picks branches gets little that it did not ask for.
_READ_AHEAD = 0.25


class RemoteStream(io.BufferedIOBase):
    def __init__(self, address: Address, client: Client) -> None:
        self._address, self._client = address, client
        self._connection: Connection | None = None
        self._failure: InputError | None = None
        self._position = self._run_start = self._block_start = 0
        self._block = b""
        self._connection = with_retries(address, client.connect)
        self._size = self._connection.size

    def __repr__(self) -> str:
        return f"<stream of {self._address}>"

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origin = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}[whence]
        position = origin + int(offset)
        if position < 0:
            raise ValueError(f"negative position {position}")
        if position != self._position:
            self._position = self._run_start = position
        return position

    def read(self, size: int | None = -1) -> bytes:
        whole = size is None or size < 0
        stop = self._size if whole else min(self._position + int(size or 0), self._size)
        pieces = []
        while self._position < stop:
            if not 0 <= self._position - self._block_start < len(self._block):
                self._fetch(stop - self._position)
            piece = self._block[self._position - self._block_start : stop - self._block_start]
            pieces.append(piece)
            self._position += len(piece)
        return b"".join(pieces)

    def read1(self, size: int = -1) -> bytes:
        return self.read(size)

    def _fetch(self, wanted: int) -> None:
        if self._failure:
            raise self._failure
        start = self._position
        ahead = int(_READ_AHEAD * (start - self._run_start))
        stop = min(start + min(max(wanted, ahead, _LEAST_REQUEST), _MOST_REQUEST), self._size)
        try:
            self._block = with_retries(self._address, lambda: self._attempt(start, stop))
            self._block_start = start
        except InputError as error:
            self._failure = error
            raise

    def _attempt(self, start: int, stop: int) -> bytes:
        try:
            self._connection = self._connection or self._client.connect()
            if self._connection.size != self._size:
                raise RefusalError("the file changed while it was read. Start again.")
            if not (block := self._connection.read(start, stop)):
                raise DropoutError(f"it sends nothing after {start:,} of {self._size:,} bytes")
        except DropoutError:
            self._disconnect()
            raise
        return block

    def _disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.close()

    def close(self) -> None:
        self._disconnect()
        super().close()

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> None:
        failure = None if self.closed else self._failure
        self.close()
        # A reader may have taken the failure for a damaged branch, and gone on without that.
        if failure and error is not failure and isinstance(error, Exception | None):
            raise failure from None
