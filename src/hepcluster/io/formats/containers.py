"""What every kind of file offers: named branches that are read by ranges of entries."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import IO, Any, Literal, Protocol
from urllib.parse import unquote

import awkward as ak

from hepcluster.errors import InputError
from hepcluster.io.schema import Columns

Shape = Literal["number", "text", "list", "other"]
# The kind and the number of entries of each tree.
Trees = dict[str, tuple[str, int]]


class File(Protocol):
    """A `Path`, or a file on a server. As text it is safe to show and to store."""

    @property
    def name(self) -> str: ...

    def absolute(self) -> "File": ...

    def open(self, mode: Literal["rb"], /) -> IO[bytes]:
        """A stream that can seek."""


@dataclass(frozen=True)
class Branch:
    """One leaf of a file. Members of records are leaves of their own, with dotted names."""

    type: str
    shape: Shape
    # What the file can read as a unit, and the members that lead from it to this leaf.
    parent: Any
    members: tuple[str, ...] = ()
    is_counter: bool = False


@dataclass(frozen=True)
class Container:
    """An open tree or table. `read(parent, start, stop)` gives a range of one branch's parent."""

    path: str
    kind: str
    entries: int
    branches: dict[str, Branch]
    read: Callable[[Any, int, int], ak.Array]
    tree: str | None = None
    written_by_us: bool = False
    # Looks at all the trees of the file, of which there may be hundreds.
    survey: Callable[[], Trees] = dict
    # What the format's `scan` found.
    header: Any = None
    # What `inspect` says about the file as a whole.
    summary: tuple[str, ...] = ()
    # Branches that the format defines as weights in the unit of the event's own weight.
    other_weights: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Writer:
    # Its name as the `format` of `write`.
    name: str
    # Takes the file, columns that show the types, and the baskets; gives the number of events.
    write: Callable[[IO[bytes], Columns, Iterator[Columns]], int]
    # The ends of the names for which it is the default.
    suffixes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Format:
    """A kind of file. Its functions are sent to workers, so they must be a module's own."""

    name: str
    # Takes the file and its first bytes.
    recognises: Callable[[File, bytes], bool]
    # Takes the file, the name of a tree and the header.
    open: Callable[[File, str | None, Any], AbstractContextManager[Container]]
    # Gives a header: what is too costly to find again whenever the file is opened.
    scan: Callable[[Any], Any] | None = None
    writers: tuple[Writer, ...] = ()


class TreeChoiceError(InputError):
    """The file does not say which tree to read. `trees` has the kind and entries of each."""

    def __init__(self, message: str, trees: Trees | None = None) -> None:
        super().__init__(message)
        self.trees = trees or {}


def leaves(name: str, form: Any, parent: Any) -> Iterator[tuple[str, Branch]]:
    """The leaves under an awkward form."""

    def walk(form: Any, members: tuple[str, ...], depth: int) -> Iterator[tuple[str, Branch]]:
        shape: Shape = "other"
        if form.parameter("__array__") == "string":
            kind, shape = "text", "other" if depth else "text"
        elif form.is_record:
            for member, content in zip(form.fields, form.contents, strict=True):
                yield from walk(content, (*members, member), depth)
            return
        elif form.is_numpy:
            kind, depth = form.primitive, depth + len(form.inner_shape)
            if depth < 2 and kind.startswith(("bool", "int", "uint", "float")):
                shape = "list" if depth else "number"
        elif hasattr(form, "content"):
            yield from walk(form.content, members, depth + form.is_list)
            return
        else:
            kind = "mixed"
        yield ".".join((name, *members)), Branch(kind + "[]" * depth, shape, parent, members)

    return walk(form, (), 0)


def unescaped(branches: dict[str, Branch]) -> dict[str, Branch]:
    """Undo the escapes with which `write` stores names that ROOT would misread."""
    return {unquote(name): branch for name, branch in branches.items()}


@contextmanager
def explaining(path: str, action: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one message that names the file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PermissionError as error:
        raise InputError(f"{path}: you may not read this file. Check its permissions.") from error
    except Exception as error:
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        cure = "The file may be truncated or damaged: copy or produce it again."
        if "unsupported compression" in cause.lower() or "b'CS'" in cause:
            cause = "it uses ROOT's oldest compression, CS"
            cure = "Rewrite it with ROOT, as in `hadd -f101 new.root old.root`."
        raise InputError(f"{path}: cannot {action} ({cause}). {cure}") from error
