"""Writing COPC, beside PDAL's `writers.copc`."""

import os

from benchmarks.measure import mosaic, our_command, pdal_command, scratch, table, timed

RUNS = 3


def cpu_seconds() -> float:
    """Return the CPU time of all the child processes that have ended. Windows does not count it."""
    times = os.times()
    return times.children_user + times.children_system


def main() -> None:
    commands = {"PDAL `writers.copc`": pdal_command, "`writers.copc`": our_command}
    runs: dict[str, list[tuple[float, ...]]] = {name: [] for name in commands}
    source, target = mosaic(), scratch() / "mosaic.copc.laz"
    writer = {"type": "writers.copc", "filename": target, "forward": "all", "extra_dims": "all"}
    for _ in range(RUNS):
        for name, command in commands.items():
            before = cpu_seconds()
            seconds, peak = timed(command([source, writer]))
            runs[name].append((seconds, cpu_seconds() - before, peak, target.stat().st_size))
    medians = {name: sorted(found)[RUNS // 2] for name, found in runs.items()}
    peer_seconds, peer_cpu, *_ = next(iter(medians.values()))
    rows = []
    for name, (seconds, cpu, peak_bytes, size) in medians.items():
        wall = f"{seconds:.1f}", f"{seconds / peer_seconds:.2f}"
        work = f"{cpu:.1f}", f"{cpu / peer_cpu:.2f}" if peer_cpu else ""
        rows.append([name, *wall, *work, f"{peak_bytes / 1e9:.2f}", f"{size / 1e6:.1f}"])
    table(
        ["LAZ to COPC", "seconds", "of PDAL's time", "CPU seconds", "of PDAL's CPU", "GB", "file, MB"], rows
    )
