"""Files on web servers, read by ranges of bytes (RFC 9110, section 14)."""

import html
import os
import re
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urljoin, urlsplit

from hepcluster._support.checks import import_extra
from hepcluster.io.remote import protocol
from hepcluster.io.remote.address import Address
from hepcluster.io.remote.protocol import Connection, DropoutError, NotFoundError, RefusalError

_WHOLE, _PARTIAL, _MULTI_STATUS, _BEYOND_THE_END = 200, 206, 207, 416
_MAY_PASS = (408, 425, 429, 500, 502, 503, 504)
_RANGE = re.compile(r"bytes (\d+)-(\d+)/(\d+)")
_BLOCK = 1 << 20
# The titles that Apache, nginx and Python give a folder. Other pages may show only a part of one.
_INDEX_TITLE = re.compile(r"<title>\s*(Index of|Directory listing for) ", re.IGNORECASE)
_LINK = re.compile(r"""<a\s[^>]*?href=["']([^"']*)""", re.IGNORECASE)
_DAV_RESPONSE = re.compile(r"<(?:\w+:)?response\b.*?</(?:\w+:)?response>", re.DOTALL)
_DAV_HREF = re.compile(r"<(?:\w+:)?href[^>]*>\s*([^<]*?)\s*<")
_DAV_FOLDER = re.compile(r"<(?:\w+:)?collection\b")


class Http:
    def __init__(self, address: Address) -> None:
        self.address = address
        # The whole file, if its server sends no ranges.
        self._copy: Path | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Http, (self.address,)  # The copy belongs to this process.

    @staticmethod
    def spelled(name: str) -> str:
        return quote(name)

    def session(self) -> Any:
        return import_extra("requests", "remote", f"{self.address}: reading over HTTP").Session()

    @contextmanager
    def request(self, session: Any, method: str = "GET", **headers: str) -> Iterator[Any]:
        """The response. Its ranges count stored bytes, so the server must not compress it."""
        import requests
        import urllib3

        headers["Accept-Encoding"] = "identity"
        try:
            with session.request(
                method,
                self.address.in_full(),
                headers=headers,
                stream=True,
                timeout=protocol.TIMEOUT,
            ) as response:
                yield response
        except requests.Timeout:
            raise DropoutError(f"no answer within {protocol.TIMEOUT} s") from None
        except requests.TooManyRedirects:
            raise RefusalError("the server redirects in a circle. Check the address.") from None
        except requests.RequestException as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                raise RefusalError(
                    "the server's certificate is not trusted. If you know its authority, name that "
                    "certificate in the environment variable REQUESTS_CA_BUNDLE."
                ) from None
            if isinstance(error, ValueError):
                raise RefusalError("this address, or where it leads, is not valid.") from None
            raise DropoutError("the connection failed") from None
        except urllib3.exceptions.HTTPError:
            raise DropoutError("the transfer broke off") from None
        except ValueError:  # Such as a password that cannot be encoded.
            raise RefusalError("this address, or where it leads, is not valid.") from None
        except OSError as error:
            cause = self.address.scrubbed(error.strerror or str(error))
            raise RefusalError(f"cannot fetch it ({cause}).") from None

    def connect(self) -> Connection:
        if self._copy is None:
            session = self.session()
            try:
                if (size := self._size(session)) is not None:
                    return _Ranges(self, session, size)
            except BaseException:
                session.close()
                raise
            session.close()
        assert self._copy is not None
        return _Copy(self._copy)

    def _size(self, session: Any) -> int | None:
        """The file's size, or None if it had to be copied."""
        with self.request(session, Range="bytes=0-0") as response:
            if response.status_code == _BEYOND_THE_END:
                return 0
            if response.status_code != _WHOLE:
                return _received_range(response, 0)[1]
            handle, name = tempfile.mkstemp(prefix="hepcluster-")
            remove = weakref.finalize(self, Path(name).unlink, missing_ok=True)
            try:
                with os.fdopen(handle, "wb") as copy:
                    copy.writelines(_body(response))
            except BaseException:
                remove()
                raise
            self._copy = Path(name)
            return None

    def listing(self) -> dict[str, bool]:
        """By WebDAV (RFC 4918), or else from the server's own index page."""
        with self.session() as session:
            with self.request(session, "PROPFIND", Depth="1") as response:
                if response.status_code == _MULTI_STATUS:
                    links = {
                        href[1]: bool(_DAV_FOLDER.search(entry))
                        for entry in _DAV_RESPONSE.findall(
                            response.content.decode(errors="replace")
                        )
                        if (href := _DAV_HREF.search(entry))
                    }
                    return _children(response.url, links)
                if response.status_code in _MAY_PASS:
                    raise _failure(response)
            with self.request(session) as response:
                if response.status_code in (401, *_MAY_PASS):
                    raise _failure(response)
                page = response.content.decode(errors="replace")
                if response.status_code == _WHOLE and _INDEX_TITLE.search(page):
                    if "</html>" not in page.lower():
                        raise DropoutError("the list of the folder broke off")
                    return _children(response.url, dict.fromkeys(_LINK.findall(page), False))
        raise RefusalError(
            "the server does not list this folder, so a pattern cannot be matched. Check the "
            "address, or name each file."
        )


def _children(folder: str, links: dict[str, bool]) -> dict[str, bool]:
    """Those of the links that lead directly into the folder."""
    here, children = urlsplit(folder), {}
    for link, is_folder in links.items():
        target = urlsplit(urljoin(folder, html.unescape(link)))
        *parent, name = _steps(target.path) or [""]
        if name and parent == _steps(here.path) and target.hostname == here.hostname:
            children[name] = is_folder or target.path.endswith("/")
    return children


def _steps(path: str) -> list[str]:
    return [unquote(step) for step in path.split("/") if step]


def _failure(response: Any) -> Exception:
    status = response.status_code
    if status in _MAY_PASS:
        return DropoutError(f"HTTP status {status}")
    if status in (404, 410):
        return NotFoundError(protocol.NO_SUCH_FILE)
    if status in (401, 403):
        return RefusalError(protocol.FORBIDDEN)
    return RefusalError(f"the server answers with HTTP status {status}. Check the address.")


def _body(response: Any) -> Iterator[bytes]:
    received = 0
    for block in response.raw.stream(_BLOCK, decode_content=False):
        received += len(block)
        yield block
    promised = response.headers.get("Content-Length", "")
    if promised.isdigit() and received != int(promised):
        raise DropoutError("the transfer broke off")


def _received_range(response: Any, start: int) -> tuple[bytes, int]:
    """The bytes from `start` on, and the size of the whole file."""
    if response.status_code == _WHOLE:
        raise DropoutError("it stopped sending ranges")
    if response.status_code != _PARTIAL:
        raise _failure(response)
    stated = _RANGE.fullmatch(response.headers.get("Content-Range", "").strip())
    if not stated or int(stated[1]) != start:
        raise DropoutError("it sends other bytes than were asked for")
    content = b"".join(_body(response))
    if len(content) != int(stated[2]) - start + 1:
        raise DropoutError("the transfer broke off")
    return content, int(stated[3])


class _Ranges:
    def __init__(self, client: Http, session: Any, size: int) -> None:
        self.client, self.session, self.size = client, session, size

    def read(self, start: int, stop: int) -> bytes:
        with self.client.request(self.session, Range=f"bytes={start}-{stop - 1}") as response:
            beyond = response.status_code == _BEYOND_THE_END
            content, size = (b"", None) if beyond else _received_range(response, start)
        if size != self.size:
            raise RefusalError("the file changed while it was read. Start again.")
        return content

    def close(self) -> None:
        self.session.close()


class _Copy:
    def __init__(self, path: Path) -> None:
        self.size, self.file = path.stat().st_size, path.open("rb")

    def read(self, start: int, stop: int) -> bytes:
        self.file.seek(start)
        return self.file.read(stop - start)

    def close(self) -> None:
        self.file.close()
