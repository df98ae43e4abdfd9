"""Arrays of numbers that behave as float64, but hold every 64-bit integer exactly.

A trigger word or an event number has more bits than a float64, which would lose the lowest.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hepcluster._support.arrays import Bools, Floats

# From here on, a float64 skips whole numbers.
_WIDE = 2.0**53
_BITS = 64
_as_python_int = np.frompyfunc(int, 1, 1)


@dataclass(frozen=True)
class Numbers:
    """Each is `rounded + rest`, where `rest` is zero for all but wide integers."""

    rounded: Floats
    rest: Floats | float = 0.0

    @classmethod
    def of(cls, values: Any) -> "Numbers":
        """From numbers of any type. Those that are masked become NaN."""
        stored = np.atleast_1d(np.ma.getdata(values))
        numbers = cls(stored.astype(np.float64, copy=False))
        if stored.dtype.kind in "iuO" and numbers.wide.any():
            rest = stored.astype(object) - _as_python_int(numbers.rounded)
            numbers = cls(numbers.rounded, rest.astype(np.float64))
        if np.ma.is_masked(values):
            return choose(np.ma.getmaskarray(values), UNKNOWN, numbers)
        return numbers

    @property
    def wide(self) -> Bools:
        return np.asarray(abs(self.rounded) >= _WIDE)

    @property
    def whole(self) -> Bools:
        """Which are integers of at most 64 bits."""
        return np.asarray(
            (self.rounded == np.rint(self.rounded)) & (abs(self.rounded) <= 2.0**_BITS)
        )

    def __neg__(self) -> "Numbers":
        return Numbers(-self.rounded, -self.rest)


UNKNOWN = Numbers(np.array([np.nan]))


def choose(condition: Bools, chosen: Numbers, other: Numbers) -> Numbers:
    rounded = np.where(condition, chosen.rounded, other.rounded)
    if not (np.any(chosen.rest) or np.any(other.rest)):
        return Numbers(rounded)
    return Numbers(rounded, np.where(condition, chosen.rest, other.rest))


def compare(comparison: np.ufunc, left: Numbers, right: Numbers) -> Floats:
    """1 or 0, and NaN where either side is NaN."""
    result = comparison(left.rounded, right.rounded)
    if np.any(left.rest) or np.any(right.rest):
        result = np.where(left.rounded == right.rounded, comparison(left.rest, right.rest), result)
    return np.where(np.isnan(left.rounded) | np.isnan(right.rounded), np.nan, result)


def on_integers(
    operation: Callable[[Any, Any], Any],
    left: Numbers,
    right: Numbers,
    allowed: Bools | bool = True,
    *,
    grows: bool = False,
) -> Numbers:
    """The exact result where both sides are whole and it is `allowed`, and NaN elsewhere.

    Python's integers take over from NumPy's for wide operands, or if the result `grows` wide.
    """
    valid = left.whole & right.whole & allowed
    sides = [choose(valid, side, Numbers(np.ones(1))) for side in (left, right)]
    if grows or any(side.wide.any() for side in sides):
        integers = [_as_python_int(side.rounded) + _as_python_int(side.rest) for side in sides]
    else:
        integers = [side.rounded.astype(np.int64) for side in sides]
    return choose(valid, Numbers.of(operation(*integers)), UNKNOWN)


def combine(operation: np.ufunc, left: Numbers, right: Numbers) -> Numbers:
    """A sum, difference or product, which is exact between integers."""
    result = Numbers(operation(left.rounded, right.rounded))
    exact = left.wide | right.wide | result.wide
    if exact.any() and (exact := exact & left.whole & right.whole).any():
        return choose(exact, on_integers(operation, left, right, exact, grows=True), result)
    return result


def remainder(left: Numbers, right: Numbers) -> Numbers:
    """C's % and fmod, which have the sign of their left side."""
    whole = left.whole & right.whole & (right.rounded != 0)
    exact = on_integers(lambda a, b: np.sign(a) * (abs(a) % abs(b)), left, right, whole)
    return choose(whole, exact, Numbers(np.fmod(left.rounded, right.rounded)))


def shift(left: Numbers, bits: Numbers, *, up: bool) -> Numbers:
    """C's << or >>, and NaN where bits would be pushed beyond the 64th."""
    allowed = (bits.rounded >= 0) & (bits.rounded < _BITS)
    if not up:
        return on_integers(np.right_shift, left, bits, allowed)
    size = abs(left.rounded) * 2.0**bits.rounded
    allowed = allowed & ((size < 2.0**_BITS) | (bits.rounded == 0))
    return on_integers(np.left_shift, left, bits, allowed, grows=bool((size >= _WIDE).any()))


def round_half_away(values: Floats) -> Floats:
    """C's round. Adding 0.5 first would round the largest number below a half upwards."""
    whole = np.trunc(values)
    return np.asarray(whole + np.copysign(abs(values - whole) >= 0.5, values))
