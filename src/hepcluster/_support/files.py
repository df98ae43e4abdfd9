"""Writing files so that a failure or an interrupt leaves no half of one."""

import hashlib
import json
import os
import re
import secrets
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from hepcluster._support.field_names import FILES_ATTRIBUTE
from hepcluster.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

# One slash is enough, because `Path` turns two into one.
_SCHEME = r"\b(?:[a-z][a-z0-9+]+://|(?:x?roots?|https?):/)"
_ADDRESS = re.compile(rf"({_SCHEME})(\S*(?:(?<=Bearer) \S+)?)", re.IGNORECASE)


def is_address(path: object) -> bool:
    """Whether this names a file on a server."""
    return bool(_ADDRESS.match(str(path).lstrip()))


def without_secrets(text: str) -> str:
    """The text without the user, password, query and fragment of each address in it."""

    def public(address: re.Match[str]) -> str:
        rest = re.sub(r"^[^/?#]*:[^@]*@(?=[^@/]*/)|^[^/?#]*@", "", address[2])
        return address[1] + re.split("[?#]", rest)[0]

    return _ADDRESS.sub(public, text)


def origin_attrs(files: Iterable[Any]) -> dict[str, list[str]]:
    """The `attrs` of events that were read from these files.

    Of attributes with one name, `ak.concatenate` and its like keep only the first. So the files
    also stand under a name that is theirs alone.
    """
    names = [str(file.absolute()) for file in files]
    digest = hashlib.sha256(json.dumps(names).encode()).hexdigest()[:16]
    return {FILES_ATTRIBUTE: names, f"{FILES_ATTRIBUTE}_{digest}": names}


def origin_files(attrs: Mapping[str, Any]) -> list[str]:
    """All the files that events with these `attrs` came from."""
    keys = [key for key in reversed(list(attrs)) if str(key).startswith(FILES_ATTRIBUTE)]
    return list(dict.fromkeys(file for key in keys for file in attrs[key]))


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> Path:
    """Refuse an output that cannot be written, or that is one of `inputs`."""
    if is_address(path):
        shown = without_secrets(str(path).split()[0])
        raise InputError(f"{shown}: only local files are written. Write it here, and copy it.")
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"{target}: this is a folder. Give the name of a file to write.")
    if not target.parent.is_dir():
        raise InputError(f"{target}: the folder {target.parent} does not exist. Create it first.")
    if target.exists() and any(_is_same(target, used) for used in inputs):
        raise InputError(f"{target}: this file is also an input. Write to another name.")
    return target


def _is_same(target: Path, other: PathLike) -> bool:
    try:
        return target.samefile(Path(other).expanduser())
    except OSError:  # It is gone, or on a server.
        return False


@contextmanager
def atomic_write(path: PathLike, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` if the block succeeds.

    A file that is replaced keeps its mode and, where we may set them, its group and owner.
    """
    target = check_output(path, inputs).resolve()
    partial = target.with_name(f".partial-{secrets.token_hex(6)}{target.suffix}")
    try:
        old = target.stat() if target.exists() else None
        if old and not stat.S_ISREG(old.st_mode):
            raise InputError(f"{path}: this is a device or a pipe. Give the name of a file.")
        if old:  # The content of a private file is private while it is written, too.
            partial.touch(mode=0o600)
        yield partial
        if old:
            _take_permissions(partial, old)
        partial.replace(target)
    except OSError as error:
        raise InputError(
            f"{path}: cannot write it ({error.strerror or error}). Choose another place."
        ) from error
    finally:
        partial.unlink(missing_ok=True)


def _take_permissions(path: Path, old: os.stat_result) -> None:
    if hasattr(os, "chown"):
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(path, owner, group)
    with suppress(OSError):  # Some file systems have no modes.
        path.chmod(stat.S_IMODE(old.st_mode))


def json_text(content: Any, path: PathLike | None, inputs: Iterable[PathLike] = ()) -> str:
    """Return `content` as JSON, and write that to `path` if there is one."""
    text = json.dumps(content, indent=2, allow_nan=False) + "\n"
    if path is not None:
        with atomic_write(path, inputs) as partial:
            partial.write_text(text, encoding="utf-8")
    return text


def files_named_in(provenance: Any) -> list[str]:
    """The samples and layout files in a description of inputs, which no output may replace."""
    if isinstance(provenance, list):
        return [file for part in provenance for file in files_named_in(part)]
    if not isinstance(provenance, dict):
        return []
    own = [*files] if isinstance(files := provenance.get("files"), list) else []
    own += [layout] if isinstance(layout := provenance.get("layout"), str) else []
    return own + files_named_in(list(provenance.values()))
