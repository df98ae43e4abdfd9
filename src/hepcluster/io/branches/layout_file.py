"""Layout files and other TOML, in any form in which an editor saves text."""

import codecs
import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hepcluster._support.checks import warn
from hepcluster._support.files import PathLike, is_address, without_secrets
from hepcluster.errors import InputError

_MAX_BYTES = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BOOLEAN = re.compile(r"^([^#\"'\n]*=[ \t]*)(true|false)\b", re.IGNORECASE | re.MULTILINE)


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    # A legacy code page does no harm in a comment, and in a name it gives "no such branch".
    text = unicodedata.normalize("NFC", data.decode(encoding, errors="replace"))
    text = text.replace("\ufeff", "").replace("\xa0", " ").rstrip("\x1a")
    return re.sub(r"\r+\n?", "\n", text)


def load_layout(path: PathLike) -> dict[str, Any]:
    """The options in a layout file, with their names in lower case."""
    if not isinstance(path, str | os.PathLike):
        raise InputError("`layout` is the name of a TOML file. Give a mapping as `branches`.")
    return load_toml(path, "layout file", 'tree = "Events"; `hepcluster inspect` prints one')


def load_toml(path: PathLike, kind: str, example: str) -> dict[str, Any]:
    """The content of a file of this `kind`, with its outermost keys in lower case."""
    if is_address(path):
        raise InputError(f"{without_secrets(str(path))}: this {kind} must be local. Copy it.")
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read this {kind} ({error.strerror}). Check the name."
        ) from error
    try:
        if len(data) > _MAX_BYTES:
            raise ValueError("it is larger than 1 MB")
        text = _BOOLEAN.sub(lambda match: match[1] + match[2].lower(), _decode(data))
        if not text.strip():
            warn(f"{path}: this {kind} is empty, so it sets no option.")
        return lower_keys(tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: this is not a valid {kind}: {str(error).rstrip('.')}. It is TOML, with "
            f"text in straight quotes, as in {example}."
        ) from error


def lower_keys(table: Mapping[Any, Any]) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        name = str(key).strip().lower().replace("-", "_")
        if name in lowered:
            raise InputError(f"{name!r} is given twice, in different spellings. Keep one.")
        lowered[name] = value
    return lowered
