"""The index of a Les Houches file."""

from pathlib import Path
from typing import Any

from hepcluster.io.formats.registry import identify


def lhe_index(path: Any) -> Any:
    """The index of a Les Houches file, None for a file of another format, or a refusal."""
    return identify(Path(path) if isinstance(path, str) else path).header
