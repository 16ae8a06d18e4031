"""Errors meant for the user: the command line prints their message and no traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class UrbanlasError(RuntimeError):
    """The work failed. The message names the file, the cause and the way out.

    It is a `RuntimeError` because that is what python-pdal's callers catch.
    """

    exit_status = 1


class UsageError(UrbanlasError):
    """The request is wrong: a bad argument or an invalid pipeline."""

    exit_status = 2


def explain(error: Exception) -> str:
    """Return the message that a user sees for any exception."""
    if isinstance(error, UrbanlasError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory."
    if isinstance(error, OSError):
        return f"{error.filename}: " * bool(error.filename) + f"{error.strerror or error}."
    return f"a fault in urbanlas ({type(error).__name__}: {error}). Set URBANLAS_DEBUG=1 to see where."


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return ' Did you mean "x"?' for the choice nearest to `word`, or "" if none is near."""
    by_lower = {choice.lower(): choice for choice in choices}
    near = get_close_matches(word[:100].lower(), by_lower, n=1)
    return f' Did you mean "{by_lower[near[0]]}"?' if near else ""
