"""Compiling on the cores that a first run would leave idle, since Numba compiles on one."""

import os
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from numba.core import event

from urbanlas.cli.rehearsal import STAGES
from urbanlas.core.threads import thread_count

_MOST_PROCESSES = 4


class _Helpers(event.Listener):
    """Processes that rehearse the stages from the last to the first, and so meet the run halfway."""

    def __init__(self, stages: list[str]) -> None:
        self.stages = stages[::-1]
        self.processes: list[subprocess.Popen[bytes]] = []

    def on_start(self, started: Any) -> None:
        kernel = started.data["dispatcher"]
        if not kernel.py_func.__module__.startswith("urbanlas.") or not kernel.stats.cache_path:
            return
        stages, self.stages = self.stages, []
        count = min(thread_count() - 1, _MOST_PROCESSES, len(stages))
        for number in range(count):
            with suppress(OSError):  # The run then compiles everything itself.
                self.processes.append(_rehearsing(stages[number::count]))

    def on_end(self, ended: Any) -> None:
        pass


def _rehearsing(stages: list[str]) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "urbanlas.cli.rehearsal", *stages],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"URBANLAS_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
    )


_active: list[_Helpers] = []


@contextmanager
def compiling_ahead(stages: Iterable[str]) -> Iterator[None]:
    """If this block has to compile anything, have other processes fill the cache for these stages."""
    wanted = [] if _active else [name for name in dict.fromkeys(stages) if name in STAGES]
    _active.append(helpers := _Helpers(wanted))
    try:
        with event.install_listener("numba:compile", helpers):
            yield
    finally:
        _active.pop()
        for process in helpers.processes:  # Numba renames a finished file into its cache, so none is torn.
            process.kill()
            process.wait()
