"""The `urbanlas` command: its subcommands, and how failure reaches the user."""

import atexit
import gc
import io
import logging
import os
import signal
import sys

import click

from urbanlas.cli.group import Commands
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.version import __version__

_NAMES = ("demo", "classify", "pipeline", "export", "stages", "evaluate", "train", "detect", "doctor")


@click.group(
    cls=Commands,
    modules={name: name for name in _NAMES},
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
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
        click.echo(f"error: {_explanation(error)}", err=True)
        sys.exit(error.exit_status if isinstance(error, UrbanlasError) else 1)


def tune_process() -> None:
    """Spend less time on garbage collection. Only the command does this, never the library."""
    # Loading Numba makes many lasting objects, which the collector would walk again and again, and at exit.
    gc.set_threshold(50_000, 5, 5)
    atexit.register(gc.freeze)


def _explanation(error: Exception) -> str:
    if isinstance(error, UrbanlasError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return f"a fault in urbanlas ({type(error).__name__}: {error}). Set URBANLAS_DEBUG=1 to see where."


class _Messages(logging.Handler):
    """Prints to standard error, above any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        tqdm.write(prefix + record.getMessage(), file=sys.stderr)
