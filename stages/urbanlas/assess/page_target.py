"""Refusing a place for a page before the work is done."""

from collections.abc import Iterable
from pathlib import Path

from urbanlas.core.errors import UsageError
from urbanlas.core.files import check_writable, same_file


def check_page_target(path: str | Path, inputs: Iterable[str | Path | None]) -> None:
    """Refuse a name that cannot be written, or that may be a file of the user's data."""
    if any(each and same_file(path, each) for each in inputs):
        raise UsageError(f"--report {path} would replace an input. Name another file.")
    # A forgotten name makes the flag take the next file, which is then not among the inputs.
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"--report {path}: the name must end in .html.")
    check_writable(path)
