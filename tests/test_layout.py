"""The source's shape: no import cycles, and a table of equations that leads to real code."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

ROOT = Path(__file__).resolve().parents[1]


def test_no_module_is_in_an_import_cycle():
    graph = grimp.build_graph("hepcluster", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) > 100


def test_every_equation_of_the_paper_leads_to_a_function_that_exists():
    page = (ROOT / "docs/equations.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (\(.*?) \|.*\| `(\S+\.py)` \| `(\S+)` \|$", page, re.MULTILINE)
    assert {int(n) for numbers, *_ in rows for n in re.findall(r"\d+", numbers)} == {*range(1, 26)}
    for _, file, name in rows:
        node = ast.parse((ROOT / "src/hepcluster" / file).read_text(encoding="utf-8"))
        for part in name.split("."):
            node = {getattr(child, "name", None): child for child in node.body}[part]
