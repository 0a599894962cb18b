"""Loops that use all cores of this process, with the results of plain loops."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from itertools import islice
from typing import Protocol, TypeVar

T = TypeVar("T")
U = TypeVar("U")

_IN_A_THREAD = ContextVar("in a thread", default=False)


class Loop(Protocol):
    def __call__(self, function: Callable[[T], U], values: Sequence[T]) -> list[U]: ...


def thread_count() -> int:
    """Return the number of cores, or OMP_NUM_THREADS if that is less. Spark sets it to `spark.task.cpus`."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(int(asked), cores) if asked.isdecimal() and int(asked) else cores


@contextmanager
def threads() -> Iterator[Loop]:
    """Give a parallel `map` that many short loops can reuse. Its results and its first error are a plain loop's.

    Threads are enough, because kernels, NumPy and Arrow release the GIL.
    """
    cores = 1 if _IN_A_THREAD.get() else thread_count()
    (context := copy_context()).run(_IN_A_THREAD.set, True)
    pool = ThreadPoolExecutor(cores)

    def loop(function: Callable[[T], U], values: Sequence[T]) -> list[U]:
        if cores == 1 or len(values) < 2:
            return list(map(function, values))
        return list(pool.map(lambda value: context.copy().run(function, value), values))

    try:
        yield loop
    finally:
        pool.shutdown(cancel_futures=True)


def on_all_cores(function: Callable[[T], U], values: Sequence[T]) -> list[U]:
    if len(values) < 2:
        return list(map(function, values))
    with threads() as loop:
        return loop(function, values)


def lazily_on_all_cores(function: Callable[[T], U], values: Iterable[T]) -> Iterator[U]:
    """Map over values that are too large to hold together, taking two for each core at a time."""
    waiting = iter(values)
    with threads() as loop:
        while some := list(islice(waiting, 2 * thread_count())):
            yield from loop(function, some)
