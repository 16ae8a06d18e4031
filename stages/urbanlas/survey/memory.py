"""How many tiles run at once, and how many points each may hold."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from urbanlas.core.threads import thread_count

GB = 10**9
DEFAULT_MEMORY = 4 * GB
"""For a single file, and for each job on a cluster."""
SMALL_SURVEY = 3_000_000
"""With fewer points than this, starting workers takes longer than they save."""

_IDLE_BYTES = 400_000_000
_WORKING_BYTES = 90
"""What the stages hold for each point at their peak, beyond its packed record."""
_LEAST_POINTS = 10_000
_WITH_BUFFER = 1.7


def point_limit(memory: float, record_size: int) -> int:
    """Return how many points, buffer included, a job can work on in `memory` bytes."""
    return max(int(max(memory - _IDLE_BYTES, memory / 4) // _point_bytes(record_size)), _LEAST_POINTS)


def default_memory(jobs: int, files: int) -> float:
    """Return the bytes for each job: its share of the machine, but for a single file 4 GB in all."""
    share = _machine_memory() / jobs
    return share if files > 1 else min(max(DEFAULT_MEMORY / jobs, GB), share)


def default_jobs(counts: Sequence[int], record_size: int, memory: float | None) -> int:
    """Return a job for each core, as far as there are files for them and memory for the largest."""
    if sum(counts) < SMALL_SURVEY:
        return 1
    needed = _IDLE_BYTES + _WITH_BUFFER * max(counts) * _point_bytes(record_size)
    room = int(_machine_memory() // min(needed, memory or DEFAULT_MEMORY))
    return max(min(thread_count(), len(counts), room), 1)


def fits(count: int, record_size: int, memory: float | None) -> bool:
    """Return whether a file can be worked on in one piece."""
    if memory is None and count <= point_limit(GB, record_size):
        return True
    return count <= point_limit(memory or default_memory(1, 1), record_size)


def _point_bytes(record_size: int) -> int:
    return record_size // 2 + _WORKING_BYTES


def _machine_memory() -> float:
    """Return the bytes that a run may take: three quarters of the machine's, or of its container's."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return 0.75 * float(min(limits))
