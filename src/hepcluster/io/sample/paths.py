"""File names, addresses and patterns to files."""

import glob
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeAlias

from hepcluster._support.files import PathLike, is_address
from hepcluster.errors import InputError
from hepcluster.io.formats.containers import File
from hepcluster.io.remote.files import RemoteFile, remote_files

Paths: TypeAlias = PathLike | File | Iterable[PathLike | File]


def expand(paths: Paths) -> list[File]:
    """The files that names, addresses and patterns stand for, in order; matches are sorted."""
    single = isinstance(paths, str | bytes | os.PathLike) or not isinstance(paths, Iterable)
    patterns: list[object] = [paths] if single else list(paths)  # type: ignore[arg-type]
    files = [file for pattern in patterns for file in _matches(pattern)]
    if not files:
        raise InputError("No file was given. Name at least one.")
    seen: dict[object, File] = {}
    for file in files:
        identity = file.address.identity if isinstance(file, RemoteFile) else file.resolve()
        if identity in seen:
            raise InputError(
                f"{file}: this file is given twice (also as {seen[identity]}), so its events "
                "would count twice. Name it once."
            )
        seen[identity] = file
    return list(files)


def _matches(pattern: object) -> Sequence[Path | RemoteFile]:
    if isinstance(pattern, RemoteFile):
        return [pattern]
    if not isinstance(pattern, str | os.PathLike):
        raise InputError(f"A file is given by its name, not by a {type(pattern).__name__}.")
    name = os.fspath(pattern)
    if is_address(name):
        return remote_files(name)
    name = os.path.expanduser(name)  # noqa: PTH111 (Path.expanduser raises on an unknown user)
    if os.path.isdir(name):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        raise InputError(f"{name}: this is a folder. Name its files, as in {Path(name, '*.root')}.")
    if os.path.isfile(name):  # noqa: PTH113
        return [Path(name)]
    matches = map(Path, sorted(glob.glob(name, recursive=True)))  # noqa: PTH207
    if files := [path for path in matches if path.is_file()]:
        return files
    if ".root:" in name:
        raise InputError(f"{name}: no such file. Give the name of a tree apart, with `tree`.")
    cause = "no file matches this pattern" if glob.has_magic(name) else "no such file"
    raise InputError(f"{name}: {cause}. Check the name, and the folder that you are in.")


def describe(files: Iterable[object]) -> str:
    """A sample's files, briefly, for a message."""
    first, *others = files
    return f"{first} and {len(others):,} more" if others else str(first)
