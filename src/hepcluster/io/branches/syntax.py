"""The grammar of expressions: text to a tree of operations.

The operators bind as in C, with ^ for a power as in ROOT. `TTree::Draw` groups a few of them
otherwise than plain arithmetic does, and `parse` gives either reading.
"""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

MAX_LENGTH = 4000
MAX_DEPTH = 100

TOKEN = re.compile(
    r"""(?P<integer>0[xX][0-9a-fA-F]+|\d+(?![\d.]|[eE][+-]?\d))(?:[uUlL]{1,3}\b)?
      | (?P<decimal>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)
      | `(?P<quoted>[^`]+)`
      | (?:TMath::|std::)?(?P<name>[^\W\d]\w*(?:\.[^\W\d]\w*)*\$?)
      | (?P<symbol>&&|\|\||[=!<>]=|\*\*|<<|>>|[-+*/%^<>!~&|(),\[\]?:])
      | (?P<other>\S)""",
    re.VERBOSE,
)
WORDS = {"and": "&&", "or": "||", "not": "not", "true": "1", "false": "0"}

RISING, FALLING, EQUALITY = ("<", "<="), (">", ">="), ("==", "!=")
COMPARISONS = (*RISING, *FALLING, *EQUALITY)
# ROOT splits comparisons in a row at the first of these that it finds.
_LOOSEST_FIRST = ("<", ">", "<=", ">=", "==", "!=")
_SIGNS = ("-", "+")
SHIFTS = ("<<", ">>")
_PRODUCTS = ("*", "/", "%")
_ARITHMETIC = ("+", "-", *_PRODUCTS, "^", "negative", *SHIFTS)
# From the loosest to the tightest.
_LEVELS = (
    ("?",),
    ("||",),
    ("&&",),
    ("not",),
    ("|",),
    ("&",),
    COMPARISONS,
    SHIFTS,
    ("+", "-"),
    _PRODUCTS,
    ("!",),
    ("^",),
)
_LEVEL = {symbol: level for level, symbols in enumerate(_LEVELS) for symbol in symbols}
_PREFIXES = {"-": "negative", "+": "positive", "!": "!", "~": "~", "not": "!"}
_OUT_OF_PLACE = "an operator, a value or a bracket is missing or out of place"
_TOO_DEEP = f"it is nested more than {MAX_DEPTH} deep"


class UnclearError(Exception):
    """Why an expression has no meaning, or more than one."""


@dataclass(frozen=True)
class Node:
    """An operator and its operands; or a "number", "name", "call" or "element" and its `label`."""

    kind: str
    operands: tuple["Node", ...] = ()
    label: str = ""
    number: float = 0
    bracketed: bool = False
    # A name with TMath:: or std:: before it.
    qualified: bool = False
    depth: int = 0

    def is_bare(self, *kinds: str) -> bool:
        return self.kind in kinds and not self.bracketed


def parse(text: str, *, as_root: bool) -> Node:
    """Group the operators as ROOT does, or else as Python does."""
    if len(text) > MAX_LENGTH:
        raise UnclearError(f"it is longer than the limit of {MAX_LENGTH:,} characters")
    parser = _Parser([_token(match) for match in TOKEN.finditer(text)], as_root)
    tree = parser.expression(0, 0)
    parser.expect("end")
    return tree


def _token(match: re.Match[str]) -> Node:
    if digits := match["integer"] or match["decimal"]:
        hexadecimal = digits[:2].lower() == "0x"
        number = int(digits, 16 if hexadecimal else 10) if match["integer"] else float(digits)
        if number > 1e308:
            raise UnclearError("a number is too large")
        return Node("number", number=number)
    if match["other"]:
        hint = {"=": "; compare with ==", "@": "; the size of a list is len(name)"}
        raise UnclearError(f"{match[0]!r} has no meaning in it{hint.get(match[0], '')}")
    if match["quoted"]:
        return Node("name", label=match["quoted"], bracketed=True)
    symbol = match["symbol"] or WORDS.get(match["name"].lower())
    if symbol is None:
        return Node("name", label=match["name"], qualified="::" in match[0])
    return (
        Node("number", number=int(symbol)) if symbol.isdigit() else Node(symbol.replace("**", "^"))
    )


class _Parser:
    """Precedence climbing."""

    def __init__(self, tokens: list[Node], as_root: bool) -> None:
        self.as_root = as_root
        self.tokens = [Node("end"), *reversed(tokens)]

    def accept(self, kind: str) -> bool:
        return self.tokens[-1].kind == kind and bool(self.tokens.pop())

    def expect(self, kind: str) -> None:
        if not self.accept(kind):
            raise UnclearError(_OUT_OF_PLACE)

    def expression(self, loosest: int, depth: int) -> Node:
        """Read for as long as the operators bind at least as tightly as the level `loosest`."""
        if depth > 2 * MAX_DEPTH:
            raise UnclearError(_TOO_DEEP)
        left = self.operand(depth + 1)
        while (symbol := self.tokens[-1].kind) not in ("!", "not"):
            if _LEVEL.get(symbol, -1) < loosest:
                break
            self.tokens.pop()
            if symbol == "?":
                chosen = self.expression(0, depth + 1)
                self.expect(":")
                left = _operation("?", left, chosen, self.expression(0, depth + 1))
            elif symbol in COMPARISONS:
                left = self.comparisons(left, symbol, depth + 1)
            else:
                left = _binary(symbol, left, self.right_side(symbol, depth + 1))
        return left

    def right_side(self, symbol: str, depth: int) -> Node:
        if symbol == "^":  # ROOT reads a^b^c as (a^b)^c.
            return self.signed(depth) if self.as_root else self.expression(_LEVEL["^"], depth)
        # It reads a % b * c as a % (b * c), and has no reading of a % -b.
        takes_product = symbol == "%" and self.as_root and self.tokens[-1].kind not in _SIGNS
        return self.expression(_LEVEL[symbol] + (not takes_product), depth)

    def signed(self, depth: int) -> Node:
        """An operand whose signs bind more tightly than a power."""
        if depth > 2 * MAX_DEPTH:
            raise UnclearError(_TOO_DEEP)
        if self.tokens[-1].kind in (*_SIGNS, "!"):
            return _operation(_PREFIXES[self.tokens.pop().kind], self.signed(depth + 1))
        return self.operand(depth)

    def comparisons(self, first: Node, symbol: str, depth: int) -> Node:
        """One comparison, or several in a row."""
        symbols, sides = [symbol], [first, self.right_side(symbol, depth)]
        while self.tokens[-1].kind in COMPARISONS:
            symbols.append(self.tokens.pop().kind)
            sides.append(self.right_side(symbol, depth))
        steps = [_binary(x, *pair) for x, pair in zip(symbols, pairwise(sides), strict=True)]
        if len(steps) == 1:
            return steps[0]
        is_range = any(set(symbols) <= set(way) for way in (RISING, FALLING, ("==",)))
        root_refuses = "<" in symbols and ">" in symbols[symbols.index("<") :]
        if is_range or root_refuses or not self.as_root or len(steps) > MAX_DEPTH:
            return _operation("range", *steps)
        return _nested(symbols, sides)

    def operand(self, depth: int) -> Node:
        node = self.tokens.pop()
        if node.kind == "!" and self.as_root and self.tokens[-1].kind not in _SIGNS:
            return _operation("!", self.signed(depth + 1))  # ROOT reads !a^b as (!a)^b.
        if node.kind in _PREFIXES:
            inner = self.expression(_LEVEL["not" if node.kind == "not" else "!"], depth)
            return _operation(_PREFIXES[node.kind], inner)
        if node.kind == "(":
            node = replace(self.expression(0, depth), bracketed=True)
            self.expect(")")
        elif node.is_bare("name") and self.accept("("):
            arguments = []
            while not self.accept(")"):
                arguments.append(self.expression(0, depth))
                if self.tokens[-1].kind != ")":
                    self.expect(",")
            return replace(
                _operation("call", *arguments), label=node.label, qualified=node.qualified
            )
        elif node.kind not in ("name", "number"):
            raise UnclearError(_OUT_OF_PLACE)
        if node.kind == "name" and self.accept("["):
            index = self.expression(0, depth)
            self.expect("]")
            if index.kind != "number" or index.number % 1 or index.number >= 2**31:
                raise UnclearError("an index must be a whole number, counted from 0")
            return Node("element", label=node.label, number=index.number)
        return node


def _operation(kind: str, *operands: Node) -> Node:
    depth = 1 + max((operand.depth for operand in operands), default=0)
    if depth > MAX_DEPTH:
        raise UnclearError(_TOO_DEEP)
    return Node(kind, operands, depth=depth)


def _binary(symbol: str, left: Node, right: Node) -> Node:
    def beside(*kinds: str) -> bool:
        return left.is_bare(*kinds) or right.is_bare(*kinds)

    if symbol in ("&&", "||") and left.is_bare(symbol):
        return _operation(symbol, *left.operands, right)
    if symbol in ("&", "|") and beside(*COMPARISONS, "range"):
        raise UnclearError("& or | beside a comparison is ambiguous; write && or ||, or brackets")
    if (symbol in SHIFTS and beside(*_ARITHMETIC)) or (
        symbol in (*RISING, *FALLING) and beside(*SHIFTS)
    ):
        raise UnclearError("ROOT and C differ in how tightly << and >> bind; add brackets")
    return _operation(symbol, left, right)


def _nested(symbols: list[str], sides: list[Node]) -> Node:
    if not symbols:
        return sides[0]
    # ROOT overlooks a < before the first <=, and a > before the first >=.
    starts = {x: symbols.index(f"{x}=") for x in "<>" if f"{x}=" in symbols}
    places = [i for i, symbol in enumerate(symbols) if i >= starts.get(symbol, 0)]
    at = min(places, key=lambda i: _LOOSEST_FIRST.index(symbols[i]))
    left = _nested(symbols[:at], sides[: at + 1])
    return _operation(symbols[at], left, _nested(symbols[at + 1 :], sides[at + 1 :]))
