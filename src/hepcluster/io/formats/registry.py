"""Opening a file of any kind, which is told by its content and not by its name."""

from contextlib import AbstractContextManager
from pathlib import Path

from hepcluster.errors import InputError
from hepcluster.io.formats.containers import Container, explaining
from hepcluster.io.formats.lhe_files import GZIP, LheIndex, is_lhe, open_lhe, scan
from hepcluster.io.formats.parquet_files import open_parquet
from hepcluster.io.formats.root_files import open_root


def _magic(path: str) -> bytes:
    with explaining(path, "read it"), Path(path).open("rb") as file:
        return file.read(4)


def lhe_index(path: str) -> LheIndex | None:
    """The index of a Les Houches file, None for a ROOT or Parquet file, or a refusal."""
    magic = _magic(path)
    if magic in (b"root", b"PAR1"):
        return None
    if not magic:
        raise InputError(f"{path}: the file is empty (0 bytes). Copy or produce it again.")
    if is_lhe(path):
        return scan(path)
    cure = "Unpack it first." if magic.startswith(GZIP) else "Convert it to one of these."
    raise InputError(f"{path}: this is not a ROOT, Parquet or Les Houches file. {cure}")


def open_file(
    path: str, tree: str | None, index: LheIndex | None, scale: float = 1.0
) -> AbstractContextManager[Container]:
    if index is not None:
        return open_lhe(path, index, scale)
    return open_parquet(path) if _magic(path) == b"PAR1" else open_root(path, tree)
