"""The language of cuts. benchmarks/validate_cuts.py compares it with ROOT itself."""

import math
import operator

import awkward as ak
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hepcluster.errors import HepclusterWarning, InputError
from hepcluster.io.branches.expressions import Expression
from hepcluster.io.reading import read

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)


class Values:
    def __init__(self, **columns):
        single = {"a": 3.0, "b": -2.0, "pass": 1, "odd name": 5, "nan": np.nan, "w": 2**63 + 5}
        self.columns = columns or {name: np.array([value]) for name, value in single.items()}

    def number(self, name):
        if name not in self.columns:
            raise InputError(f"There is no {name}.")
        return self.columns[name]

    def element(self, name, index):
        return np.array([[10.0, 20.0, np.nan][index]])

    def length(self, name):
        return np.array([2.0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + b * 2 - 1e-1", -1.1),
        ("a / 2", 1.5),
        ("-a ** 2", -9),
        ("1 + a^2", 10),
        ("b % a", -2),
        ("TMath::Abs(b) + sqrt(a * a) + max(a, b)", 8),
        ("atan2(a, b)", math.atan2(3, -2)),
        ("a > 1 && b > 1 || pass", 1),
        ("a > 1 AND not b < 0", 0),
        ("(a > 1) & (b < 1)", 1),
        ("(a > 1) + (b < 1)", 2),
        ("!pass", 0),
        ("-3 < b <= -2", 1),
        ("a == 3 == 3", 1),
        ("TMath::Log(0) < -5", 1),
        ("(a & 0x2) != 0", 1),
        ("`odd name` == 5", 1),
        ("x[1] - x[0] + len(x)", 12),
        ("len(x) > 2 && x[2] > 0", 0),
        ("a > 1 &&\n  b < 0", 1),
        ("nan > 0", np.nan),
        ("!(nan > 0)", np.nan),
        ("nan > 0 || true", 1),
        ("9 ** (9 ** (9 ** 9))", np.inf),
        pytest.param(" || ".join(f"a == {n}" for n in range(300)), 1, id="a list of runs"),
        # ROOT 6.40's TTreeFormula gives the same for these.
        ("7 / 2", 3.5),
        ("a^-1 * 6", 2),
        ("2 * 7 % 4", 2),
        ("!0 + 1", 2),
        ("!a < 5", 1),
        ("7 | 8 & 1", 7),
        ("7 & 1 << 1", 2),
        ("b & 7", 6),
        ("010", 10),
        ("a < 0 ? 1 : b < 0 ? 2 : 3", 2),
        ("round(182.5) + 1000 * round(-0.5)", 183 - 1000),
        ("round(0.49999999999999994)", 0),
        ("TMath::Nint(182.5) + TMath::Nint(183.5)", 182 + 184),
        ("int(-7.5) + 100 * floor(-7.5)", -807),
        ("sign(0) + TMath::Sign(a, b)", -2),
        ("fmod(7.5, 2) + sq(a) + TMath::Power(a, 2)", 19.5),
        ("pi + TMath::Pi() - TMath::TwoPi()", 0),
        ("Length$(x)", 2),
        # ROOT makes up a value for these.
        ("a / 0", np.inf),
        ("0 / 0 > 1", np.nan),
        ("isfinite(a / 0)", 0),
        ("sqrt(b) > 1", np.nan),
        ("a % 0", np.nan),
        ("7.5 & 1", np.nan),
        ("1 << 64", np.nan),
        ("nan > 0 ? 1 : 2", np.nan),
        ("b < 0 ? 1 : sqrt(b)", 1),
        ("a == 0 && 7.5 % 2", 0),
        # ROOT refuses these, or crashes.
        ("1 < a > b", 1),
        ("!-a^0", 0),
        ("7 % -4 * a", 9),
        ("1.75 % 0.5", 0.25),
        # ROOT has no ~.
        ("~pass + 2", 2),
        ("~2.5 & 1", 0),
        ("7 & ~1", 6),
        ("~1 & ~2 & 7", 4),
        ("15 & ~(1 << 2 | 1)", 10),
        ("~(a > 5)", 1),
        ("(a > 1) & ~(b > 1) & ~isnan(a)", 1),
        ("~pass", 0),
        ("~pass & ~pass", 0),
        ("(a < 1) | ~pass", 0),
        # ROOT rounds these to 53 bits.
        ("w & 7", 5),
        ("w % 10", (2**63 + 5) % 10),
        ("w - (1ULL << 63)", 5),
        ("w == 9223372036854775812", 0),
        ("w > 0x8000000000000004", 1),
        ("abs(-w) & max(w, w - 1) & round(w) & 7", 5),
    ],
)
def test_value(text, expected):
    notes = {}
    np.testing.assert_allclose(Expression(text).evaluate(Values(), 1, notes), [expected])
    assert not notes


@pytest.mark.parametrize(
    ("text", "expected", "cause"),
    [
        # The values are those of ROOT 6.40.
        ("a^2^3", 729, "(a^b)^c"),
        ("2^-a^2", 1 / 64, "(a^b)^c"),
        ("!a^0", 1, "(!a)^b"),
        ("17 % 2 * 7", 3, "a%(b*c)"),
        ("17 % 7 % 4", 2, "a%(b*c)"),
        ("-7.5 % 2", -1, "fmod"),
        ("a > b == 1", 1, "a>(b==c)"),
        ("a < 5 == 5", 0, "a>(b==c)"),
        ("0 < 2 <= 0.75 != 2.5", 1, "a>(b==c)"),
        ("a / 0 > 1", 0, "x/0"),
        ("log(0) > -5", 1, "log(0)"),
        # ROOT has no ~.
        ("~a", 0, "stands for !"),
    ],
)
def test_a_value_that_is_not_that_of_plain_arithmetic_is_noted(text, expected, cause):
    notes = {}
    assert Expression(text).evaluate(Values(), 1, notes) == expected
    (note,) = notes
    assert text in note
    assert cause in note


def test_a_sample_warns_once_and_only_of_events_that_are_affected(save):
    columns = {"x": np.arange(1.0, 5), "n": np.array([0, 1, 2, 0])}
    paths = [save(columns, f"{name}.root") for name in "ab"]
    with pytest.warns(HepclusterWarning, match="'x / n > 1' differs .* in 4 events") as caught:
        assert read(paths, cut="x / n > 1").x.to_list() == [2, 3, 2, 3]
    assert len(caught) == 1
    assert len(read(paths, cut="n > 0 && x / n > 1", keep={"y": "x / n > 1"})) == 4
    with pytest.warns(HepclusterWarning, match="fmod"):
        assert read(paths[0], keep={"y": "x % 2.5"}).y.to_list() == [1, 0, 1, 0]


@pytest.mark.parametrize(
    "text",
    [
        "print(1)",
        "__import__(a)",
        "a.conjugate()",
        "(a).real",
        "'text' == a",
        "lambda: 1",
        "[a for a in b]",
        "a if b else 1",
        "(a := 1)",
        "a = 1",
        "a; b",
        "a, b",
        "x[a]",
        "x[0](1)",
        "sqrt(a, b)",
        "a > 1 & b > 1",
        "a >",
        "1e999",
        pytest.param("(" * 500 + "a" + ")" * 500, id="deep"),
        pytest.param("-" * 500 + "a", id="signs"),
        pytest.param("a + " * 2000 + "a", id="long"),
    ],
)
def test_nothing_but_arithmetic(refused, text):
    with refused("Cannot use the expression"):
        Expression(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 << a + 1", "<< and >>"),
        ("16 >> 1 >> 1", "<< and >>"),
        ("1 << a < 5", "<< and >>"),
        ("a & 2 == 2", "beside a comparison"),
        ("Sum$(x) > 1", "no function 'Sum$'"),
        ("Entry$ < 5", "Entry$ is not offered"),
    ],
)
def test_what_is_ambiguous_or_not_offered_is_refused(refused, text, cause):
    with refused("Cannot use the expression", cause):
        Expression(text).evaluate(Values(), 1)


def test_a_branch_named_pi_comes_first():
    assert Expression("2 * pi").evaluate(Values(pi=np.array([4.0])), 1) == 8


def test_wide_integers_in_a_file(save):
    words = np.array([2**63 + 1, 2**60, 2**60 + 1, 3], np.uint64)
    lists = ak.unflatten(words[[0, 1, 2]].astype(np.int64), [2, 0, 1, 0])
    path = save({"n": np.arange(4), "word": words, "words": lists})
    for keep in (["n"], ["n", "word"]):
        assert read(path, keep=keep, cut="word & 1").n.to_list() == [0, 2, 3]
    assert read(path, keep="n", cut=f"word == {2**60 + 1}").n.to_list() == [2]
    assert read(path, keep="n", cut="len(words) > 0 && words[0] & 1").n.to_list() == [0, 2]


# For each operator: how tightly it binds in C, and its value in Python's own numbers.
BINARY = {
    "||": (1, lambda a, b: int(bool(a or b))),
    "&&": (2, lambda a, b: int(bool(a and b))),
    "|": (3, operator.or_),
    "&": (4, operator.and_),
    "==": (5, lambda a, b: int(a == b)),
    "!=": (5, lambda a, b: int(a != b)),
    "<": (6, lambda a, b: int(a < b)),
    ">=": (6, lambda a, b: int(a >= b)),
    "<<": (7, operator.lshift),
    ">>": (7, operator.rshift),
    "+": (8, operator.add),
    "-": (8, operator.sub),
    "*": (9, operator.mul),
    "/": (9, operator.truediv),
    "%": (9, lambda a, b: a % b if a >= 0 else -(-a % b)),
}


def formulas(leaves, symbols):
    """Trees of (symbol, left, right)."""
    right_side = {"<<": st.integers(0, 63), ">>": st.integers(0, 63), "%": st.integers(1, 2**62)}

    def grow(inner):
        return st.one_of([st.tuples(st.just(x), inner, right_side.get(x, inner)) for x in symbols])

    return grow(st.recursive(leaves, grow, max_leaves=4))


def written(tree, needs=0, *, everywhere):
    """With the brackets that C needs, or with all. A comparison of comparisons always has them."""
    if not isinstance(tree, tuple):
        return str(tree)
    symbol, left, right = tree
    level = BINARY[symbol][0]
    sides = (7, 7) if level in (5, 6) else (level, level + 1)
    left, right = (
        written(x, n, everywhere=everywhere) for x, n in zip(tree[1:], sides, strict=True)
    )
    text = f"{left} {symbol} {right}"
    return f"({text})" if everywhere or level < needs else text


def value_of(tree, row):
    if not isinstance(tree, tuple):
        return row.get(tree, tree)
    value = BINARY[tree[0]][1](value_of(tree[1], row), value_of(tree[2], row))
    if abs(value) >= 2**64:
        raise OverflowError
    return value


def check(tree, columns):
    size = len(columns["a"])
    text = written(tree, everywhere=True)
    found = Expression(text).evaluate(Values(**columns), size)
    for i in range(size):
        try:
            expected = value_of(tree, {name: x[i].item() for name, x in columns.items()})
        except (ZeroDivisionError, OverflowError):
            continue
        assert found[i] == float(expected), text
        assert Expression(f"{text} == {expected}").evaluate(Values(**columns), size)[i] == 1, text
    try:
        sparing = Expression(written(tree, everywhere=False))
    except InputError as error:
        assert "brackets" in str(error)  # noqa: PT017
    else:
        notes = {}
        agrees = np.isclose(sparing.evaluate(Values(**columns), size, notes), found, equal_nan=True)
        assert (agrees | any(notes)).all()


@SEEDED
@given(formulas(st.sampled_from(["a", "b", 0.5, 3.0, 0.1]), ["||", "&&", "==", "<", ">=", *"+-*/"]))
def test_fractions_agree_with_python(tree):
    check(tree, {"a": np.array([3.0, -0.7, 0.0]), "b": np.array([-2.0, 0.1, 1e-3])})


@SEEDED
@given(
    formulas(st.sampled_from("ab") | st.integers(0, 2**64 - 1), [x for x in BINARY if x != "/"]),
    st.integers(2**53, 2**64 - 1),
    st.integers(-(2**63), 2**63 - 1),
)
def test_integers_agree_with_python_to_the_last_bit(tree, unsigned, signed):
    check(tree, {"a": np.array([unsigned, 6], np.uint64), "b": np.array([signed, -3], np.int64)})


@SEEDED
@given(
    st.lists(st.sampled_from([*BINARY, *"ab()[],?:!~^1", "not", "max", "len", "pi"]), max_size=7)
)
def test_any_text_gives_a_value_or_a_refusal(tokens):
    try:
        value = Expression(" ".join(tokens)).evaluate(Values(), 1)
    except InputError:
        return
    assert value.shape == (1,)
    assert tokens.count("(") == tokens.count(")")
