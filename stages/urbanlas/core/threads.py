"""The thread pool that kernels share."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache, partial
from itertools import islice
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count() -> int:
    """Return `URBANLAS_THREADS`, else `NUMBA_NUM_THREADS`, else the cores that this process may use."""
    for variable in ("URBANLAS_THREADS", "NUMBA_NUM_THREADS"):
        if os.environ.get(variable, "").isdecimal():
            return max(int(os.environ[variable]), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(helpers: int, process: int) -> ThreadPoolExecutor:
    """Return a persistent pool, since starting threads for each small job is slow. A fork gets its own."""
    return ThreadPoolExecutor(helpers)


def thread_map(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return `work(item)` for each item, in order, worked out on all threads.

    The caller works too and idle threads join it, so calls may nest.
    """
    pending = deque((place, partial(work, item)) for place, item in enumerate(items))
    results: dict[int, Result] = {}

    def drain() -> None:
        try:
            while True:
                try:
                    place, job = pending.popleft()
                except IndexError:
                    return
                results[place] = job()
        finally:
            pending.clear()  # After a failure the others stop too.

    threads = thread_count()
    joining = [_pool(threads - 1, os.getpid()).submit(drain) for _ in range(min(threads, len(pending)) - 1)]
    try:
        drain()
    finally:
        started = [helper for helper in joining if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    # A cancelled call stays in the pool's queue until a thread is free, and must not hold on to arrays.
    return [results.pop(place) for place in range(len(results))]


def thread_stream(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """As `thread_map`, but taking only a few items at a time, so that they need not all fit in memory."""
    pending = iter(items)
    while few := list(islice(pending, min(2 * thread_count(), 16))):
        yield from thread_map(work, few)


def side_by_side(*jobs: Callable[[], Result]) -> list[Result]:
    """Run jobs that need nothing of each other at once: each may have steps that only one thread can take."""
    return thread_map(lambda job: job(), jobs)


def in_parallel(work: Callable[..., Any], count: int, *arguments: Any, least: int = 1) -> None:
    """Call `work(start, stop, *arguments)` on all threads, over ranges that make up `range(count)`.

    A range has at least `least` items, so that small jobs start no thread. The ranges change with the
    number of threads, so the result must not depend on them.
    """
    if 0 < count <= least:
        work(0, count, *arguments)
        return
    step = max(-(-count // (8 * thread_count())), least, 1)
    thread_map(lambda start: work(start, min(start + step, count), *arguments), range(0, count, step))
