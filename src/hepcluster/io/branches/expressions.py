"""Arithmetic on branches, for cuts and mappings. The text is parsed, and never run as code.

Every value is a float64, with 1 for true, 0 for false and NaN for "cannot be told". So a cut on a
NaN does not quietly reject the event, while `n > 1 && x[1] > 0` is false whenever n is too small.
"""

import ast
import re
from collections.abc import Callable, Collection
from functools import reduce
from itertools import pairwise
from typing import Any, NoReturn, Protocol

import numpy as np

from hepcluster._support.arrays import Floats
from hepcluster.errors import InputError

MAX_LENGTH = 4000
MAX_DEPTH = 100

_TOKEN = re.compile(
    r"""(?P<number>0[xX][0-9a-fA-F]+|(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)
      | `(?P<quoted>[^`]+)`
      | (?:TMath::|std::)?(?P<name>[^\W\d]\w*(?:\.[^\W\d]\w*)*)(?P<call>\s*\()?
      | (?P<symbol>&&|\|\||[=!<>]=|\*\*|[-+*/%^<>!~&|(),\[\]])
      | (?P<other>\S)""",
    re.VERBOSE,
)
# As in ROOT, ! binds tightly and ^ is a power.
_ROOT_SYMBOLS = {"&&": "and", "||": "or", "!": "~", "^": "**"}
_WORDS = {"and": "and", "or": "or", "not": "not", "true": "1", "false": "0"}


def _bitwise(operation: np.ufunc) -> Callable[[Floats, Floats], Any]:
    def apply(left: Floats, right: Floats) -> Any:
        whole = (left % 1 == 0) & (right % 1 == 0)
        return np.where(whole, operation(left.astype(np.int64), right.astype(np.int64)), np.nan)

    return apply


_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.fmod,
    ast.Pow: np.power,
    ast.BitAnd: _bitwise(np.bitwise_and),
    ast.BitOr: _bitwise(np.bitwise_or),
}
_COMPARISONS: dict[type, np.ufunc] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_FUNCTIONS: dict[str, np.ufunc] = {
    **{name: getattr(np, name) for name in ("abs", "fabs", "sqrt", "exp", "log", "log10", "hypot")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("asin", "acos", "atan", "atan2", "pow", "isfinite")},
    "min": np.minimum,
    "max": np.maximum,
    "round": np.rint,
}


class Values(Protocol):
    """Where an expression finds its names."""

    def number(self, name: str) -> Floats: ...
    def element(self, name: str, index: int) -> Floats: ...
    def length(self, name: str) -> Floats: ...


def quoted(branch: str) -> str:
    """The expression that is just this branch."""
    plain = re.fullmatch(r"[^\W\d]\w*(\.[^\W\d]\w*)*", branch) and branch.lower() not in _WORDS
    return branch if plain else f"`{branch}`"


def _compare(operator: ast.cmpop, left: Floats, right: Floats) -> Floats:
    unknown = np.isnan(left) | np.isnan(right)
    return np.where(unknown, np.nan, _COMPARISONS[type(operator)](left, right))


def _not(value: Floats) -> Floats:
    return np.where(np.isnan(value), np.nan, value == 0)


def _and(left: Floats, right: Floats) -> Floats:
    unknown = np.isnan(left) | np.isnan(right)
    return np.where((left == 0) | (right == 0), 0.0, np.where(unknown, np.nan, 1.0))


class Expression:
    """A checked expression. `names` are the branches or fields that it uses."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.names: list[str] = []
        if len(text) > MAX_LENGTH:
            self._refuse(f"it is longer than the limit of {MAX_LENGTH:,} characters")
        self._python = " ".join(map(self._translate, _TOKEN.finditer(text)))
        try:
            self._root = ast.parse(self._python, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            self._refuse("an operator, a value or a bracket is missing or out of place")
        self._check(self._root, 0)

    def _refuse(self, cause: str) -> NoReturn:
        shown = self.text if len(self.text) < 200 else f"{self.text[:200]}..."
        raise InputError(
            f"Cannot use the expression {shown!r}: {cause}. An expression has numbers, names, "
            f"name[0], len(name), arithmetic, comparisons, && || ! and {', '.join(_FUNCTIONS)}."
        )

    def _translate(self, token: re.Match[str]) -> str:
        """Python for one token. Names become numbered ones, so that `pass` can be a branch."""
        if number := token["number"]:
            value = float.fromhex(number[:40]) if "x" in number.lower() else float(number)
            return repr(value) if np.isfinite(value) else self._refuse("a number is too large")
        if token["symbol"]:
            return _ROOT_SYMBOLS.get(token["symbol"], token["symbol"])
        if token["other"]:
            self._refuse(f"{token['other']!r} has no meaning in it")
        word = (token["name"] or "").lower()
        if word in _WORDS:
            return _WORDS[word] + (" (" if token["call"] else "")
        if token["call"]:
            if word not in (*_FUNCTIONS, "len"):
                self._refuse(f"there is no function {token['name']!r}")
            return f"{word} ("
        self.names.append(token["quoted"] or token["name"])
        return f"_{len(self.names) - 1}"

    def _check(self, node: ast.expr, depth: int) -> None:
        if depth > MAX_DEPTH:
            self._refuse(f"it is nested more than {MAX_DEPTH} deep")
        children: list[ast.expr] = []
        match node:
            case ast.Constant() | ast.Name():
                pass
            case ast.Subscript(ast.Name(), ast.Constant(float(index))) if (
                index % 1 == 0 and index < 2**31
            ):
                pass
            case ast.Call(ast.Name("len"), [ast.Name()], []):
                pass
            case ast.Call(ast.Name(name), children, []) if name in _FUNCTIONS:
                if len(children) != _FUNCTIONS[name].nin:
                    self._refuse(f"{name} takes {_FUNCTIONS[name].nin} argument(s)")
            case ast.UnaryOp(_, operand):
                children = [operand]
            case ast.BinOp(left, operator, right) if type(operator) in _ARITHMETIC:
                children = [left, right]
            case ast.BoolOp(_, children):
                pass
            case ast.Compare(left, _, others):
                children = [left, *others]
                if any(map(self._is_bare_bitwise, children)):
                    self._refuse("& or | beside a comparison is ambiguous; write && or ||")
            case _:
                self._refuse("it holds something other than arithmetic")
        for child in children:
            self._check(child, depth + 1)

    def _is_bare_bitwise(self, node: ast.expr) -> bool:
        if not isinstance(node, ast.BinOp) or not isinstance(node.op, ast.BitAnd | ast.BitOr):
            return False
        before, after = self._python[: node.col_offset], self._python[node.end_col_offset :]
        return not (before.endswith("( ") and after.startswith(" )"))

    def at_element(self, index: int, lists: Collection[str]) -> str:
        """The text of this expression for one element of the named lists."""
        return _TOKEN.sub(
            lambda token: token[0] + f"[{index}]" * ((token["quoted"] or token["name"]) in lists),
            self.text,
        )

    def evaluate(self, values: Values, size: int) -> Floats:
        """The value for each of `size` events."""
        with np.errstate(all="ignore"):
            result = self._value(self._root, values)
        return result if result.ndim else np.full(size, result)

    def _value(self, node: ast.expr, values: Values) -> Floats:
        def of(child: ast.expr) -> Floats:
            return self._value(child, values)

        def named(placeholder: str) -> str:
            return self.names[int(placeholder[1:])]

        result: Any
        match node:
            case ast.Constant(number):
                result = number
            case ast.Name(name):
                result = values.number(named(name))
            case ast.Subscript(ast.Name(name), ast.Constant(float(index))):
                result = values.element(named(name), int(index))
            case ast.Call(ast.Name("len"), [ast.Name(name)]):
                result = values.length(named(name))
            case ast.Call(ast.Name(name), arguments):
                result = _FUNCTIONS[name](*map(of, arguments))
            case ast.UnaryOp(ast.USub(), operand):
                result = -of(operand)
            case ast.UnaryOp(operator, operand):
                result = of(operand) if isinstance(operator, ast.UAdd) else _not(of(operand))
            case ast.BinOp(left, operation, right):
                result = _ARITHMETIC[type(operation)](of(left), of(right))
            case ast.BoolOp(ast.And(), operands):
                result = reduce(_and, map(of, operands))
            case ast.BoolOp(_, operands):
                result = _not(reduce(_and, map(_not, map(of, operands))))
            case ast.Compare(left, operators, others):
                steps = zip(operators, pairwise(map(of, [left, *others])), strict=True)
                result = reduce(_and, (_compare(step, *pair) for step, pair in steps))
        return np.asarray(result, dtype=np.float64)
