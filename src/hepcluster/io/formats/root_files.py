"""TTrees and RNTuples as containers."""

import os
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache, partial
from typing import IO, Any

import awkward as ak
import numpy as np
import uproot

from hepcluster.errors import InputError
from hepcluster.io.formats import hadd, parsed_trees
from hepcluster.io.formats.containers import (
    Branch,
    Container,
    File,
    Format,
    TreeChoiceError,
    Trees,
    Writer,
    explaining,
    leaves,
    unescaped,
)
from hepcluster.io.schema import TREE, Columns, is_signed, signature, size_of, types_of

_KINDS = {"TTree": "TTree", "TNtuple": "TTree", "TNtupleD": "TTree", "ROOT::RNTuple": "RNTuple"}
_OLD_RNTUPLE = "ROOT::Experimental::RNTuple"


def _is_root(file: File, start: bytes) -> bool:
    return start.startswith(b"root")


@contextmanager
def _open(file: File, tree: str | None, header: None) -> Iterator[Container]:
    with ExitStack() as stack:
        with explaining(str(file), "open it as a ROOT file"):
            stream = stack.enter_context(file.open("rb"))
            key = parsed_trees.key_of(file, stream, tree)
            parsed = parsed_trees.take(key, stream) or _parse(stream, str(file), tree)
        yield parsed.container
        parsed_trees.keep(key, parsed)


def _parse(stream: IO[bytes], path: str, tree: str | None) -> parsed_trees.Parsed:
    size, source = stream.seek(0, os.SEEK_END), parsed_trees.Reopened(stream)
    # uproot gives a meaning to colons in a name, but takes an open file as it is.
    directory = uproot.open(source, array_cache=None, use_threads=False)
    # It is asked several times for each branch, and takes a tenth of the time.
    directory.file.class_named = cache(directory.file.class_named)
    container = _container(directory, path, size, tree)
    stored_bytes = directory.key(container.tree).data_uncompressed_bytes
    return parsed_trees.Parsed(container, source, stored_bytes)


def _container(file: Any, path: str, size: int, tree: str | None) -> Container:
    if size < file.file.fEND:
        raise InputError(
            f"{path}: the file is truncated: it has {size:,} of {file.file.fEND:,} bytes. "
            "Copy or produce it again."
        )
    classes = file.classnames(cycle=False)
    if not classes:
        raise InputError(
            f"{path}: the file lists no objects. The job that wrote it may not have closed it: "
            "produce it again, or let ROOT recover it."
        )
    kinds = {name: _KINDS[kind] for name, kind in classes.items() if kind in _KINDS}

    def survey() -> Trees:
        with explaining(path, "read its trees"):
            return {name: (kind, int(file[name].num_entries)) for name, kind in kinds.items()}

    # Beside a tree that can be read, an old RNTuple may be the one that holds the events.
    old = [name for name, kind in classes.items() if kind == _OLD_RNTUPLE]
    name = _choose([*kinds, *old], tree)
    if name in old or (old and not kinds):
        raise InputError(
            f"{path}: {name or old[0]!r} is an RNTuple in the experimental format of ROOT before "
            "6.34, which only those versions read. Write it again as a TTree, or with a newer ROOT."
        )
    if name is None:
        raise _no_choice(survey(), tree, path)
    source, kind = file[name], kinds[name]
    found = _tree_leaves(source) if kind == "TTree" else _ntuple_leaves(source)
    title = source.title if kind == "TTree" else source.header.ntuple_description
    if ours := is_signed(title, path):
        hadd.require_like_parts(file, classes, path)
    branches = unescaped(found) if ours else found
    entries = int(source.num_entries)
    return Container(path, kind, entries, branches, _read, name, ours, survey)


def _choose(trees: list[str], tree: str | None) -> str | None:
    """The tree of that name, or else `Events`, or else the only one. Always its newest cycle."""
    wanted = (tree or TREE).strip("/")
    for alike in (
        [name for name in trees if name == wanted],
        [name for name in trees if name.casefold() == wanted.casefold()],
        [name for name in trees if name.rpartition("/")[2].casefold() == wanted.casefold()],
        trees if tree is None else [],
    ):
        if len(alike) == 1:
            return alike[0]
    return None


def _no_choice(trees: Trees, tree: str | None, path: str) -> TreeChoiceError:
    if not trees:
        return TreeChoiceError(f"{path}: it holds no TTree or RNTuple. Give a file with events.")
    cause = f"there is no single tree {tree!r}" if tree else "it holds several trees"
    return TreeChoiceError(f"{path}: {cause}. Choose with `tree` from: {', '.join(trees)}.", trees)


class _CharacterStrings(uproot.AsStrings):  # type: ignore[misc]
    """Text of the type /C. For an empty one ROOT stores no length, and uproot expects a 0."""

    def basket_array(self, data: Any, byte_offsets: Any, *others: Any, **more: Any) -> Any:
        if byte_offsets is not None and (empty := np.diff(byte_offsets) == 0).any():
            data = np.insert(data, byte_offsets[:-1][empty], 0)
            byte_offsets = byte_offsets + np.concatenate([[0], np.cumsum(empty)])
        return super().basket_array(data, byte_offsets, *others, **more)


def _holds_numbers(branch: Any) -> bool:
    how = branch.interpretation
    return type(how) is uproot.AsDtype and how.to_dtype.kind in "biuf" and not how.inner_shape


def _numbers(branch: Any, start: int, stop: int) -> np.ndarray[Any, Any]:
    """Straight from the baskets, in half the time of `branch.array`."""
    how, bounds = branch.interpretation, branch.entry_offsets
    if bounds[-1] < stop:
        raise ValueError(f"its baskets hold {bounds[-1]:,} entries")
    values = np.empty(stop - start, how.to_dtype)
    for number in range(bisect_right(bounds, start) - 1, bisect_left(bounds, stop)):
        first, last = bounds[number : number + 2]
        stored = branch.basket(number).data.view(how.from_dtype)
        if len(stored) != last - first:
            raise ValueError(f"a basket gives {len(stored):,} of {last - first:,} entries")
        low, high = max(first, start), min(last, stop)
        values[low - start : high - start] = stored[low - first : high - first]
    return values


def _read(parent: Any, start: int, stop: int) -> ak.Array:
    if isinstance(parent, uproot.TBranch) and _holds_numbers(parent) and start < stop:
        return ak.Array(ak.contents.NumpyArray(_numbers(parent, start, stop)))
    is_text = isinstance(parent, uproot.TBranch) and parent.interpretation == uproot.AsStrings()
    how = {"interpretation": _CharacterStrings()} if is_text else {}
    # Only single branches are read: RNTuples ignore cuts and unknown names in `arrays`.
    return parent.array(entry_start=start, entry_stop=stop, array_cache=None, **how)


def _tree_leaves(tree: Any) -> dict[str, Branch]:
    found: dict[str, Branch] = {}
    counters = set()

    def walk(branch: Any, name: str) -> None:
        for child in branch.branches:
            # The members of a split object may or may not repeat the name of their parent.
            own = child.name.removeprefix(f"{branch.name.rstrip('.')}.")
            walk(child, f"{name}.{own}")
        if branch.branches:
            return
        try:
            if _holds_numbers(branch):
                found[name] = Branch(branch.interpretation.to_dtype.name, "number", branch)
            else:
                found.update(leaves(name, branch.interpretation.awkward_form(tree.file), branch))
            if branch.count_branch is not None:
                counters.add(branch.count_branch.name)
        except Exception:  # A class that uproot cannot read matters only if it is asked for.
            found.setdefault(name, Branch("unreadable", "other", branch))

    for top in tree.branches:
        walk(top, top.name.rstrip("."))
    for name in counters & set(found):
        # In a split collection, uproot takes the first member for the counter of the others.
        found[name] = replace(found[name], is_counter=found[name].shape == "number")
    return found


def _ntuple_leaves(ntuple: Any) -> dict[str, Branch]:
    found: dict[str, Branch] = {}
    for field in ntuple.fields:
        try:
            found.update(leaves(field.name, field.to_akform()[0].contents[0], field))
        except Exception:  # As for a TTree.
            found[field.name] = Branch("unreadable", "other", field)
    return found


def _write(kind: str, file: IO[bytes], first: Columns, baskets: Iterator[Columns]) -> int:
    written = 0
    # Several times faster than uproot's default, zlib, in both directions. ROOT has it since 6.20.
    with uproot.recreate(file, compression=uproot.ZSTD(1)) as output:
        # Assigning to output["Events"] would leave the choice of the class to uproot.
        if kind == "ttree":
            tree = output.mktree(TREE, types_of(first), title=signature(first))
        else:
            tree = output.mkrntuple(TREE, ak.Array(first).layout.form, description=signature(first))
            hadd.add_page_checksums(tree)
        for basket in baskets:
            tree.extend(basket)
            written += size_of(basket)
        if kind == "ttree":
            hadd.make_room_for_text(tree, types_of(first))
        hadd.note_fields(output, types_of(first))
    return written


_WRITERS = tuple(Writer(kind, partial(_write, kind)) for kind in ("ttree", "rntuple"))
FORMAT = Format("ROOT", _is_root, _open, writers=_WRITERS)
