"""The little of XML that the format needs. Entities that a file defines are never expanded."""

import re
from collections.abc import Iterator

_OPENING = re.compile(rb"<!--|<!\[CDATA\[")
_ATTRIBUTE = re.compile(rb"""\s([\w:.-]++)\s*+=\s*+(?:"([^"]*+)"|'([^']*+)'|([^\s"'<>]++))""")
_ENTITY = re.compile(r"&(amp|lt|gt|quot|apos|#[0-9]{1,7}|#x[0-9a-fA-F]{1,6});")
_PREDEFINED = {"amp": "&", "lt": "<", "gt": ">", "quot": '"', "apos": "'"}
_NO_LETTER = re.compile(r"(?<=[\d.])(?=[+-]\d{3}$)")
# The rest of a tag after its name. Quoted values may hold a `>`.
ATTRIBUTES = rb"""(?=[\s/>])(?:[^<>"']|"[^"\r\n]*+"|'[^'\r\n]*+')*+>"""


def decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")


def _character(entity: re.Match[str]) -> str:
    name = entity[1]
    if name in _PREDEFINED:
        return _PREDEFINED[name]
    code = int(name[2:], 16) if name[1] == "x" else int(name[1:])
    return chr(code) if 0 < code < 0xD800 or 0xE000 <= code <= 0x10FFFF else entity[0]


def attributes(tag: bytes) -> dict[str, str]:
    return {
        name.decode().lower(): _ENTITY.sub(_character, decoded(b"".join(value))).strip()
        for name, *value in _ATTRIBUTE.findall(tag)
    }


def fortran_number(word: str) -> float:
    """A number as Python or Fortran writes it; stars, for one that did not fit, give NaN."""
    if set(word) == {"*"}:
        return float("nan")
    return float(_NO_LETTER.sub("e", word.lower().replace("d", "e")))


def without_comments(text: bytes, *, whole: bool) -> bytes:
    """The text with spaces for comments and CDATA.

    One that is not closed runs to the end, unless the text is `whole`: then it is none.
    """
    masked, at, never_closed = bytearray(text), 0, set()
    while opening := _OPENING.search(text, at):
        closing = b"-->" if opening[0] == b"<!--" else b"]]>"
        end = -1 if closing in never_closed else text.find(closing, opening.end())
        if end < 0 and whole:
            never_closed.add(closing)
            at = opening.end()
            continue
        at = len(text) if end < 0 else end + len(closing)
        masked[opening.start() : at] = b" " * (at - opening.start())
    return bytes(masked)


def elements(text: bytes, name: bytes) -> Iterator[tuple[re.Match[bytes], int]]:
    """Each closed element of this name: its opening tag, and where its content ends."""
    opening = None
    for tag in re.finditer(b"<(/?)" + name + ATTRIBUTES, text):
        if tag[1] and opening:
            yield opening, tag.start()
        elif tag[0].endswith(b"/>"):
            yield tag, tag.end()
        opening = None if tag[1] or tag[0].endswith(b"/>") else tag
