"""Numbers on their way into tables and JSON."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, is_dataclass
from typing import Any

import numpy as np

_MOST_PLAIN_POWER = 5


def decimals_for(error: float) -> int:
    """The decimals that show three digits of an error."""
    if not (math.isfinite(error) and error > 0):
        return 3
    return min(max(2 - math.floor(math.log10(error)), 0), 15)


def formatter_for(error: float, digits: int = 3) -> Callable[[float], str]:
    """Writes signed numbers as precisely as so many digits of an error, in any unit."""
    power = math.floor(math.log10(error)) if math.isfinite(error) and error > 0 else -1
    if abs(power) <= _MOST_PLAIN_POWER:
        return lambda value: f"{value:+z.{max(digits - 1 - power, 0)}f}"
    suffix = f"e{power}"
    return lambda value: f"{value / 10.0**power:+z.{digits - 1}f}{suffix * math.isfinite(value)}"


def with_error(value: float, error: float) -> str:
    """As in "-0.12 +- 0.34", with two digits of the error."""
    shown = formatter_for(error, digits=2)
    return f"{shown(value).removeprefix('+')} +- {shown(error).removeprefix('+')}"


def finite_or_none(content: Any) -> Any:
    """Nested values as JSON can hold them. It has no NaN or infinity, so those become None."""
    if isinstance(content, np.ndarray | np.generic):
        content = content.tolist()
    if is_dataclass(content) and not isinstance(content, type):
        content = asdict(content)
    if isinstance(content, Mapping):
        return {str(key): finite_or_none(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return list(map(finite_or_none, content))
    if isinstance(content, os.PathLike):
        return os.fspath(content)
    return None if isinstance(content, float) and not math.isfinite(content) else content
