"""Running tasks with dependencies, in this process or on Dask."""

import logging
import os
import signal
import sys
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any, NamedTuple

from urbanlas.core.allocator import keep_freed_memory
from urbanlas.core.errors import UrbanlasError, explain
from urbanlas.core.threads import thread_count
from urbanlas.core.version import __version__
from urbanlas.survey.cluster_check import check_scheduler, check_workers

_CONNECT_SECONDS = 15
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "GDAL_NUM_THREADS")


class TaskResult(NamedTuple):
    """What a task returned, or why it failed."""

    value: Any = None
    error: str = ""


@dataclass(eq=False)
class Task:
    """A call to make once some others have succeeded."""

    action: partial[Any]
    after: Sequence["Task"] = ()
    result: TaskResult | None = field(default=None, init=False)


def attempt(action: Callable[[], Any]) -> TaskResult:
    """Call `action`. Whatever goes wrong becomes a message, since one bad tile must not stop the others."""
    try:
        return TaskResult(action())
    except MemoryError:
        return TaskResult(error='out of memory. Lower "--memory" or "--jobs".')
    except Exception as error:
        if os.environ.get("URBANLAS_DEBUG") and not isinstance(error, UrbanlasError | OSError):
            raise
        return TaskResult(error=explain(error))


class Workers:
    """The serial executor: this process, running one task at a time on all its threads."""

    def __init__(self) -> None:
        self._running: dict[Any, Task] = {}

    def run(self, tasks: Sequence[Task]) -> Iterator[Task]:
        """Yield each task as it ends. The earliest that is ready goes first, and none is queued, so that
        working files are made no sooner than they are needed."""
        waiting = dict.fromkeys(tasks)
        while waiting or self._running:
            ready = (task for task in waiting if all(other.result for other in task.after))
            task = next(ready, None) if len(self._running) < self._slots() else None
            if task is None:
                yield from self._wait()
                continue
            del waiting[task]
            task.result = next(
                (other.result for other in task.after if other.result and other.result.error), None
            )
            if task.result is None:
                self._start(task)
            if task.result is not None:
                yield task

    def _slots(self) -> int:
        return 1

    def _start(self, task: Task) -> None:
        task.result = attempt(task.action)

    def _wait(self) -> Iterator[Task]:
        raise AssertionError("a task waits for one that is not before it")


class _Cluster(Workers):
    """Dask's workers. The scheduler gives a dead worker's task to another."""

    def __init__(self, client: Any, scratch: Path, limit: int | None, is_local: bool) -> None:
        super().__init__()
        self._client, self._scratch, self._limit = client, scratch, limit
        self._hosts: Counter[str] = Counter()
        self._said_waiting, self._is_local = False, is_local
        self._checked: set[str] = set()
        if not is_local:
            check_scheduler(client)
        self._count_workers()

    def run(self, tasks: Sequence[Task]) -> Iterator[Task]:
        try:
            yield from super().run(tasks)
        except Exception as error:
            if isinstance(error, UrbanlasError):
                raise
            if self._client.status == "running" and not isinstance(error, CancelledError | OSError):
                raise
            raise UrbanlasError("the scheduler has gone. Run again to do the rest.") from error

    def _count_workers(self) -> None:
        from distributed.comm import get_address_host

        self._hosts, workers = Counter(), self._client.nthreads()
        if new := sorted(workers.keys() - self._checked):
            self._checked.update(new if self._is_local else check_workers(self._client, new))
        for address in workers.keys() & self._checked:
            self._hosts[get_address_host(address)] += workers[address]
        if not self._hosts and not self._said_waiting:
            self._said_waiting = True
            logging.getLogger("urbanlas").info("The scheduler has no workers. Waiting for one.")

    def _slots(self) -> int:
        return min(self._hosts.total(), self._limit or 2**31)

    def _start(self, task: Task) -> None:
        context = (dict(self._hosts), self._scratch, __version__)
        key = f"{task.action.func.__name__}-{uuid.uuid4().hex}"
        self._running[self._client.submit(_on_worker, task.action, context, key=key)] = task

    def _wait(self) -> Iterator[Task]:
        import distributed

        if not self._running:  # There is no worker yet.
            time.sleep(0.2)
        try:
            ended = distributed.wait(list(self._running), timeout=2, return_when="FIRST_COMPLETED").done
        except TimeoutError:
            ended = []
        for future in ended:
            try:
                result = future.result(timeout=5)
            except TimeoutError:  # Its worker died with the result; the scheduler runs it again.
                continue
            except distributed.KilledWorker:
                result = TaskResult(
                    error='every worker that took it died. If from lack of memory, lower "--memory".'
                )
            task = self._running.pop(future)
            task.result = result
            future.release()
            yield task
        self._count_workers()


def _on_worker(action: Callable[[], Any], context: tuple[dict[str, int], Path, str]) -> TaskResult:
    from distributed import get_worker
    from distributed.comm import get_address_host

    hosts, scratch, version = context
    if version != __version__:
        return TaskResult(
            error=f"a worker has urbanlas {__version__}, but this is {version}. Install the same on all."
        )
    if not scratch.is_dir():
        return TaskResult(
            error=f"a worker cannot see {scratch.parent}. All need the same storage, at the same path."
        )
    worker = get_worker()
    _share_cores(max(hosts.get(get_address_host(worker.address), 1), worker.state.nthreads))
    keep_freed_memory()
    return attempt(action)


_ALL_CORES = thread_count()
_USER_CHOSE_THREADS = "URBANLAS_THREADS" in os.environ


def _share_cores(tasks: int) -> None:
    """Give this worker's task its share of a machine on which `tasks` run at once."""
    if not _USER_CHOSE_THREADS:
        os.environ["URBANLAS_THREADS"] = str(max(_ALL_CORES // tasks, 1))


@contextmanager
def start_workers(jobs: int | None, scheduler: str | None, scratch: Path) -> Iterator[Workers]:
    """Give the workers of a scheduler; else `jobs` local processes; for one job, this process."""
    if not scheduler and (jobs or 1) == 1:
        yield Workers()
        return
    import dask
    import distributed

    with ExitStack() as stack:
        stack.enter_context(dask.config.set({"temporary-directory": str(scratch)}))
        stack.enter_context(distributed.utils.silence_logging_cmgr(logging.CRITICAL))
        address = scheduler
        if not scheduler:
            with _interrupts_held():  # Dask cannot close a cluster that is half started.
                address = stack.enter_context(_local_cluster(jobs or 1))
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError, TypeError) as error:
            raise UrbanlasError(
                f'cannot reach a Dask scheduler at {scheduler}: {error}. Start one with "dask scheduler".'
            ) from None
        stack.enter_context(client)
        if not scheduler:
            client.run(_ignore_interrupts)
        yield _Cluster(client, scratch, jobs, is_local=not scheduler)


def _ignore_interrupts() -> None:
    """Ctrl-C reaches the workers too, and each would print a traceback."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Not returned: the old handler cannot be pickled.


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Put off Ctrl-C to the end of the block. Processes that start in it never hear one, but on Windows."""
    heard = []
    with ExitStack() as stack:
        handler = signal.signal(signal.SIGINT, lambda *_: heard.append(True))
        stack.callback(signal.signal, signal.SIGINT, handler)
        if sys.platform != "win32":
            resource_tracker.ensure_running()  # Starting it later would lift the block.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield
    if heard:
        signal.raise_signal(signal.SIGINT)


def _local_cluster(jobs: int) -> Any:
    import distributed

    threads = str(max(thread_count() // jobs, 1))
    return distributed.LocalCluster(
        n_workers=jobs,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        worker_dashboard_address=None,
        # Pieces are sized to fit. Dask would pause a worker for memory that it cannot see or spill.
        memory_limit=0,
        silence_logs=logging.CRITICAL,
        env=dict.fromkeys(("URBANLAS_THREADS", "RAYON_NUM_THREADS", *_THREAD_SETTINGS), threads),
    )
