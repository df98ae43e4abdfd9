"""Compiled kernels, and the threads that run them.

Kernels are serial and release the GIL. Threads share out blocks whose bounds do not depend on the
number of threads, so neither do the results; and unlike numba's own parallel loops, this is safe
in forked processes and inside other people's thread pools.
"""

import sys
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from hepcluster._support.kernel_cache import KNOWS_NUMBA, ForgivingCache

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

_this_thread = threading.local()


def kernel(
    *, calls: Any = (), unrolls: bool = False, **options: Any
) -> Callable[[Function], Function]:
    """Compile a function with numba on first use, and keep the machine code on disk.

    numba's cache notices changes to a kernel's own file only. So a kernel that calls kernels of
    other files lists one of each file in `calls`.

    A kernel makes no arrays: its caller gives it room. So it counts no references, and both
    compiles and runs faster. Unrolling loops can double the time to compile, so it is done only
    where the kernel that Python calls says that it `unrolls`.
    """
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    options["_nrt"] = False

    def compile_lazily(function: Function) -> Function:
        dispatcher = _dispatcher(function, dict(options), unrolls)
        with suppress(Exception):  # As when no folder for the cache can be written.
            dispatcher._cache = ForgivingCache(function, [other._cache.stamp for other in calls])
        return cast(Function, dispatcher)

    return compile_lazily


def _dispatcher(function: Callable[..., Any], options: dict[str, Any], unrolls: bool) -> Any:
    config: Any = numba.config
    if config.DISABLE_JIT or not KNOWS_NUMBA:
        return numba.njit(**options)(function)
    from hepcluster._support.kernel_compiler import Kernel

    return Kernel(function, options.pop("locals", {}), {"nopython": True, **options}, unrolls)


@kernel(forceinline=True)
def square(x: float) -> float:
    """For kernels, in which `x**2` is a loop that nothing unrolls."""
    return x * x


def _thread_count() -> int:
    """numba's number of threads, without starting its pool.

    That would fix the start method of `multiprocessing`. `numba.set_num_threads` starts the pool,
    so until then the configured number holds.
    """
    pool = sys.modules.get("numba.np.ufunc.parallel")
    started = getattr(pool, "_is_initialized", False)
    config: Any = numba.config
    return int(numba.get_num_threads() if started else config.NUMBA_NUM_THREADS)


def map_blocks(work: Callable[[int, int], Result], size: int, block: int) -> list[Result]:
    """Return `work(start, stop)` for consecutive blocks of `range(size)`, in order.

    It uses as many threads as numba would: see `NUMBA_NUM_THREADS` and `numba.set_num_threads`.
    The calling thread is one of them. A call from within `work` stays in its thread. Of several
    errors, that of the first block is raised.
    """
    starts = range(0, size, block)
    stops = [min(start + block, size) for start in starts]
    shared = len(starts) > 1 and not getattr(_this_thread, "has_block", False)
    if not shared or (threads := _thread_count()) == 1:
        return list(map(work, starts, stops))
    waiting = deque(range(len(starts)))
    results: dict[int, Result] = {}
    errors: dict[int, Exception] = {}

    def take_blocks() -> None:
        _this_thread.has_block = True
        while not errors:
            try:
                number = waiting.popleft()
            except IndexError:
                return
            try:
                results[number] = work(starts[number], stops[number])
            except Exception as error:
                errors[number] = error

    helpers = min(threads, len(starts)) - 1
    with ThreadPoolExecutor(helpers, "hepcluster-blocks") as pool:
        try:
            futures = [pool.submit(take_blocks) for _ in range(helpers)]
            take_blocks()
        finally:
            waiting.clear()  # After an interrupt, the others only finish their blocks.
            _this_thread.has_block = False
    for future in futures:
        future.result()
    if errors:
        raise errors[min(errors)]
    return [results[number] for number in range(len(starts))]
