"""The grammar of expressions: text to a tree of operations.

The operators bind as in C, with ^ for a power as in ROOT. `TTree::Draw` groups a few of them
otherwise than C or Python does, and those need brackets here.
"""

import re
from dataclasses import dataclass, replace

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
    depth: int = 0

    def is_bare(self, *kinds: str) -> bool:
        return self.kind in kinds and not self.bracketed


def parse(text: str) -> Node:
    if len(text) > MAX_LENGTH:
        raise UnclearError(f"it is longer than the limit of {MAX_LENGTH:,} characters")
    parser = _Parser([_token(match) for match in TOKEN.finditer(text)])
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
        return Node("name", label=match["name"])
    return (
        Node("number", number=int(symbol)) if symbol.isdigit() else Node(symbol.replace("**", "^"))
    )


class _Parser:
    """Precedence climbing."""

    def __init__(self, tokens: list[Node]) -> None:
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
            if (level := _LEVEL.get(symbol, -1)) < loosest:
                break
            self.tokens.pop()
            if symbol == "?":
                chosen = self.expression(0, depth + 1)
                self.expect(":")
                left = _operation("?", left, chosen, self.expression(0, depth + 1))
            else:
                left = _binary(symbol, left, self.expression(level + (symbol != "^"), depth + 1))
        return left

    def operand(self, depth: int) -> Node:
        node = self.tokens.pop()
        if node.kind in _PREFIXES:
            inner = self.expression(_LEVEL["not" if node.kind == "not" else "!"], depth)
            if node.kind in ("!", "~") and inner.is_bare("^"):
                raise UnclearError(f"{node.kind} before a power is ambiguous; add brackets")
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
            return replace(_operation("call", *arguments), label=node.label)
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
    if symbol in _PRODUCTS and left.is_bare("%"):
        raise UnclearError(f"ROOT reads a % b {symbol} c as a % (b {symbol} c); add brackets")
    if symbol == "^" and _starts_a_power(right):
        raise UnclearError("ROOT reads a^b^c as (a^b)^c, and Python as a^(b^c); add brackets")
    if symbol in COMPARISONS and left.is_bare(*COMPARISONS, "range"):
        steps = left.operands if left.kind == "range" else (left,)
        if not any(symbol in way and steps[-1].kind in way for way in (RISING, FALLING)):
            raise UnclearError("comparisons in a row are ambiguous; add brackets, or write &&")
        return _operation("range", *steps, _operation(symbol, steps[-1].operands[1], right))
    return _operation(symbol, left, right)


def _starts_a_power(node: Node) -> bool:
    signed = node.is_bare("negative", "positive")
    return _starts_a_power(node.operands[0]) if signed else node.is_bare("^")
