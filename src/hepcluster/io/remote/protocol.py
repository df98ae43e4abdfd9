"""What a protocol offers, and how often it is tried."""

import time
from collections.abc import Callable
from typing import Protocol, TypeVar

from hepcluster.errors import InputError
from hepcluster.io.remote.address import Address

# Seconds without an answer after which an attempt has failed.
TIMEOUT = 30
# Seconds between attempts: together long enough for a server to start again.
PAUSES = (0.5, 1.5, 4.0)
NO_SUCH_FILE = "no such file on the server. Check the address."
FORBIDDEN = "the server does not let you read it. Check the address, and your token or proxy."

Result = TypeVar("Result")


class DropoutError(Exception):
    """A failure that may pass. Its text holds no secret."""


class RefusalError(Exception):
    """An answer that will not change. Its text, the cause and the cure, holds no secret."""


class NotFoundError(RefusalError):
    """There is no such file or folder."""


class Connection(Protocol):
    """An open file."""

    size: int

    def read(self, start: int, stop: int) -> bytes:
        """At least the first of these bytes."""

    def close(self) -> None: ...


class Client(Protocol):
    """The way to one file or folder. It can be pickled."""

    def connect(self) -> Connection: ...

    def listing(self) -> dict[str, bool]:
        """For each name in this folder, whether it is a folder itself."""

    @staticmethod
    def spelled(name: str) -> str:
        """A name of a listing as it stands in an address."""


def with_retries(address: Address, attempt: Callable[[], Result]) -> Result:
    """The result of the first attempt that succeeds, or one error without a secret."""
    for pause in (0, *PAUSES):
        time.sleep(pause)
        try:
            return attempt()
        except RefusalError as error:
            cause = str(error)
            break
        except DropoutError as error:
            cause = (
                f"the server failed in {len(PAUSES) + 1} attempts ({error}). Check the address and "
                "the network, or try again later."
            )
    # Raised out here, it is chained to no library's error, which would quote the whole address.
    raise InputError(f"{address}: {cause}")
