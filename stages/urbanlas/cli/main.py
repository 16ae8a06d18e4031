"""The `urbanlas` command: its subcommands, and how failure reaches the user."""

import atexit
import gc
import io
import logging
import os
import signal
import sys
from importlib import import_module

import click

from urbanlas.core.allocator import keep_freed_memory
from urbanlas.core.errors import UrbanlasError, explain
from urbanlas.core.version import __version__

_NAMES = (
    "demo",
    "classify",
    "check",
    "pipeline",
    "export",
    "stages",
    "evaluate",
    "train",
    "detect",
    "doctor",
    "compile",
)


class _Lazy(click.Group):
    """A group whose commands are the modules of `commands/`, imported when they are asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_NAMES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _NAMES:
            return None
        command: click.Command = import_module(f"urbanlas.cli.commands.{cmd_name}").command
        command.name = cmd_name
        return command


@click.group(cls=_Lazy, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="urbanlas")
def cli() -> None:
    """Classify airborne LiDAR, and derive terrain, buildings and trees from it.

    Start with "urbanlas demo", then "urbanlas classify raw.laz -o classified.laz".
    """


def main() -> None:
    """Run the command line. Exit with 0 when done, 1 on failure and 2 on wrong usage."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A console's code page may lack a file name's letters.
            stream.reconfigure(errors="backslashreplace")
    log = logging.getLogger("urbanlas")
    log.handlers[:] = [_Messages()]
    log.setLevel(logging.INFO)
    tune_process()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that drafts are removed
    try:
        cli(prog_name="urbanlas")
    except Exception as error:
        if os.environ.get("URBANLAS_DEBUG"):
            raise
        click.echo(f"error: {explain(error)}", err=True)
        sys.exit(error.exit_status if isinstance(error, UrbanlasError) else 1)


def tune_process() -> None:
    """Spend less time on garbage collection and page faults. The library never does this."""
    # Loading Numba makes many lasting objects, which the collector would walk again and again, and at exit.
    gc.set_threshold(50_000, 5, 5)
    atexit.register(gc.freeze)
    keep_freed_memory()


class _Messages(logging.Handler):
    """Prints to standard error, above any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        tqdm.write(prefix + record.getMessage(), file=sys.stderr)
