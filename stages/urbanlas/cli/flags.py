"""The flags that several commands share."""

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
    memory: float | None = None
    """In GB, for each job."""
    only: tuple[str, ...] = ()


class ListingCommand(click.Command):
    """A command whose flags --only and --each take several values, which click cannot declare."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spread: list[str] = []
        flag = ""
        for word in args:
            if word.startswith("-"):
                flag = word.partition("=")[0] if word.partition("=")[0] in ("--only", "--each") else ""
            elif flag and spread[-1] != flag:
                spread.append(flag)
            spread.append(word)
        return super().parse_args(ctx, spread)


def run_flags(command: Command) -> Command:
    """Add a flag for each field of `RunFlags`."""
    flags = [
        click.option("--report", metavar="FILE.html", help="Write a report that opens in any browser."),
        click.option("--metadata", metavar="FILE.json", help="Write the facts of the run as JSON."),
        click.option("--jobs", type=click.IntRange(1, 1024), metavar="N", help="Work on N tiles at once."),
        click.option("--scheduler", metavar="ADDRESS", help="Send the tiles to this Dask scheduler."),
        click.option(
            "--memory",
            type=click.FloatRange(0.001, 100_000),
            metavar="GB",
            help="Memory for each job. A file that needs more is run in pieces.",
        ),
        click.option(
            "--only",
            metavar="TILE...",
            multiple=True,
            help="Do these tiles alone, with the rest as their buffer.",
        ),
    ]
    for flag in reversed(flags):
        command = flag(command)
    return command


def unit_flags(command: Command) -> Command:
    """Add --units and --vertical-units."""
    horizontal = click.option(
        "--units",
        type=click.Choice(["m", "ft", "us-ft", "degrees"]),
        help="The points' unit, where their CRS is missing or wrong.",
    )
    vertical = click.option(
        "--vertical-units", type=click.Choice(["m", "ft", "us-ft"]), help="The unit of Z, where it differs."
    )
    return horizontal(vertical(command))


def class_list(context: click.Context, parameter: click.Parameter, given: tuple[str, ...]) -> list[int]:
    """Read a flag's value as class numbers."""
    words = " ".join(given).replace(",", " ").split()
    if not all(word.isdecimal() and len(word) < 4 and int(word) < 256 for word in words):
        raise click.BadParameter("give class numbers from 0 to 255, as in 2,6")
    return sorted({int(word) for word in words})
