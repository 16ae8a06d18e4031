"""What the benchmarks share: their input, timing a whole process, and printing a table."""

import atexit
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from benchmarks.mosaic import MONTPELLIER, write_mosaic

URBANLAS = [sys.executable, "-m", "urbanlas"]
_PRIVATE_PDAL = Path(__file__).resolve().parents[2] / ".pdal" / "bin"


class Cost(NamedTuple):
    """The wall time and the peak memory of a process."""

    seconds: float
    peak_bytes: int
    """The most resident memory at one time, its child processes included."""


@cache
def scratch() -> Path:
    """Return a temporary folder that is removed when the script ends."""
    folder = tempfile.mkdtemp(prefix="urbanlas-benchmark-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@cache
def mosaic(columns: int = 4, rows: int = 6, name: str = MONTPELLIER) -> Path:
    """Return a LAZ file of `columns` by `rows` mirrored copies of a scene, written on first use."""
    path = scratch() / f"{Path(name).name}-{columns}x{rows}.laz"
    return write_mosaic(path, range(columns), range(rows), name)


def timed(command: Sequence[Any], join: Callable[[Iterable[int]], int] = sum) -> Cost:
    """Run a command to its end, sampling its memory every 10 ms. `join` combines that of its processes."""
    with tempfile.TemporaryFile() as messages:
        began, peak, family, listed = time.perf_counter(), 0, [], 0.0
        process = psutil.Popen([str(word) for word in command], stdout=messages, stderr=messages)
        while process.poll() is None:
            with suppress(psutil.Error):
                if time.perf_counter() - listed > 0.5:  # Listing processes is slow enough to disturb the run.
                    family, listed = [process, *process.children(recursive=True)], time.perf_counter()
                peak = max(peak, join(member.memory_info().rss for member in family))
            time.sleep(0.01)
        seconds = time.perf_counter() - began
        if process.returncode:
            messages.seek(0)
            raise subprocess.SubprocessError(f"{command} failed:\n{messages.read().decode(errors='replace')}")
    return Cost(seconds, peak)


def in_turns(commands: Mapping[str, Sequence[Any]], runs: int = 3) -> dict[str, Cost]:
    """Return the median run of each command. They take turns, so that a slow spell falls on all alike."""
    turns = [{name: timed(command) for name, command in commands.items()} for _ in range(runs)]
    return {name: sorted(turn[name] for turn in turns)[runs // 2] for name in commands}


def seconds(work: Callable[[], object]) -> float:
    """Return how long a call takes in this process."""
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def pdal_command(stages: Sequence[Any]) -> list[str]:
    """Return the command that runs these stages in real PDAL."""
    path = os.pathsep.join([str(_PRIVATE_PDAL), os.environ.get("PATH", "")])
    if not (program := shutil.which("pdal", path=path)):
        raise SystemExit("This compares with PDAL. Put the pdal program on the PATH; see docs/pdal.md.")
    # PDAL's `filters.python` takes its packages from the first Python on the path.
    return ["env", f"PATH={path}", program, "pipeline", _saved(stages)]


def our_command(stages: Sequence[Any]) -> list[str]:
    """Return the command that runs these stages in our own runner."""
    return [*URBANLAS, "pipeline", _saved(stages)]


def _saved(stages: Sequence[Any]) -> str:
    with tempfile.NamedTemporaryFile("w", suffix=".json", dir=scratch(), delete=False) as file:
        json.dump(list(stages), file, default=str)
    return file.name


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
