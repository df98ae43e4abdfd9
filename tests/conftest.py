import os
from pathlib import Path

# The tests run side by side, and idle BLAS threads would spin on the others' cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest

import hepcluster as hc
from hepcluster.cli import main

# Each file goes to one process. With the longest first, the processes finish together.
LONGEST = ("test_notebooks.py", "test_paper.py", "test_docs.py", "test_docstrings.py")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: (*LONGEST, item.path.name).index(item.path.name))


@pytest.fixture(scope="session")
def shared():
    """The folder of large samples and public files beside the checkout, if there is one."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "samples").is_dir():
        pytest.skip("needs the large samples in ../shared")
    return folder


@pytest.fixture(scope="session")
def demo():
    """The demo's data, signal and background, with coefficients."""
    files = hc.demo_files()
    return {name: hc.attach_coefficients(hc.read(files[name]), diagrams="cc03") for name in files}


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs the command line in a temporary folder: returns the exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return stop.value.code, *capsys.readouterr()

    files = hc.demo_files()
    run.model = [
        *("--signal", files["signal"], "--background", files["background"], "--diagrams", "cc03"),
        *("--luminosity", 50.23, "--couplings", "lambda_gamma,delta_g1z"),
    ]
    run.demo = [files["data"], *run.model]
    return run
