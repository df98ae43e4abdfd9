"""The cache of machine code, and what threads and workers leave behind."""

import importlib.util
import os
import subprocess
import sys
import threading
from pathlib import Path

import numba
import pytest

from hepcluster._support import kernels
from hepcluster._support.kernels import map_blocks

SOURCE = """
from hepcluster._support.kernels import kernel

@kernel()
def scaled(x):
    return x * {factor}
"""


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setitem(sys.modules, "made_kernel", None)
    path = tmp_path / "made_kernel.py"
    path.write_text(SOURCE.format(factor=2))
    return path


def run(source):
    """What a new process would get, and whether it came from the cache."""
    spec = importlib.util.spec_from_file_location(source.stem, source)
    module = sys.modules[source.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.scaled(21), bool(module.scaled.stats.cache_hits)


def zeroed(content):
    return content[:300] + bytes(200) + content[500:]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [("nbi", lambda _: b""), ("nbc", lambda content: content[:500]), ("nbc", zeroed)],
    ids=["empty index", "short code", "zeros in the code"],
)
def test_a_damaged_cache_costs_one_compilation(source, suffix, damage):
    assert run(source) == (42, False)
    (file,) = source.parent.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [run(source), run(source)] == [(42, False), (42, True)]


def test_a_full_disk_leaves_no_old_code_in_use(source, monkeypatch):
    def no_room_for_code(temporary, path):
        if path.endswith(".nbc"):
            raise OSError(28, "No space left on device")
        Path(temporary).rename(path)

    assert run(source) == (42, False)
    source.write_text(SOURCE.format(factor=10))
    monkeypatch.setattr(os, "replace", no_room_for_code)
    assert [run(source), run(source)] == [(210, False)] * 2


def test_a_cache_that_can_be_neither_read_nor_written(source):
    run(source)
    (index,) = source.parent.rglob("*.nbi")
    index.unlink()
    index.mkdir()  # This stops the superuser too, which a file's mode does not.
    assert run(source) == (42, False)


def test_set_num_threads_is_obeyed():
    before = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        threads = map_blocks(lambda *_: threading.current_thread(), 4, 1)
    finally:
        numba.set_num_threads(before)
    assert threads == [threading.current_thread()] * 4


@pytest.fixture
def both(monkeypatch):
    """A barrier that two blocks pass only if each has a thread."""
    monkeypatch.setattr(kernels, "_thread_count", lambda: 2)
    return threading.Barrier(2, timeout=60)


def test_blocks_come_back_in_order_and_keep_inner_calls(both):
    def work(start, stop):
        both.wait()
        inner = map_blocks(lambda *_: threading.current_thread(), 4, 1)
        return start, stop, inner == [threading.current_thread()] * 4

    for _ in range(2):
        assert map_blocks(work, 10, 3) == [(0, 3, True), (3, 6, True), (6, 9, True), (9, 10, True)]


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_an_error_stops_the_blocks_and_leaves_the_threads_usable(both, error):
    begun = []

    def work(start, _):
        begun.append(start)
        both.wait()
        raise error(start)

    with pytest.raises(error, match="0" if error is ValueError else None):
        map_blocks(work, 100, 1)
    assert sorted(begun) == [0, 1]
    assert sorted(map_blocks(lambda *_: both.wait(), 2, 1)) == [0, 1]


def test_threads_and_workers_leave_the_start_method_open():
    script = """
import multiprocessing, os, threading
from hepcluster._support.kernels import map_blocks
from hepcluster._support.parallel import local_executor
both = threading.Barrier(2, timeout=60)
assert sorted(map_blocks(lambda *_: both.wait(), 2, 1)) == [0, 1]
assert local_executor(2).submit(os.getpid).result() != os.getpid()
multiprocessing.set_start_method("spawn")
"""
    environment = {**os.environ, "NUMBA_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)


def test_a_kernel_leaves_numba_whole_for_others(source):
    script = """
import sys, numba, made_kernel
assert made_kernel.scaled(21) == 42 and "vector" not in sys.modules
import vector
assert numba.njit(lambda p: made_kernel.scaled(p.rho))(vector.obj(x=3.0, y=4.0)) == 10
"""
    path = os.pathsep.join([str(source.parent), *sys.path])
    subprocess.run(
        [sys.executable, "-c", script], env={**os.environ, "PYTHONPATH": path}, check=True
    )
