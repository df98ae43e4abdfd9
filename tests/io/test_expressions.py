import math

import numpy as np
import pytest

from hepcluster.io.branches.expressions import Expression


class Values:
    def number(self, name):
        return np.array([{"a": 3.0, "b": -2.0, "pass": 1, "odd name": 5, "nan": np.nan}[name]])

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
        ("(a & 0x2) != 0", 1),
        ("`odd name` == 5", 1),
        ("x[1] - x[0] + len(x)", 12),
        ("len(x) > 2 && x[2] > 0", 0),
        ("a > 1 &&\n  b < 0", 1),
        ("nan > 0", np.nan),
        ("!(nan > 0)", np.nan),
        ("nan > 0 || true", 1),
        ("9 ** 9 ** 9 ** 9", np.inf),
    ],
)
def test_value(text, expected):
    np.testing.assert_allclose(Expression(text).evaluate(Values(), 1), [expected])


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


def test_random_formulas_agree_with_plain_arithmetic():
    rng = np.random.default_rng(5)

    def formula(depth):
        if not depth:
            return [("a", 3.0), ("b", -2.0), (".5", 0.5)][rng.integers(3)]
        (left, x), (right, y) = formula(depth - 1), formula(rng.integers(depth))
        results = {"+": x + y, "-": x - y, "*": x * y, "<": x < y, "&&": bool(x and y)}
        symbol = rng.choice(list(results))
        return f"({left} {symbol} {right})", float(results[symbol])

    for text, expected in (formula(4) for _ in range(100)):
        assert Expression(text).evaluate(Values(), 1)[0] == expected, text
