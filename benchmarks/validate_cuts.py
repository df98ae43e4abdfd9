"""Compare random cuts with ROOT's TTreeFormula. It needs the program `root` on the PATH.

python benchmarks/validate_cuts.py [FORMULAS]
"""

import random
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from hepcluster.errors import InputError
from hepcluster.io.branches.expressions import Expression, _Evaluation

BRANCHES = {"a": 3.0, "b": -2.0, "c": 0.75, "i": 7, "j": 2, "z": 0}
OPERATORS = [
    "+",
    "-",
    "*",
    "/",
    "%",
    "^",
    "**",
    "<",
    "<=",
    ">",
    ">=",
    "==",
    "!=",
    "&&",
    "||",
    "&",
    "|",
    "<<",
    ">>",
]
ONE_ARGUMENT = [
    "abs",
    "fabs",
    "sqrt",
    "cbrt",
    "exp",
    "log",
    "log2",
    "log10",
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "sinh",
    "cosh",
    "tanh",
    "asinh",
    "acosh",
    "atanh",
    "round",
    "rint",
    "int",
    "trunc",
    "floor",
    "ceil",
    "sign",
    "sq",
    "erf",
    "erfc",
    "isnan",
    "isfinite",
    "TMath::Nint",
    "TMath::Abs",
    "TMath::Sq",
    "TMath::Sqrt",
    "TMath::Log",
    "TMath::Floor",
    "TMath::ATanH",
    "TMath::Finite",
]
TWO_ARGUMENTS = [
    "min",
    "max",
    "pow",
    "atan2",
    "hypot",
    "fmod",
    "TMath::Sign",
    "TMath::Power",
    "TMath::ATan2",
]
TESTS = ("isfinite", "isnan", "finite")
VALUES = [*BRANCHES, "1", "2", "5", "2.5", "0x6", "1e1", "pi", "TMath::Pi()", "TMath::DegToRad()"]
MACRO = """
void formulas() {
  gErrorIgnoreLevel = kFatal;
  TTree tree("t", "t");
  BRANCHES
  tree.Fill();
  tree.GetEntry(0);
  std::ifstream in("formulas.txt");
  std::ofstream out("values.txt");
  out.precision(17);
  for (std::string line; std::getline(in, line);) {
    TTreeFormula formula("f", line.c_str(), &tree);
    if (formula.GetNdim() && formula.GetNdata()) out << formula.EvalInstance(0) << std::endl;
    else out << "refused" << std::endl;
  }
}
"""


class Event:
    def number(self, name):
        if name not in BRANCHES:
            raise InputError(name)
        return np.array([BRANCHES[name]])


def operand(rng, depth):
    prefix, draw = rng.choice(["-", "!"] + [""] * 10), rng.random() if depth else 1
    if draw < 0.12:
        return f"{prefix}({formula(rng, depth - 1)})"
    if draw < 0.27:
        return f"{prefix}{rng.choice(ONE_ARGUMENT)}({formula(rng, depth - 1)})"
    if draw < 0.34:
        return f"{prefix}{rng.choice(TWO_ARGUMENTS)}({operand(rng, 0)}, {formula(rng, depth - 1)})"
    return prefix + rng.choice(VALUES)


def formula(rng, depth=2):
    """Operators in a row, mostly without brackets, so that their precedence matters."""
    text = operand(rng, depth)
    for symbol in rng.choices(OPERATORS, k=rng.randrange(2 + depth)):
        text += f" {symbol} {operand(rng, depth)}"
    if depth and rng.random() < 0.1:
        text += f" ? {formula(rng, 0)} : {formula(rng, depth - 1)}"
    return text


def in_root(texts):
    declarations = "".join(
        f'auto {name} = {x}; tree.Branch("{name}", &{name});' for name, x in BRANCHES.items()
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "formulas.C").write_text(MACRO.replace("BRANCHES", declarations))
        Path(folder, "formulas.txt").write_text("\n".join(texts) + "\n")
        subprocess.run(["root", "-l", "-b", "-q", "formulas.C"], cwd=folder, check=True)
        return Path(folder, "values.txt").read_text().split()


def documented_difference(node):
    """Which of the differences that docs/cuts.md lists this part of a formula meets, if any."""
    with np.errstate(all="ignore"):
        values = [
            _Evaluation(Event(), as_root=True).of(operand).rounded[0] for operand in node.operands
        ]
        plain = [_Evaluation(Event(), as_root=False).of(x).rounded[0] for x in node.operands]
    if node.kind == "range":
        return "a range"
    if node.kind in ("&", "|", "<<", ">>") and min(values) < 0:
        return "bits of a negative number"
    if not np.isfinite(values).all() or (node.label in TESTS and not np.isfinite(plain).all()):
        return "a part is not finite"
    return next(filter(None, map(documented_difference, node.operands)), None)


def divides_by_zero(node):
    """ROOT crashes on such a remainder."""
    if any(map(divides_by_zero, node.operands)):
        return True
    if node.kind != "%":
        return False
    with np.errstate(all="ignore"):
        divisor = _Evaluation(Event(), as_root=True).of(node.operands[1]).rounded[0]
    return not 1 <= abs(divisor) < 1e15 or bool(documented_difference(node.operands[1]))


def main(count):
    rng, ours, tally = random.Random(1), {}, Counter()
    for text in sorted({formula(rng) for _ in range(count)}):
        try:
            if not divides_by_zero((expression := Expression(text))._root):
                ours[text] = expression.evaluate(Event(), 1)[0]
        except InputError:
            tally["refused here"] += 1
    for (text, value), theirs in zip(ours.items(), in_root(ours), strict=True):
        if not np.isfinite(value):
            verdict = "not finite here"
        elif theirs == "refused" or "nan" in theirs:
            verdict = "no value in ROOT"
        elif np.isclose(value, float(theirs), rtol=1e-9, atol=1e-12):
            verdict = "equal"
        elif not (verdict := documented_difference(Expression(text)._root)):
            verdict = "different"
            print(f"{text}  is {value:g} here and {theirs} in ROOT")
        tally[verdict] += 1
    print(dict(tally))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20_000)
