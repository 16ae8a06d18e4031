"""Atomic writing: each file is wholly old or wholly new, even if the process is killed."""

import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO

from urbanlas.core.errors import UrbanlasError

_pending: ContextVar[tuple[ExitStack, dict[Path, Path]] | None] = ContextVar("pending", default=None)


def try_lock(file: IO[bytes]) -> bool:
    """Lock an open file until it is closed or the process dies. Return False if another holds it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass  # A file system without locks: nobody else can hold one either.
    return True


def same_file(one: str | Path, other: str | Path) -> bool:
    """Return whether two names, which need not exist, lead to one file."""
    try:
        return os.path.samefile(one, other)
    except OSError:
        return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


def check_writable(path: str | Path) -> None:
    """Refuse a target that is a folder, a device, a file marked read-only, or in no folder open to us."""
    target = Path(path)
    folder = next(filter(os.path.exists, Path(os.path.realpath(path)).parents), None)
    if folder and not folder.is_dir():
        raise UrbanlasError(f"{path}: cannot write: {folder} is a file, not a folder. Name another place.")
    is_special = os.path.exists(path) and not target.is_file()
    if folder and not is_special and not os.access(folder, os.W_OK | os.X_OK):
        raise UrbanlasError(
            f"{path}: cannot write: the folder {folder} is read-only. Allow writing, or name another."
        )
    if is_special:
        raise UrbanlasError(f"{path}: cannot write: it is not a plain file. Name a file.")
    if target.exists() and not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
        raise UrbanlasError(f"{path}: cannot write: the file is read-only. Allow writing, or name another.")


@contextmanager
def together() -> Iterator[None]:
    """Defer the renaming of every `staged` file in the block until the whole block has succeeded."""
    if _pending.get() is not None:
        yield
        return
    finished: dict[Path, Path] = {}
    with ExitStack() as workspaces:
        token = _pending.set((workspaces, finished))
        try:
            yield
        finally:
            _pending.reset(token)
        for target, draft in finished.items():
            with _explained(target):
                os.replace(draft, target)


@contextmanager
def staged(path: str | Path) -> Iterator[Path]:
    """Give a path to write to, which takes the place of `path` when the block ends without an error.

    The draft has the target's name, in a hidden folder beside it. A link stays a link, a replaced file's
    permissions carry over, and missing folders are made.
    """
    with together(), _explained(path):
        pending = _pending.get()
        assert pending is not None
        workspaces, finished = pending
        target = Path(os.path.realpath(path))
        check_writable(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = workspaces.enter_context(_workspace(target)) / Path(path).name
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            _copy_permissions(target, draft)
        finished[target] = draft


def sweep(path: str | Path) -> None:
    """Remove the drafts of `path` that killed runs left. A living run's draft is locked, and stays."""
    target = Path(os.path.realpath(path))
    for folder in target.parent.glob(_prefix(target) + "*"):
        with suppress(OSError):
            with (folder / ".lock").open("ab") as lock:
                if not try_lock(lock):
                    continue
                shutil.rmtree(folder, ignore_errors=True)
            shutil.rmtree(folder)  # Windows keeps the lock file until it is closed.


def _prefix(target: Path) -> str:
    return f".urbanlas-draft-{zlib.crc32(os.fsencode(target.name)):08x}-"


@contextmanager
def _workspace(target: Path) -> Iterator[Path]:
    sweep(target)
    while True:  # Another run's sweep may take the folder before it is locked.
        folder = Path(tempfile.mkdtemp(prefix=_prefix(target), dir=target.parent))
        with ExitStack() as stack:
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
            try:
                lock = stack.enter_context((folder / ".lock").open("ab"))
            except FileNotFoundError:
                continue
            if try_lock(lock) and (folder / ".lock").exists():
                yield folder
                return


def _copy_permissions(old: Path, new: Path) -> None:
    if sys.platform != "win32":
        status = old.stat()
        for owner in (status.st_uid, -1):  # Only root may give a file away; the group is still worth keeping.
            with suppress(OSError):
                os.chown(new, owner, status.st_gid)
                break
    with suppress(OSError):  # Some network shares have no permissions to set.
        shutil.copymode(old, new)


@contextmanager
def _explained(path: str | Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UrbanlasError(
            f"{path}: cannot write: {error.strerror or error}. It was not changed."
        ) from error
