"""Less work for Python's collector of cycles, the C library's allocator and idle threads."""

import ctypes
import gc
import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# Options of glibc's mallopt.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


@contextmanager
def collection_paused() -> Iterator[None]:
    """For work of bounded size that makes many objects, such as importing or compiling."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def import_for_good(*modules: str) -> None:
    """Import, and hide all objects so far from the collector. Only for the command line."""
    with collection_paused():
        for module in modules:
            importlib.import_module(module)
        gc.freeze()


def own_the_process() -> None:
    """Settings for a process that is ours alone, made before NumPy is imported.

    Each chunk reuses the last one's pages, and the threads of NumPy's matrix products sleep after
    2^20 idle cycles, sooner than OpenBLAS would let them.
    """
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            set_option = ctypes.CDLL(None).mallopt
            set_option(_MMAP_THRESHOLD, 2**25)
            set_option(_TRIM_THRESHOLD, 2**27)
