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

_RASTER_SIDECARS = (".aux.xml", ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".vat.dbf", ".vat.cpg")
_SIDECARS = {
    **dict.fromkeys((".tif", ".tiff", ".vrt"), _RASTER_SIDECARS),
    ".gpkg": ("-wal", "-shm", "-journal", ".aux.xml"),
}

_Drafts = dict[Path, tuple[Path, Path]]
"""For each target, its draft and the name that it was asked for by, which may be a link."""
_pending: ContextVar[tuple[ExitStack, _Drafts] | None] = ContextVar("pending", default=None)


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
    with _explained(path):
        _check_writable(path)


def _check_writable(path: str | Path) -> None:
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
    _check_not_open(target)


@contextmanager
def together() -> Iterator[None]:
    """Defer the renaming of every `staged` file in the block until the whole block has succeeded."""
    if _pending.get() is not None:
        yield
        return
    finished: _Drafts = {}
    with ExitStack() as workspaces:
        token = _pending.set((workspaces, finished))
        try:
            yield
        finally:
            _pending.reset(token)
        for target in finished:
            _check_not_open(target)
        for target, (draft, name) in finished.items():
            with _explained(target):
                _replace(target, draft, name)


def _replace(target: Path, draft: Path, name: Path) -> None:
    """Put the draft in the target's place, and remove the old file's sidecars.

    They go first, since an old journal would ruin a new database. If the target then stays, they come back.
    """
    with ExitStack() as undo:
        for number, sidecar in enumerate(filter(Path.is_file, {*_sidecars(target), *_sidecars(name)})):
            kept = draft.with_name(f".sidecar{number}")
            shutil.move(sidecar, kept)
            undo.callback(shutil.move, kept, sidecar)
        os.replace(draft, target)
        undo.pop_all()


def _sidecars(path: Path) -> list[Path]:
    """Return the files in which GIS software keeps overviews, statistics and journals of a product."""
    return [path.with_name(path.name + ending) for ending in _SIDECARS.get(path.suffix.lower(), ())]


def _check_not_open(target: Path) -> None:
    """Windows replaces no file that a program has open. Renaming it to itself tells whether one has."""
    if sys.platform != "win32" or target.suffix.lower() not in _SIDECARS:
        return
    for path in filter(Path.is_file, [target, *_sidecars(target)]):
        try:
            os.rename(path, path)
        except PermissionError:
            raise UrbanlasError(
                f"{target}: cannot write: another program has it open. Close it there."
            ) from None


@contextmanager
def staged(path: str | Path) -> Iterator[Path]:
    """Give a path to write to, which takes the place of `path` when the block ends without an error.

    The draft has the target's name, in a hidden folder beside it. A link stays a link, a replaced file's
    permissions carry over, its sidecars go, and missing folders are made.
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
        finished[target] = draft, Path(os.path.realpath(Path(path).parent), Path(path).name)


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
