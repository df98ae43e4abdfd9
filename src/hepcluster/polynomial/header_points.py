"""The points of MadGraph's reweighting, from the header of a Les Houches file.

MadGraph describes each weight by its difference from the header's parameter card, a line for each
parameter: `set param_card smeft 8 0.1 # orig: 0.0`. After `change model` it gives a whole card.

The point travels with the weight's column, as awkward parameters. Those survive cuts and choices of
fields. `ak.concatenate` and arithmetic keep the ones on which all arrays agree. So a column that
still has `SOURCE`, the weight's name, but has lost `POINT` was joined from samples whose headers
differ; and the ratio of two weights has neither.
"""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

Annotation: TypeAlias = dict[str, Any]
# A parameter's block in lower case, and its indices.
Entry: TypeAlias = tuple[str, ...]

SOURCE, POINT, HELD = "weight", "point", "held"
# The values of `POINT` beside a mapping: a scale or a parton density, and free text.
NO_POINT, NOT_STATED = "none", "not stated"
# Users write a tiny number for 0, because MadGraph drops the diagrams of a coupling that vanishes.
_STAND_IN_FOR_ZERO = 1e-8
_NO_COUPLINGS = {"mass", "decay", "sminputs", "yukawa", "ckmblock", "wolfenstein"}
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9]*+(?:_[A-Za-z0-9]++)*+(?!\S)")


def annotations(names: Sequence[str], texts: Mapping[str, str], card: str) -> dict[str, Annotation]:
    """For each weight, the parameters of its column; none if the header states no point at all.

    The couplings are the parameters in which the points differ. A point leaves out those at 0.
    """
    base, labels = _card(card)
    changes = {name: _changes(texts[name], base, labels) for name in names if name in texts}
    stated = {name: own for name, own in changes.items() if own is not None}
    entries = list(dict.fromkeys(entry for own in stated.values() for entry in own))
    if not entries:
        return {name: {} for name in names}
    values = {
        entry: [own.get(entry, base.get(entry, math.nan)) for own in stated.values()]
        for entry in dict.fromkeys([*entries, *base])
    }
    varied = [entry for entry in entries if len(set(map(repr, values[entry]))) > 1]
    couplings = _coupling_names(varied, labels)
    blocks = {entry[0] for entry in varied} - _NO_COUPLINGS
    held = {
        labels[entry]: own[0]
        for entry, own in values.items()
        if entry[0] in blocks and entry not in couplings and abs(own[0]) > _STAND_IN_FOR_ZERO
        if entry in labels and "lam" not in labels[entry].lower()  # The cutoff is no coupling.
    }
    found: dict[str, Any] = {name: NOT_STATED if name in texts else NO_POINT for name in names}
    for row, name in enumerate(stated):
        point = {couplings[entry]: _or_zero(values[entry], row) for entry in varied}
        if all(map(math.isfinite, point.values())):
            found[name] = {coupling: value for coupling, value in point.items() if value}
    extra = {HELD: held} if held else {}
    return {name: {SOURCE: name, POINT: point, **extra} for name, point in found.items()}


def _or_zero(values: list[float], row: int) -> float:
    value = values[row]
    if 0 < abs(value) <= _STAND_IN_FOR_ZERO * max(map(abs, values)):
        return 0.0
    return value


def _coupling_names(entries: list[Entry], labels: Mapping[Entry, str]) -> dict[Entry, str]:
    """The name in the card's comment, or the block and index where that is absent or shared."""
    uses = Counter(labels.get(entry, "sm").lower() for entry in entries)
    telling = {name for name, count in uses.items() if count == 1} - {"sm"}
    return {
        entry: labels[entry] if labels.get(entry, "").lower() in telling else "_".join(entry)
        for entry in entries
    }


def _number(word: str) -> float:
    try:
        return float(word.lower().replace("d", "e"))
    except ValueError:
        return math.nan


def _card(text: str) -> tuple[dict[Entry, float], dict[Entry, str]]:
    """The values and names of an SLHA card. Of two blocks with one name, the later one holds."""
    values, labels, block = {}, {}, None
    for line in text.splitlines():
        content, _, comment = line.partition("#")
        words = content.lower().split()
        if len(words) < 2:
            continue
        if words[0] == "block":
            block = words[1]
            continue
        if words[0] == "decay":
            block = None  # What follows are branching ratios.
        elif block is None:
            continue
        entry = (block, *words[:-1]) if block else tuple(words[:2])
        if math.isfinite(value := _number(words[-1])):
            values[entry] = value
            if name := _NAME.match(comment.strip()):
                labels[entry] = name[0]
    return values, labels


def _changes(
    text: str, base: dict[Entry, float], labels: dict[Entry, str]
) -> dict[Entry, float] | None:
    """What a weight's text sets; None if it is free text. Adds what it learns of the card."""
    if re.search(r"^[ \t]*+block\s", text, re.IGNORECASE | re.MULTILINE):
        values, names = _card(text)
        labels.update(names)
        return values
    changes = {}
    for line in text.splitlines():
        content, _, comment = line.partition("#")
        words = content.lower().split()
        if not words or words[:2] == ["change", "process"]:
            continue
        if len(words) < 5 or words[:2] != ["set", "param_card"]:
            return None
        entry = tuple(words[2:-1])
        changes[entry] = _number(words[-1])
        if math.isfinite(original := _number(comment.partition("orig:")[2])):
            base[entry] = original
    return changes
