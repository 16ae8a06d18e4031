"""Asking a Dask scheduler and its workers whether they can run our tasks, before any is sent."""

from collections.abc import Callable, Mapping
from typing import Any

from urbanlas.core.errors import UrbanlasError
from urbanlas.core.version import __version__


def check_scheduler(client: Any) -> None:
    """Refuse a scheduler without urbanlas: it unpickles each task."""
    _check("scheduler", {client.scheduler.address: client.run_on_scheduler(_question())})


def check_workers(client: Any, addresses: list[str]) -> list[str]:
    """Refuse workers without urbanlas, which a task would kill. Return those that have answered."""
    answers = client.run(_question(), workers=addresses, on_error="ignore")
    _check("worker", answers)
    return list(answers)


def _check(role: str, answers: Mapping[str, tuple[str, str, str]]) -> None:
    for address, (machine, version, error) in answers.items():
        if error or version != __version__:
            cause = f"cannot load urbanlas ({error})" if error else f"has urbanlas {version}"
            raise UrbanlasError(
                f"the Dask {role} on {machine}, at {address}, {cause}. Install urbanlas {__version__} in the "
                "environment that runs it, and start it again."
            )


def _question() -> Callable[[], tuple[str, str, str]]:
    def ask() -> tuple[str, str, str]:
        """A local function travels as code, so the other side needs no module of ours to call it."""
        import importlib
        import socket

        try:
            importlib.import_module("urbanlas.survey.tasks")
            return socket.gethostname(), importlib.import_module("urbanlas").__version__, ""
        except Exception as error:
            return socket.gethostname(), "", f"{type(error).__name__}: {error}"

    return ask
