"""Addresses and patterns to files on servers."""

import glob
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import IO, Literal, cast

from hepcluster._support.files import without_secrets
from hepcluster.errors import InputError
from hepcluster.io.remote.address import Address
from hepcluster.io.remote.http import Http
from hepcluster.io.remote.protocol import Client, NotFoundError, RefusalError, with_retries
from hepcluster.io.remote.stream import RemoteStream
from hepcluster.io.remote.xrootd import Xrootd

CLIENTS: dict[str, Callable[[Address], Client]] = {
    **dict.fromkeys(("root", "roots", "xroot", "xroots"), Xrootd),
    **dict.fromkeys(("http", "https"), Http),
}
# Links on a server can make a folder contain itself.
_MAX_DEPTH = 32


@dataclass(frozen=True)
class RemoteFile:
    """What the readers use of a `Path`. Neither its text nor its repr holds a secret."""

    address: Address
    client: Client = field(compare=False, repr=False)

    def __str__(self) -> str:
        return str(self.address)

    @property
    def name(self) -> str:
        return self.address.path.rpartition("/")[2]

    def absolute(self) -> "RemoteFile":
        return self

    def open(self, mode: Literal["rb"] = "rb") -> IO[bytes]:
        return cast(IO[bytes], RemoteStream(self.address, self.client))


def remote_files(text: str) -> list[RemoteFile]:
    """The file at an address, or the sorted matches of a pattern. Each gets the pattern's token."""
    scheme, slashes, _ = text.strip().lower().partition("://")
    if not slashes or scheme not in CLIENTS:
        cure = "Only root://, http:// and https:// addresses are read."
        if not slashes or not scheme.isalnum():
            cure = "Give an address as text, with :// after its protocol, and not as a Path."
        raise InputError(f"{without_secrets(text.split()[0])}: cannot read from there. {cure}")
    address = Address.parse(text)
    if ".root:" in address.path:
        raise InputError(f"{address}: give the name of a tree apart, with `tree`.")
    if address.path.endswith("/"):
        raise InputError(f"{address}: this is a folder. Name its files, as in *.root.")
    if not glob.has_magic(address.path) or ("*" not in address.path and _exists(address)):
        return [RemoteFile(address, _client(address))]
    steps = address.path.split("/")
    plain = next(number for number, step in enumerate(steps) if glob.has_magic(step))
    found = _matches(replace(address, path="/".join(steps[:plain]) + "/"), steps[plain:], 0)
    if not (matches := sorted(set(found), key=lambda match: match.path)):
        raise InputError(f"{address}: no file matches this pattern. Check the address.")
    return [RemoteFile(match, _client(match)) for match in matches]


def _client(address: Address) -> Client:
    return CLIENTS[address.scheme](address)


def _exists(address: Address) -> bool:
    def attempt() -> bool:
        try:
            _client(address).connect().close()
        except RefusalError:
            return False
        return True

    return "?" not in address.path and with_retries(address, attempt)


def _listing(folder: Address) -> dict[str, bool]:
    def attempt() -> dict[str, bool]:
        try:
            return _client(folder).listing()
        except NotFoundError:
            return {}

    return with_retries(folder, attempt)


def _matches(folder: Address, steps: list[str], depth: int) -> Iterator[Address]:
    """As in a shell: ** stands for any number of folders, and * passes over hidden names."""
    if depth > _MAX_DEPTH:
        raise InputError(f"{folder}: the folders lead in a circle. Use a pattern without **.")
    step, *rest = filter(None, steps)
    if step == "**":
        yield from _matches(folder, rest or ["*"], depth)
    client = _client(folder)
    for name, is_folder in _listing(folder).items():
        spelled = client.spelled(name)
        hidden = name.startswith(".") and not step.startswith(".")
        if hidden or not (fnmatchcase(name, step) or fnmatchcase(spelled, step)):
            continue
        if is_folder and (rest or step == "**"):
            below = replace(folder, path=f"{folder.path}{spelled}/")
            yield from _matches(below, steps if step == "**" else rest, depth + 1)
        elif not is_folder and not rest:
            yield replace(folder, path=folder.path + spelled)
