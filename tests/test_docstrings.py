"""The examples in all docstrings of the source run, each in an empty folder."""

import doctest
import importlib
from pathlib import Path

import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest

import hepcluster as hc

PACKAGE = Path(hc.__file__).parent


def examples():
    for path in sorted(PACKAGE.rglob("*.py")):
        if ">>> " in path.read_text(encoding="utf-8"):
            parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
            module = importlib.import_module(".".join(parts).removesuffix(".__init__"))
            yield from (test for test in doctest.DocTestFinder().find(module) if test.examples)


EXAMPLES = list(examples())


@pytest.mark.parametrize("test", EXAMPLES, ids=lambda test: test.name.removeprefix("hepcluster."))
def test_example(test, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mpl.use("agg")
    # An example for users has only the names that it imports.
    if any(example.source.startswith("import hepcluster as hc") for example in test.examples):
        test.globs = {"__name__": "__main__"}
    report = []
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    outcome = doctest.DocTestRunner(verbose=False, optionflags=flags).run(test, out=report.append)
    plt.close("all")
    assert not outcome.failed, "".join(report)


def test_no_example_is_passed_over():
    """doctest does not look inside compiled kernels, nested functions or cached properties."""
    sources = (path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))
    assert sum(test.docstring.count(">>> ") for test in EXAMPLES) == sum(
        source.count(">>> ") for source in sources
    )


def test_every_public_function_and_class_has_an_example():
    public = {name: getattr(hc, name) for name in hc.__all__ if name != "plot"}
    public |= {f"plot.{name}": getattr(hc.plot, name) for name in hc.plot.__all__}
    shown = {test.name for test in EXAMPLES if ">>> import hepcluster as hc" in test.docstring}
    assert [n for n, x in public.items() if f"{x.__module__}.{x.__name__}" not in shown] == []
