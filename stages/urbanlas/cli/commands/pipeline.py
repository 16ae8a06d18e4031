"""`urbanlas pipeline`."""

import sys
from typing import Any

import click

from urbanlas.cli.flags import ListingCommand, RunFlags, run_flags


class _Command(ListingCommand):
    """Takes stage options too, which click cannot declare."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        rest: list[str] = []
        words = iter(args)
        for word in words:
            if word.startswith("--") and "." in word.partition("=")[0]:
                value = None if "=" in word else next(words, None)
                rest.append(f"--set={word}" if value is None else f"--set={word}={value}")
            else:
                rest.append(word)
        return super().parse_args(ctx, rest)


@click.command(cls=_Command)
@click.argument("file", metavar="FILE.json", required=False)
@click.option("--set", "settings", multiple=True, hidden=True)
@click.option("--validate", is_flag=True, help="Check the pipeline and run nothing.")
@click.option("-s", "--stdin", is_flag=True, help="Read the pipeline from standard input.")
@click.option(
    "--engine",
    type=click.Choice(["auto", "builtin", "pdal"]),
    default="auto",
    help="auto hands PDAL the stages that urbanlas lacks; builtin refuses them; pdal runs it all in PDAL.",
)
@click.option("--each", metavar="INPUT...", multiple=True, help="Run on these files, as tiles of one survey.")
@run_flags
def command(
    file: str | None,
    settings: tuple[str, ...],
    validate: bool,
    stdin: bool,
    engine: str,
    each: tuple[str, ...],
    **flags: Any,
) -> None:
    """Run a pipeline in PDAL's JSON.

    Set any option from here, as in --readers.las.filename=raw.laz or --stage.TAG.slope=0.8.
    """
    if bool(file) == stdin:
        raise click.UsageError("Give either FILE.json or --stdin.")

    from urbanlas.cli.running import run_pipeline
    from urbanlas.pipeline.parse import override, read_steps, steps_from_stream

    steps = read_steps(file) if file else steps_from_stream(sys.stdin.buffer, "standard input")
    run_pipeline(override(steps, settings), each, engine, validate, RunFlags(**flags), file)
