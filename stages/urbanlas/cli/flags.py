"""The flags that `classify` and `pipeline` share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])


@dataclass(frozen=True)
class RunFlags:
    """How to run, and what to record of the run."""

    report: str | None = None
    metadata: str | None = None
    jobs: int | None = None
    scheduler: str | None = None


def run_flags(command: Command) -> Command:
    """Add a flag for each field of `RunFlags`."""
    flags = [
        click.option("--report", metavar="FILE.html", help="Write a report that opens in any browser."),
        click.option("--metadata", metavar="FILE.json", help="Write the facts of the run as JSON."),
        click.option("--jobs", type=click.IntRange(1, 1024), metavar="N", help="Work on N tiles at once."),
        click.option("--scheduler", metavar="ADDRESS", help="Send the tiles to this Dask scheduler."),
    ]
    for flag in reversed(flags):
        command = flag(command)
    return command
