"""Les Houches files as containers.

pylhe parses the events. It can neither start in the middle of a file nor tell a truncated one from
a short one, so one pass here first finds where each event lies and adds up the weights.
"""

import codecs
import gzip
import io
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, cast

import awkward as ak
import numpy as np

from hepcluster._support.checks import import_extra
from hepcluster.errors import InputError
from hepcluster.io.formats.containers import Branch, Container, explaining

KIND = "Les Houches"
GZIP = b"\x1f\x8b"
_BLOCK = 1 << 22
_MAX_EVENT_BYTES = 1 << 26
# Events from one known offset to the next.
_STRIDE = 1000
_INIT = re.compile(rb"<init(?:\s[^>]*)?>(.*?)</init\s*>", re.DOTALL)
_DECLARATIONS = re.compile(rb"<initrwgt[\s>].*?</initrwgt\s*>", re.DOTALL)
_WEIGHT_ID = re.compile(rb"<weight\s[^>]*?\bid\s*=\s*(['\"])(.*?)\1")
_EVENT = re.compile(rb"<event(?:\s[^>]*)?>\s*\S+\s+\S+\s+(\S+)")
_FORTRAN_EXPONENT = re.compile(rb"(?<=[\d.])[dD](?=[+-]\d)")
_PARTICLE = {"id": "int64", "status": "int64", **dict.fromkeys(("px", "py", "pz", "e"), "float64")}


@dataclass(frozen=True)
class LheIndex:
    """What one pass over a file finds. Cross sections are in pb."""

    beams: tuple[int, int]
    beam_energies: tuple[float, float]
    cross_section: float
    cross_section_error: float
    weight_names: tuple[str, ...]
    entries: int = 0
    sum_of_weights: float = 0.0
    # The offset of every `_STRIDE`th event, then that of the end of the last.
    offsets: tuple[int, ...] = ()


def _stream(path: str) -> IO[bytes]:
    with Path(path).open("rb") as file:
        zipped = file.read(2) == GZIP
    stream = cast(IO[bytes], gzip.open(path) if zipped else Path(path).open("rb"))  # noqa: SIM115
    try:
        if stream.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
            with stream:
                stream.seek(0)
                return io.BytesIO(stream.read().decode("utf-16").encode())
        stream.seek(0)
    except BaseException:
        stream.close()
        raise
    return stream


def is_lhe(path: str) -> bool:
    with explaining(path, "read it"), _stream(path) as stream:
        return b"<LesHouchesEvents" in stream.read(65_536)


def _number(text: bytes) -> float:
    return float(text.lower().replace(b"d", b"e"))


def _header(text: bytes, init: re.Match[bytes]) -> LheIndex:
    numbers = re.sub(rb"#[^\r\n]*", b"", init[1]).partition(b"<")[0].split()
    processes = np.reshape([_number(x) for x in numbers[10 : 10 + 4 * int(numbers[9])]], (-1, 4))
    declared = _DECLARATIONS.search(text, 0, init.start())
    names = _WEIGHT_ID.findall(declared[0]) if declared else []
    return LheIndex(
        beams=(int(numbers[0]), int(numbers[1])),
        beam_energies=(_number(numbers[2]), _number(numbers[3])),
        cross_section=float(processes[:, 0].sum()),
        cross_section_error=math.hypot(*processes[:, 1]),
        weight_names=tuple(dict.fromkeys(name.decode(errors="replace") for _, name in names)),
    )


def scan(path: str) -> LheIndex:
    """Pass over a file once, with bounded memory."""
    with explaining(path, "read it as a Les Houches file"), _stream(path) as stream:
        text = b""
        while not (b"</init" in text and (init := _last_init(text))):
            block = stream.read(_BLOCK)
            if not block or len(text) > _MAX_EVENT_BYTES:
                raise ValueError("it has no complete <init> block")
            text += block
        index = _header(text, init)
        base, text = init.end(), text[init.end() :]
        entries, sums, offsets = 0, [], []
        while True:
            if b"<LesHouchesEvents" in text:
                raise InputError(f"{path}: several files were joined into it. Give them apart.")
            end = text.rfind(b"</event>") + len(b"</event>") if b"</event>" in text else 0
            events = list(_EVENT.finditer(text, 0, end))
            offsets += [base + event.start() for event in events[-entries % _STRIDE :: _STRIDE]]
            sums.append(math.fsum(_number(event[1]) for event in events))
            entries, base, text = entries + len(events), base + end, text[end:]
            block = stream.read(_BLOCK)
            if not block or len(text) > _MAX_EVENT_BYTES:
                break
            text += block
    if b"</LesHouchesEvents" not in text or _EVENT.search(text):
        raise InputError(
            f"{path}: the file is truncated: it breaks off after {entries:,} events, without "
            "</LesHouchesEvents>. Copy or produce it again."
        )
    return replace(index, entries=entries, sum_of_weights=math.fsum(sums), offsets=(*offsets, base))


def _last_init(text: bytes) -> re.Match[bytes] | None:
    """The <init> block. Free text in a header may mention the tag, so the header is skipped."""
    header_end = text.find(b"</header>")
    return _INIT.search(text, max(header_end, 0)) or _INIT.search(text)


def _parse(path: str, index: LheIndex, text: bytes) -> list[Any]:
    pylhe = import_extra("pylhe", "lhe", f"{path}: reading a Les Houches file")
    declared = "".join(f'<weight id="{name}">.</weight>' for name in index.weight_names)
    events = re.sub(rb"</?eventgroup[^>]*>", b"", _FORTRAN_EXPONENT.sub(b"e", text))
    events = re.sub(rb"\n\s*\n", b"\n", events.replace(b"\r", b"\n"))
    # Headers are often not well-formed XML, so pylhe gets a plain one.
    document = (
        f'<LesHouchesEvents version="3.0"><header><initrwgt>{declared}</initrwgt></header>'
        "<init>\n0 0 0 0 0 0 0 0 3 1\n0 0 0 1\n</init>"
        f"{events.decode(errors='replace')}</LesHouchesEvents>"
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Parse Error")
        return list(pylhe.LHEFile.fromstring(document).events)


def _table(path: str, index: LheIndex, events: list[Any], first: int) -> ak.Array:
    for number, event in enumerate(events, first + 1):
        if len(event.particles) != event.eventinfo.nparticles:
            raise ValueError(f"event {number:,} has another number of particles than it declares")
        if absent := [name for name in index.weight_names if name not in event.weights]:
            raise InputError(
                f"{path}: event {number:,} lacks the weight {absent[0]!r}, which the header "
                "declares. Run the reweighting again, to its end."
            )
    particles = [particle for event in events for particle in event.particles]
    counts = np.array([len(event.particles) for event in events], np.int64)
    columns = {
        f"particles.{name}": ak.unflatten(
            np.array([getattr(particle, name) for particle in particles], kind), counts
        )
        for name, kind in _PARTICLE.items()
    }
    columns["weight"] = np.array([event.eventinfo.weight for event in events], np.float64)
    for name in index.weight_names:
        columns[f"weights.{name}"] = np.array([event.weights[name] for event in events], np.float64)
    return ak.zip(columns, depth_limit=1)


def _events(path: str, index: LheIndex, start: int, stop: int) -> ak.Array:
    tables = []
    with _stream(path) as stream:
        stream.seek(index.offsets[start // _STRIDE])
        for block in range(start // _STRIDE, -(-stop // _STRIDE)):
            text = stream.read(index.offsets[block + 1] - index.offsets[block])
            first = block * _STRIDE
            bounds = [*(event.start() for event in _EVENT.finditer(text)), len(text)]
            low, high = max(start - first, 0), min(stop - first, _STRIDE)
            events = _parse(path, index, text[bounds[low] : bounds[high]])
            tables.append(_table(path, index, events, first + low))
    return ak.concatenate(tables)


@contextmanager
def open_lhe(path: str, index: LheIndex, scale: float = 1.0) -> Iterator[Container]:
    """The particles and weights of a file. `scale` multiplies the reweighting weights."""
    weights = ["weight", *(f"weights.{name}" for name in index.weight_names)]
    branches = {
        f"particles.{name}": Branch(f"{kind}[]", "list", None, (f"particles.{name}",))
        for name, kind in _PARTICLE.items()
    }
    branches.update({name: Branch("float64", "number", None, (name,)) for name in weights})

    def read(_: None, start: int, stop: int) -> ak.Array:
        table = _events(path, index, start, stop)
        scaled = {name: table[name] * scale for name in weights[1:]}
        return ak.zip({**{name: table[name] for name in branches}, **scaled}, depth_limit=1)

    yield Container(path, KIND, index.entries, branches, read)
