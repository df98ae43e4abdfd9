"""Options as the text of a layout file, which `make_options` reads back."""

import json
import re
from collections.abc import Mapping
from dataclasses import asdict, fields, is_dataclass
from typing import Any

from hepcluster.io.branches.options import OPTION_NAMES, Options

_TABLES = ("selection", "branches")


def toml_text(text: str) -> str:
    """A TOML string, with escapes for whatever a terminal would not show."""
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in quoted)


def _assignment(name: str, value: Any) -> str:
    key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_text(name)
    return f"{key} = {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, str):
        return toml_text(value)
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_assignment(*item) for item in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    return str(value).lower()


def options_text(
    options: Options,
    examples: Mapping[str, str],
    tables: Mapping[str, Mapping[str, Any]] | None = None,
) -> str:
    """The options that are in use, and as comments those `examples` and `tables` that are not.

    The table of branches comes last, so that lines can be added to it.
    """
    defaults = Options()
    given = {
        option.name: value
        for option in fields(options)
        if option.name in OPTION_NAMES
        and (value := getattr(options, option.name)) != getattr(defaults, option.name)
    }
    if options.keep is not None and not any(options.keep.values()):
        given["keep"] = list(options.keep)
    lines = [_assignment(name, value) for name, value in given.items() if name not in _TABLES]
    lines += [f"# {name} = {text}" for name, text in examples.items() if name not in given]
    tables = tables or {}
    for name in dict.fromkeys([*(name for name in tables if name not in _TABLES), *_TABLES]):
        if name in given or name in tables:
            own: Any = given.get(name, {})
            own = asdict(own) if is_dataclass(own) and not isinstance(own, type) else own
            lines += ["", f"[{name}]", *(_assignment(*item) for item in own.items())]
            unused = {key: x for key, x in tables.get(name, {}).items() if key not in own}
            lines += [f"# {_assignment(*item)}" for item in unused.items()]
    return "".join(f"{line}\n" for line in lines)
