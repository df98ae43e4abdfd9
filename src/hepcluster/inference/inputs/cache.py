"""Reduced chunks on a temporary disk. A cache that fails costs time, and nothing else."""

import contextlib
import json
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from hepcluster._support.files import atomic_write
from hepcluster.errors import InputError
from hepcluster.inference.inputs.reduction import Block, Blocks, Key


def folder_for(owner: object) -> Path | None:
    """A new folder that lasts as long as `owner`, or None if none can be made."""
    try:
        folder = Path(tempfile.mkdtemp(prefix="hepcluster-"))
    except OSError:
        return None
    weakref.finalize(owner, shutil.rmtree, folder, ignore_errors=True)
    return folder


def store(blocks: Blocks, path: Path) -> None:
    """A line of JSON, the arrays' bytes, and a checksum of both."""
    parts = (own for block in blocks.values() for own in block)
    arrays: list[Any] = [np.ascontiguousarray(own, np.float64) for own in parts]
    # The labels of categories differ in their number of parts.
    keys = [(key.role, key.process, *key.category) for key in blocks]
    line = json.dumps([keys, [array.shape for array in arrays]]).encode() + b"\n"
    with (
        contextlib.suppress(InputError, OSError),
        atomic_write(path) as partial,
        partial.open("wb") as file,
    ):
        file.writelines([line, *arrays, _checksum(line, arrays)])


def restore(path: Path) -> Blocks | None:
    """None if the file is missing, forbidden or damaged."""
    # Damage can take any form, and reading the chunk again cures all.
    with contextlib.suppress(Exception), path.open("rb") as file:
        keys, shapes = json.loads(line := file.readline())
        arrays: list[Any] = [np.empty(shape) for shape in shapes]
        for array in arrays:
            file.readinto(array)
        if file.read() == _checksum(line, arrays):
            return {
                Key(key[0], tuple(key[2:]), key[1]): Block(*arrays[2 * number : 2 * number + 2])
                for number, key in enumerate(keys)
            }
    return None


def _checksum(line: bytes, arrays: list[Any]) -> bytes:
    state = xxhash.xxh3_64(line)
    for array in arrays:
        state.update(array)
    return state.digest()
