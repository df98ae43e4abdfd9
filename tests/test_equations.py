"""The table of the paper's equations leads to real code."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def test_every_equation_of_the_paper_leads_to_a_function_that_exists():
    page = (ROOT / "docs/equations.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (\(.*?) \|.*\| `(\S+\.py)` \| `(\S+)` \|$", page, re.MULTILINE)
    assert {int(n) for numbers, *_ in rows for n in re.findall(r"\d+", numbers)} == {*range(1, 26)}
    for _, file, name in rows:
        node = ast.parse((ROOT / "src/hepcluster" / file).read_text(encoding="utf-8"))
        for part in name.split("."):
            node = {getattr(child, "name", None): child for child in node.body}[part]
