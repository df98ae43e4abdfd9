"""Files on XRootD servers."""

from typing import Any

from hepcluster._support.checks import import_extra
from hepcluster.io.remote import protocol
from hepcluster.io.remote.address import Address
from hepcluster.io.remote.protocol import Connection, DropoutError, NotFoundError, RefusalError

# Left alone, the client tries to connect for 8 minutes, and then gives the server up for 30. These
# hold for the whole process; the user's XRD_ variables in the environment come before them.
_SETTINGS = {
    "ConnectionRetry": 1,
    "ConnectionWindow": protocol.TIMEOUT,
    "StreamErrorWindow": 0,
    "TimeoutResolution": 1,
}
# The client's errInvalidArgs, and its errLoginFailed and errAuthFailed.
_INVALID, _LOGIN_FAILED = 9, (203, 204)
# The server's kXR_NotFound, its kXR_NotAuthorized and kXR_AuthFailed, and its kXR_isDirectory.
_NOT_FOUND, _FORBIDDEN, _IS_FOLDER = 3011, (3010, 3030), 3016


class Xrootd:
    def __init__(self, address: Address) -> None:
        self.address = address

    @staticmethod
    def spelled(name: str) -> str:
        return name

    def _library(self) -> Any:
        library = import_extra("XRootD.client", "remote", f"{self.address}: reading over XRootD")
        for name, value in _SETTINGS.items():
            library.EnvPutInt(name, value)
        return library

    def answer(self, status: Any, content: Any) -> Any:
        """The content of a reply that is no error."""
        if status.ok:
            return content
        if status.errno == _NOT_FOUND:
            raise NotFoundError(protocol.NO_SUCH_FILE + self._hint())
        if status.errno in _FORBIDDEN or status.code in _LOGIN_FAILED:
            raise RefusalError(protocol.FORBIDDEN + self._hint())
        if status.errno == _IS_FOLDER:
            raise RefusalError("this is a folder. Name its files, as in *.root.")
        if status.code == _INVALID:
            raise RefusalError("this address is not valid.")
        raise DropoutError(self.address.scrubbed(status.message))

    def _hint(self) -> str:
        absolute = self.address.path.startswith("//")
        return "" if absolute else " An absolute path follows the host after two slashes."

    def connect(self) -> Connection:
        file = self._library().File()
        self.answer(*file.open(self.address.in_full(), timeout=protocol.TIMEOUT))
        return _OpenFile(self, file, self.answer(*file.stat(timeout=protocol.TIMEOUT)).size)

    def listing(self) -> dict[str, bool]:
        library, address = self._library(), self.address
        # The first slash only ends the host.
        folder = address.in_full().removeprefix(f"{address.server()}/")
        flags = library.flags.DirListFlags
        # Behind a redirector, each server may hold a part of the folder.
        status, found = library.FileSystem(address.server()).dirlist(
            folder, flags.STAT | flags.LOCATE | flags.MERGE, timeout=protocol.TIMEOUT
        )
        self.answer(status, found)
        if status.code:  # suPartial
            raise DropoutError("not all its servers list the folder")
        is_folder = library.flags.StatInfoFlags.IS_DIR
        return {x.name: bool(x.statinfo and x.statinfo.flags & is_folder) for x in found}


class _OpenFile:
    def __init__(self, client: Xrootd, file: Any, size: int) -> None:
        self.client, self.file, self.size = client, file, size

    def read(self, start: int, stop: int) -> bytes:
        reply = self.file.read(start, stop - start, timeout=protocol.TIMEOUT)
        return bytes(self.client.answer(*reply))

    def close(self) -> None:
        self.file.close(timeout=1)  # Nothing is lost if the server does not answer.
