"""Arithmetic on branches, for cuts and mappings. The text is parsed, and never run as code.

True is 1, false is 0, and NaN is "cannot be told". So a cut on a NaN does not quietly reject the
event, while `n > 1 && x[1] > 0` is false whenever n is too small.

Where ROOT departs from plain arithmetic, an expression has ROOT's value, and a note says so.
"""

import math
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import lru_cache, partial, reduce
from typing import Any, Protocol

import numpy as np

from hepcluster._support.arrays import Bools, Floats
from hepcluster.errors import InputError
from hepcluster.io.branches import arithmetic
from hepcluster.io.branches.arithmetic import UNKNOWN, Numbers, choose, compare, on_integers
from hepcluster.io.branches.syntax import COMPARISONS, TOKEN, WORDS, Node, UnclearError, parse

_COMPARISONS = dict(
    zip(
        COMPARISONS,
        (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal),
        strict=True,
    )
)
_CONDITIONS = (*COMPARISONS, "range", "&&", "||", "!")
_OPERATORS: dict[str, Callable[[Numbers, Numbers], Numbers]] = {
    "+": partial(arithmetic.combine, np.add),
    "-": partial(arithmetic.combine, np.subtract),
    "*": partial(arithmetic.combine, np.multiply),
    "/": lambda a, b: Numbers(a.rounded / b.rounded),
    "%": arithmetic.remainder,
    "^": lambda a, b: Numbers(np.power(a.rounded, b.rounded)),
    "&": partial(on_integers, np.bitwise_and),
    "|": partial(on_integers, np.bitwise_or),
    "<<": partial(arithmetic.shift, up=True),
    ">>": partial(arithmetic.shift, up=False),
}
_ROUNDINGS: dict[str, Callable[[Floats], Any]] = {
    "round": arithmetic.round_half_away,
    **dict.fromkeys(("nint", "rint"), np.rint),
    **dict.fromkeys(("int", "trunc"), np.trunc),
    "floor": np.floor,
    "ceil": np.ceil,
}
_CIRCULAR = [
    f"{arc}{name}{h}" for h in ("", "h") for arc in ("", "a") for name in ("sin", "cos", "tan")
]
# By their name in lower case, which covers ROOT's TMath too, and their number of arguments.
_FUNCTIONS: dict[tuple[str, int], Callable[..., Any]] = {
    **{(name, 1): rounding for name, rounding in _ROUNDINGS.items()},
    **{(name, 1): getattr(np, name) for name in ("abs", "fabs", "sqrt", "cbrt", "exp", *_CIRCULAR)},
    **{(name, 1): getattr(np, name) for name in ("isfinite", "isnan")},
    **{(name, 2): getattr(np, name) for name in ("atan2", "hypot", "pow", "power", "fmod")},
    **{(name, 1): getattr(np, name) for name in ("log", "log2", "log10")},
    ("sq", 1): np.square,
    ("finite", 1): np.isfinite,
    ("erf", 1): np.vectorize(math.erf, [float]),
    ("erfc", 1): np.vectorize(math.erfc, [float]),
    ("sign", 1): lambda x: np.where(x == 0, 1.0, np.sign(x)),
    ("sign", 2): lambda x, y: np.where(np.isnan(y), np.nan, np.copysign(x, y)),
    ("min", 2): np.minimum,
    ("max", 2): np.maximum,
    ("pi", 0): lambda: math.pi,
    ("twopi", 0): lambda: math.tau,
    ("piover2", 0): lambda: math.pi / 2,
    ("piover4", 0): lambda: math.pi / 4,
    ("degtorad", 0): lambda: math.pi / 180,
    ("radtodeg", 0): lambda: 180 / math.pi,
    ("e", 0): lambda: math.e,
}
_TESTS = ("isfinite", "finite", "isnan")
_GROUPING = "ROOT reads a^b^c as (a^b)^c, !a^b as (!a)^b, a%b*c as a%(b*c) and a>b==c as a>(b==c)"
_FRACTIONS = "ROOT's % cuts off the fractions first, which fmod(a, b) does not"
_ZERO = "ROOT makes x/0 and log(0) zero"
_TILDE = "~ inverts bits only in a mask such as flags & ~1, and elsewhere stands for !"


class Values(Protocol):
    """Where an expression finds its names. Absent values are NaN, or masked."""

    def number(self, name: str) -> np.ndarray[Any, Any]: ...
    def element(self, name: str, index: int) -> np.ndarray[Any, Any]: ...
    def length(self, name: str) -> Floats: ...


def quoted(branch: str) -> str:
    """The expression that is just this branch."""
    plain = re.fullmatch(r"[^\W\d]\w*(\.[^\W\d]\w*)*", branch)
    return branch if plain and branch.lower() not in (*WORDS, "pi") else f"`{branch}`"


@lru_cache(maxsize=1024)
def parsed(text: str) -> "Expression":
    """For the same text in many files."""
    return Expression(text)


class Expression:
    """A checked expression. `names` are the branches or fields that it uses."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.names: list[str] = []
        with self._explaining():
            self._plain = self._resolve(parse(text, as_root=False), "condition")
            self.names.clear()
            self._root = self._resolve(parse(text, as_root=True), "condition")

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except UnclearError as cause:
            raise InputError(f"Cannot use the expression {self._shown!r}: {cause}.") from None

    @property
    def _shown(self) -> str:
        return self.text if len(self.text) < 200 else f"{self.text[:200]}..."

    def _resolve(self, node: Node, role: str) -> Node:
        """Check the functions, note the names, and settle what each ~ means.

        The `role` of a node is "condition", "mask" (it selects the bits of a number) or "number".
        """
        roles = ["number"] * len(node.operands)
        if node.is_bare("name") and node.label == "pi":
            return replace(node, kind="pi")
        if node.is_bare("name") and node.label.endswith("$"):
            raise UnclearError(f"ROOT's {node.label} is not offered")
        if node.kind == "call":
            node = _checked_call(node)
        if node.kind in ("name", "element", "length"):
            self.names.append(node.label)
            return node
        if node.kind == "~" and _is_condition(node):
            node = replace(node, kind="!")
        elif node.kind == "~":
            node = replace(node, kind="~" if role == "mask" else "opposite")
        if node.kind in ("&&", "||", "!", "opposite"):
            roles = ["condition"] * len(roles)
        elif node.kind == "?":
            roles[0] = "condition"
        elif node.kind == "&" and not _sets_high_bits(node):
            roles = ["mask"] * 2
        elif node.kind in ("&", "|", "~"):
            roles = [role] * len(roles)
        elif node.kind == "<<" and role == "mask":
            roles[0] = role
        return replace(node, operands=tuple(map(self._resolve, node.operands, roles)))

    def at_element(self, index: int, lists: Collection[str]) -> str:
        """The text of this expression for one element of the named lists."""
        return TOKEN.sub(
            lambda token: token[0] + f"[{index}]" * ((token["quoted"] or token["name"]) in lists),
            self.text,
        )

    def evaluate(self, values: Values, size: int, notes: dict[str, Bools] | None = None) -> Floats:
        """The value for each of `size` events.

        `notes` gets a warning, with a place for a {count}, and the events that it is about.
        """
        evaluation = _Evaluation(values, as_root=True)
        with np.errstate(all="ignore"):
            result = evaluation.of(self._root).rounded
            if causes := [_GROUPING] * (self._root != self._plain) + sorted(evaluation.causes):
                plain = (
                    _Evaluation(values, as_root=False, tilde_inverts=True).of(self._plain).rounded
                )
                # What is not finite stays so, to be refused. And ROOT has no value for x % 0.5.
                result = np.where(np.isfinite(plain) & ~np.isnan(result), result, plain)
                differs = ~np.isclose(result, plain, rtol=1e-12, atol=0, equal_nan=True)
                if notes is not None and differs.any():
                    note = (
                        f"The expression {self._shown!r} differs from plain arithmetic in "
                        f"{{count}} events: {'; '.join(causes)}. Rewrite it."
                    )
                    notes[note] = np.broadcast_to(differs, size)
        return result if len(result) == size else np.full(size, result[0])


def _checked_call(call: Node) -> Node:
    name, count = call.label.lower(), len(call.operands)
    if name in ("len", "length$"):
        if [operand.kind for operand in call.operands] != ["name"]:
            raise UnclearError(f"{call.label} takes the name of a list")
        return Node("length", label=call.operands[0].label)
    if (name, count) in _FUNCTIONS:
        return replace(call, label=name)
    if counts := [str(known) for other, known in _FUNCTIONS if other == name]:
        raise UnclearError(f"{call.label} takes {' or '.join(counts)} argument(s)")
    known = ", ".join(sorted({"len", *(other for other, _ in _FUNCTIONS)}))
    raise UnclearError(f"there is no function {call.label!r}; the functions are {known}")


def _is_condition(node: Node) -> bool:
    """Whether its form alone shows that it is 0 or 1."""
    if node.kind in ("&", "|", "~"):
        return all(map(_is_condition, node.operands))
    test = node.kind == "call" and node.label.lower() in _TESTS
    return test or node.kind in _CONDITIONS


def _sets_high_bits(node: Node) -> bool:
    """Whether a bitwise ~ would make it depend on the width of the integers, and never be 0."""
    if node.kind in ("&", "|"):
        return (all if node.kind == "&" else any)(map(_sets_high_bits, node.operands))
    if node.kind == "<<":
        return _sets_high_bits(node.operands[0])
    return node.kind == "~" and not _is_condition(node)


def _not(value: Floats) -> Floats:
    return np.where(np.isnan(value), np.nan, value == 0)


def _and(left: Floats, right: Floats) -> Floats:
    unknown = np.isnan(left) | np.isnan(right)
    return np.where((left == 0) | (right == 0), 0.0, np.where(unknown, np.nan, 1.0))


class _Evaluation:
    """`causes` are the ways in which the values `as_root` have left plain arithmetic."""

    def __init__(self, values: Values, *, as_root: bool, tilde_inverts: bool = False) -> None:
        self.values, self.as_root, self.tilde_inverts = values, as_root, tilde_inverts
        self.causes: set[str] = set()

    def _departs(self, events: Bools, cause: str) -> bool:
        if departs := self.as_root and bool(events.any()):
            self.causes.add(cause)
        return departs

    def of(self, node: Node) -> Numbers:
        match node.kind:
            case "number":
                return Numbers.of(node.number)
            case "pi":
                with suppress(InputError):  # As in ROOT, a branch of that name comes first.
                    return Numbers.of(self.values.number("pi"))
                return Numbers.of(math.pi)
            case "name":
                return Numbers.of(self.values.number(node.label))
            case "element":
                return Numbers.of(self.values.element(node.label, int(node.number)))
            case "length":
                return Numbers.of(self.values.length(node.label))
            case "&&" | "range":
                return Numbers(reduce(_and, (self.of(x).rounded for x in node.operands)))
            case "||":
                return Numbers(
                    _not(reduce(_and, (_not(self.of(x).rounded) for x in node.operands)))
                )
            case "call" if node.label in _TESTS:  # These ask for what ROOT's zeros would hide.
                plainly = _Evaluation(self.values, as_root=False)
                return _call(node.label, [plainly.of(x) for x in node.operands])
            case "call":
                arguments = [self.of(x) for x in node.operands]
                result = _call(node.label, arguments)
                if node.label in ("log", "log10") and not node.qualified:  # TMath's are infinite.
                    return self._zero_where(arguments[0].rounded == 0, result)
                return result
        return self._operate(node.kind, *[self.of(x) for x in node.operands])

    def _zero_where(self, events: Bools, plain: Numbers) -> Numbers:
        return choose(events, Numbers.of(0), plain) if self._departs(events, _ZERO) else plain

    def _operate(self, kind: str, first: Numbers, *others: Numbers) -> Numbers:
        match kind:
            case "positive":
                return first
            case "negative":
                return -first
            case "!":
                return Numbers(_not(first.rounded))
            case "opposite" | "~":
                bitwise = first.whole
                if kind == "opposite":
                    bitwise = bitwise & ~np.isin(first.rounded, (0, 1))
                    self._departs(bitwise, _TILDE)
                    bitwise = bitwise & self.tilde_inverts
                inverted = on_integers(lambda bits, _: ~bits, first, first)
                return choose(bitwise, inverted, Numbers(_not(first.rounded)))
            case "/":
                return self._zero_where(others[0].rounded == 0, _OPERATORS[kind](first, *others))
            case "?":
                return choose(np.isnan(first.rounded), UNKNOWN, choose(first.rounded != 0, *others))
            case "%":
                fraction = (first.rounded % 1 > 0) | (others[0].rounded % 1 > 0)
                if self._departs(fraction, _FRACTIONS):
                    return arithmetic.remainder(*(_call("int", [x]) for x in (first, *others)))
        if kind in _COMPARISONS:
            return Numbers(compare(_COMPARISONS[kind], first, *others))
        return _OPERATORS[kind](first, *others)


def _call(name: str, arguments: list[Numbers]) -> Numbers:
    result = Numbers.of(_FUNCTIONS[name, len(arguments)](*(x.rounded for x in arguments)))
    if name in _ROUNDINGS:  # A wide integer stays as it is.
        return replace(result, rest=arguments[0].rest)
    if name == "abs":
        return choose(arguments[0].rounded < 0, -arguments[0], arguments[0])
    if name in ("min", "max"):
        first = compare(np.less if name == "min" else np.greater, *arguments)
        return choose(np.isnan(first), UNKNOWN, choose(first == 1, *arguments))
    return result
