"""What a check returns."""

from collections.abc import Iterable
from typing import NamedTuple

from hepcluster._support.arrays import Floats

# A combination is named by the couplings with at least this share of its length, up to so many.
_NOTABLE_SHARE, _MOST_NAMED = 0.005, 6


class Finding(NamedTuple):
    """A quality flag that is false, and why. `couplings` are those whose intervals it spoils.

    One that is common in sound fits goes into the result's notes, and gives no warning.
    """

    flag: str
    message: str
    warns: bool = True
    couplings: tuple[str, ...] = ()


def spelled_combination(names: Iterable[str], factors: Floats) -> str:
    """As in "0.89 a - 0.45 b", with the largest factor first and positive."""
    pairs = sorted(zip(factors.tolist(), names, strict=True), key=lambda pair: -abs(pair[0]))
    length = sum(factor**2 for factor, _ in pairs) ** 0.5 * (1 if pairs[0][0] > 0 else -1)
    kept = [
        (factor / length, name) for factor, name in pairs if abs(factor / length) > _NOTABLE_SHARE
    ]
    if len(kept) == 1:
        return kept[0][1]
    text = " ".join(
        f"{'-' if x < 0 else '+'} {abs(x):.2g} {name}" for x, name in kept[:_MOST_NAMED]
    )
    return text.removeprefix("+ ") + (" ..." if len(kept) > _MOST_NAMED else "")
