"""Points in the couplings that are spelt in the names of weights.

A name is an optional label, then couplings and values in turn: `cHW_0p1`, `cHB_m1_cHW_2p5`,
`EFTrwgt1_ctG_-1.2_ctW_2.4`, `ctG=1,ctW=2`. The Standard Model is `SM`.
"""

import re
from typing import TypeAlias

from hepcluster.errors import InputError

Point: TypeAlias = dict[str, float]

_SEPARATOR = re.compile(r"[_=,;:\s]+")
_VALUE = re.compile(
    r"(?P<sign>minus|min|neg|m|-|plus|pos|p|\+)?(?P<whole>\d+)(?:[p.](?P<fraction>\d*))?"
    r"(?:e(?P<power>[mp+-]?\d{1,3}))?",
    re.IGNORECASE,
)
_WORD = re.compile(r"[A-Za-z][A-Za-z0-9]*")
# What comes before the couplings, with the number of the weight if there is one.
_LABEL = re.compile(
    r"(?:(?:eft_?)?(?:rwgt|rw|(?:mg_)?reweight(?:ing)?|wgts?|(?:new_)?weights?|point|benchmark|bp)"
    r"(?:_?\d+)?(?:_|$)|(?:sm)?eft_)+",
    re.IGNORECASE,
)
# MadGraph marks the kind of reweighting at next-to-leading order.
_ORDER = re.compile(r"_(?:nlo|lo|tree)$", re.IGNORECASE)
_STANDARD_MODEL = re.compile(r"(?:sm|standard_?model)(?:_?(?:point|weight))?", re.IGNORECASE)
# The words of scale, parton-density and shower variations.
_VARIATION = re.compile(
    r".*pdf.*|(?:mu[rf]|[rf]scale|scale|dyn|alps(?:fact)?|alphas|(?:ren|fac)scfact|isr|fsr|hdamp"
    r"|mem(?:ber)?|set|var(?:iation)?|syst?|merging|qcut|alt)[\d.p]*",
    re.IGNORECASE,
)


def point_of(name: str) -> Point | None:
    """The point that a name spells, or None if it spells none. An ambiguous one is refused."""
    text = _ORDER.sub("", name.strip())
    if label := _LABEL.match(text):
        text = text[label.end() :]
    if _STANDARD_MODEL.fullmatch(text):
        return {}
    words = _SEPARATOR.split(text)
    values = [_VALUE.fullmatch(word) for word in words]
    is_plain = all(
        value or _WORD.fullmatch(word) for word, value in zip(words, values, strict=True)
    )
    if not is_plain or values[0] or not values[-1] or any(map(_VARIATION.fullmatch, words)):
        return None
    point: Point = {}
    pending: list[str] = []
    for word, value in zip(words, values, strict=True):
        if value is None:
            pending.append(word)
            continue
        coupling, pending = "_".join(pending), []
        if not coupling:
            raise _ambiguous(name, "two numbers follow each other")
        if coupling in point:
            raise _ambiguous(name, f"it gives {coupling} twice")
        if len(value["whole"]) > 1 and value["whole"].startswith("0"):
            raise _ambiguous(name, f"{word} may lack a decimal point")
        point[coupling] = _number(value)
    return point


def _number(value: re.Match[str]) -> float:
    sign = "-" if (value["sign"] or "+")[0] in "mMnN-" else ""
    power = (value["power"] or "0").lower().replace("m", "-").replace("p", "+")
    return float(f"{sign}{value['whole']}.{value['fraction'] or 0}e{power}")


def _ambiguous(name: str, why: str) -> InputError:
    return InputError(
        f"The name of the weight {name!r} is ambiguous: {why}. Give `points`, or leave that weight "
        "out."
    )


def is_numbering(points: list[Point]) -> bool:
    """Whether names such as `sample_1`, `sample_2`, ... only count the weights.

    Values of one coupling would include the origin, and its name would start as such names do.
    """
    if not all(len(point) == 1 and point.keys() == points[0].keys() for point in points):
        return False
    (coupling,) = points[0]
    values = [point[coupling] for point in points]
    if values == list(range(len(points))):
        return coupling[0].lower() not in "acdfgkl"
    return values == list(range(1, len(points) + 1))
