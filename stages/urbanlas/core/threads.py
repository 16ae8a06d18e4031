"""The threads that kernels share."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count() -> int:
    """Return `URBANLAS_THREADS`, else `NUMBA_NUM_THREADS`, else the cores that this process may use."""
    for variable in ("URBANLAS_THREADS", "NUMBA_NUM_THREADS"):
        if os.environ.get(variable, "").isdecimal():
            return max(int(os.environ[variable]), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_map(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return `work(item)` for each item, in order, worked out on all threads."""
    items = list(items)
    threads = min(thread_count(), len(items))
    if threads <= 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def in_parallel(work: Callable[..., Any], count: int, *arguments: Any, least: int = 1) -> None:
    """Call `work(start, stop, *arguments)` on all threads, over ranges that make up `range(count)`.

    A range has at least `least` items, so that small jobs start no thread. The ranges change with the
    number of threads, so the result must not depend on them.
    """
    step = max(-(-count // (8 * thread_count())), least, 1)
    thread_map(lambda start: work(start, min(start + step, count), *arguments), range(0, count, step))
