"""The name of each weight in an event, however it is declared and written.

| in the event | written by | name |
|---|---|---|
| `<wgt id="a">` | MadGraph, POWHEG | `a` |
| `<weight name="a">` | Whizard, version 2 | `a`, or `a1`, `a2`, ... for a list |
| `<weights>` | POWHEG, Whizard, version 3 | as declared, or else `weights1`, `weights2`, ... |
| `#new weight,...` | early POWHEG | `new_weight1`, `new_weight2`, ... |
"""

import re
from collections import Counter
from collections.abc import Sequence

from hepcluster.io.formats.lhe.header import Header, weight_name
from hepcluster.io.formats.lhe.scanner import POWHEG_WEIGHT

UNNAMED = "weights"
_MATRIX_ELEMENT = re.compile(r"sqme_(ref|prc|alt\d*)")


def is_matrix_element(name: str) -> bool:
    """Whizard lists squared matrix elements among the weights. They are no cross sections."""
    return _MATRIX_ELEMENT.fullmatch(name) is not None


def names_of(labels: Sequence[bytes], header: Header) -> list[str | None]:
    """A name for each value of an event, or None for one that only repeats another.

    A label is the value's tag, or is empty if the value goes on with the list before it.
    """
    starts = [position for position, label in enumerate(labels) if label]
    names: list[str | None] = []
    listed: list[int] = []
    from_powheg = 0
    for start, stop in zip(starts, [*starts[1:], len(labels)], strict=False):
        tag, size = labels[start], stop - start
        if tag == POWHEG_WEIGHT:
            from_powheg += 1
            names.append(f"new_weight{from_powheg}")
        elif tag.startswith(b"<weights"):
            listed += range(start, stop)
            names += [None] * size
        else:
            name = weight_name(tag) or "weight"
            names += [name] if size == 1 else [f"{name}{n}" for n in range(1, size + 1)]
    named = {name for name in names if name is not None}
    for position, name in zip(listed, _listed_names(len(listed), named, header), strict=True):
        names[position] = None if name in named else name
    seen: Counter[str] = Counter()
    for position, found in enumerate(names):
        if found is not None:
            seen[found] += 1
            names[position] = found if seen[found] == 1 else f"{found} ({seen[found]})"
    return names


def _listed_names(size: int, named: set[str], header: Header) -> Sequence[str]:
    """<weights> follows the declarations. If their numbers differ, no name can be trusted."""
    others = [name for name in header.declared if name not in named]
    for names in (others, header.announced, header.required, header.declared):
        if len(names) == size:
            return names
    return [f"{UNNAMED}{n}" for n in range(1, size + 1)]
