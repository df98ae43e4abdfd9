"""Running tasks on an executor, with results in the order of the tasks."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

from hepcluster._support.checks import whole_number
from hepcluster._support.progress import progress

Result = TypeVar("Result")

_TASKS_IN_FLIGHT = 256
_ONE_THREAD = dict.fromkeys(
    ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)


@dataclass(frozen=True)
class _Parcel(Generic[Result]):
    """dask takes bare containers apart for sending, and named tuples come back as plain ones."""

    content: Result

    @classmethod
    def of(cls, task: Callable[[], Result]) -> "_Parcel[Result]":
        return cls(task())


def run_in_order(
    tasks: Iterable[Callable[[], Result]], executor: Executor | None
) -> Iterator[Result]:
    """Yield each task's result exactly once, however often an executor has to retry it.

    Tasks are taken lazily, so that few finished results wait in memory.
    """
    if executor is None:
        yield from (task() for task in tasks)
        return
    pending: deque[Future[_Parcel[Result]]] = deque()
    try:
        for task in tasks:
            pending.append(executor.submit(partial(_Parcel.of, task)))
            while pending and (len(pending) >= _TASKS_IN_FLIGHT or pending[0].done()):
                yield pending.popleft().result().content
        while pending:
            yield pending.popleft().result().content
    finally:
        for future in pending:
            future.cancel()


def run_with_progress(
    description: str, tasks: Iterable[Callable[[], Result]], count: int, executor: Executor | None
) -> Iterator[Result]:
    """As `run_in_order`, under a bar of `count` tasks."""
    with progress(description, count) as advance:
        for result in run_in_order(tasks, executor):
            advance(1)
            yield result


def local_executor(workers: int | None) -> Executor | None:
    """Processes on this machine: one for each core by default, and none for a single worker.

    loky's work from notebooks and from scripts without a main guard, and stay for the next call.
    """
    import loky

    count = loky.cpu_count() if workers is None else whole_number(workers, "workers", 1, 1024)
    if count == 1:
        return None
    executor: Executor = loky.get_reusable_executor(count, timeout=60, env=_ONE_THREAD)
    return executor
