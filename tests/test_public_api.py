"""Programs that were written against the release keep working, and every name is documented."""

import ast
import inspect
import re
from operator import attrgetter
from pathlib import Path

import hepcluster as hc

TESTS = Path(__file__).resolve().parent


def test_released_names_keep_their_arguments():
    """Lines may join that file, but never leave it."""
    for line in (TESTS / "data/released_api.txt").read_text(encoding="utf-8").splitlines()[1:]:
        before, _, after = line.partition("*")
        (name, *by_position), by_name = before.split(), after.split()
        found = attrgetter(name)(hc)
        if by_position or by_name:
            now = {n: p for n, p in inspect.signature(found).parameters.items() if n != "self"}
            positional = [n for n, p in now.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
            assert positional[: len(by_position)] == by_position, name
            assert set(by_name) <= set(now), name
            new = [p for n, p in now.items() if n not in by_position + by_name]
            required = [p for p in new if p.default is p.empty and "VAR" not in p.kind.name]
            assert not required, name


def test_the_manual_lists_the_public_names():
    api, plots = (
        (TESTS.parent / "docs" / page).read_text(encoding="utf-8")
        for page in ("api.md", "plots.md")
    )
    assert set(hc.__all__) == set(re.findall(r"`hc\.(\w+)`", api))
    assert set(hc.plot.__all__) == set(re.findall(r"^\| `(\w+)` \|", plots, re.MULTILINE))


def test_public_names_have_docstrings_of_their_own():
    """`__doc__` would not tell: a dataclass makes one up."""
    public = [getattr(module, name) for module in (hc, hc.plot) for name in module.__all__]
    for found in public:
        tree = ast.parse(inspect.getsource(found))
        assert ast.get_docstring(tree if inspect.ismodule(found) else tree.body[0]), found


def test_the_manual_lists_the_attributes_of_results():
    page = (TESTS.parent / "docs/api.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"`(\w+)[`(]", page.partition("## What functions return")[2]))
    for kind in (hc.FitResult, hc.Study, hc.ClusterBinning):
        assert {name for name in dir(kind) if not name.startswith("_")} <= listed
