"""An address, in the part that may be shown and the parts that may be secret."""

import hashlib
import posixpath
import re
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from hepcluster.errors import InputError

# Parameters that say who may read a file, and not which file it is.
_CREDENTIAL = re.compile(
    r"token|auth|sig|secret|api.?key|access|credential|expires|pass|policy|bearer|jwt|"
    r"^x-amz|^x-goog|^key-pair|^xrd",
    re.IGNORECASE,
)
# In XRootD a query follows the whole name, so a ? inside the name is a wildcard.
_WHOLE_NAME = re.compile(r"([^=&]*?\.(?:root|parquet|lhe|gz))(?:\?(.*))?", re.DOTALL)


@dataclass(frozen=True)
class Address:
    scheme: str
    # With its port.
    host: str
    path: str
    login: str = field(default="", repr=False)
    query: str = field(default="", repr=False)

    @classmethod
    def parse(cls, text: str) -> "Address":
        scheme, _, rest = text.strip().partition("://")
        scheme = scheme.lower()
        authority = re.split("[/?#]", rest)[0]
        login, _, host = authority.rpartition("@")
        if not _is_host(host):
            # What stands in the place of the host may be a part of a password.
            raise InputError(
                f"This {scheme}:// address has no valid host and port. In a password, write / as "
                "%2F, ? as %3F and # as %23."
            )
        rest = rest.removeprefix(authority).partition("#")[0]
        if "root" in scheme and (whole := _WHOLE_NAME.fullmatch(rest)):
            return cls(scheme, host.lower(), whole[1], login, whole[2] or "")
        path, _, query = rest.partition("?")
        return cls(scheme, host.lower(), path, login, query)

    def __str__(self) -> str:
        """Without login and query. A query that may choose the file leaves a short digest."""
        keys = [(part.partition("=")[0], part) for part in self.query.split("&") if "=" in part]
        choosing = sorted(part for key, part in keys if not _CREDENTIAL.search(key))
        digest = hashlib.sha256("&".join(choosing).encode()).hexdigest()[:8]
        mark = f"?[{digest}]" if choosing and self.scheme.startswith("http") else ""
        return f"{self.scheme}://{self.host}{self.path}{mark}"

    @property
    def identity(self) -> str:
        """The same for two spellings of one file, whatever their tokens."""
        path = posixpath.normpath("/" + unquote(self.path).lstrip("/"))
        mark = str(self).removeprefix(f"{self.scheme}://{self.host}{self.path}")
        return f"{re.sub(':(80|443|1094)$', '', self.host)}{path}{mark}"

    def server(self) -> str:
        """For the server's eyes only, like `in_full`."""
        return f"{self.scheme}://{self.login}{'@' if self.login else ''}{self.host}"

    def in_full(self) -> str:
        return f"{self.server()}{self.path}{'?' if self.query else ''}{self.query}"

    def scrubbed(self, text: str) -> str:
        """A message of the server or a library, without this address's secrets or any query."""
        values = [part.partition("=")[2] or part for part in self.query.split("&")]
        secrets = {*values, *self.login.split(":", 1)}
        secrets |= {word for secret in secrets for word in unquote(secret).split()}
        text = re.sub(r"\?\S*", "", text)
        for secret in sorted(filter(None, secrets), key=len, reverse=True):
            text = text.replace(secret, "...")
        return " ".join(text.split())


def _is_host(text: str) -> bool:
    try:
        parts = urlsplit(f"//{text}")
        return bool(parts.hostname) and parts.port != 0 and not re.search(r"\s", text)
    except ValueError:
        return False
