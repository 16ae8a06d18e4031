"""The run record: a folder with one small JSON file for each tile, which the tile's own worker writes."""

import contextvars
import hashlib
import io
import json
import logging
import os
import shutil
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias
from zipfile import BadZipFile

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.files import staged, try_lock
from urbanlas.survey.coverage import CELLS

FOLDER = ".urbanlas"
FORMAT = "urbanlas-run-record"
FORMAT_VERSION = 1

Entry: TypeAlias = dict[str, Any]
Fingerprint: TypeAlias = list[int]

_KINDS = {"outputs": dict, "products": dict, "in_place": dict, "fingerprint": list}


def fingerprint(path: str | Path) -> Fingerprint | None:
    """Return a file's size and time of change, or None if there is no such file."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return [status.st_size, status.st_mtime_ns]


def digest(*things: Any) -> str:
    """Return a short name for some JSON values."""
    return hashlib.sha256(json.dumps(things, sort_keys=True, default=str).encode()).hexdigest()[:20]


def remove(path: Path) -> None:
    """Remove a working file or folder, if that can be done."""
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


@dataclass(frozen=True)
class Record:
    """The folder in which a survey keeps what it has done, and its working files."""

    folder: Path

    @property
    def scratch(self) -> Path:
        """Where files lie that last until the run has ended, however often it is killed before that."""
        return self.folder / "scratch"

    def name_of(self, path: str | Path) -> str:
        """Return a file's name as the record has it: relative, so that the whole can be moved."""
        try:
            return Path(os.path.relpath(path, self.folder.parent)).as_posix()
        except ValueError:  # On another Windows drive.
            return str(path)

    def load(self, name: str) -> Entry:
        """Return an entry. One that is missing or damaged is empty, so its work is done again."""
        path = self.folder / f"{name}.json"
        try:
            entry = json.loads(path.read_bytes())
        except (OSError, ValueError, RecursionError):
            return {}
        if not isinstance(entry, dict) or entry.get("format") != FORMAT:
            return {}
        if entry.get("version") != FORMAT_VERSION:
            raise UrbanlasError(
                f"{path} is from a newer urbanlas. Upgrade, or delete {self.folder} to start afresh."
            )
        return entry if all(isinstance(entry.get(key, kind()), kind) for key, kind in _KINDS.items()) else {}

    def save(self, name: str, entry: Entry) -> None:
        """Store an entry at once, even while the outputs are being held back."""
        text = json.dumps({"format": FORMAT, "version": FORMAT_VERSION} | entry)
        contextvars.Context().run(self._write, f"{name}.json", text.encode())

    def stamped(self, paths: Sequence[str | Path]) -> dict[str, Fingerprint | None]:
        """Return the fingerprints of finished outputs, for an entry."""
        return {self.name_of(path): fingerprint(path) for path in paths}

    def holds(self, entry: Entry, signature: str) -> bool:
        """Return whether an entry is done, has this signature, and its outputs are unchanged since."""
        if (entry.get("state"), entry.get("signature")) != ("done", signature):
            return False
        return all(
            found and fingerprint(self.path_of(name)) == found for name, found in entry["outputs"].items()
        )

    def path_of(self, name: str) -> Path:
        """Return the file that the record calls `name`."""
        return Path(os.path.normpath(self.folder.parent / name))

    def load_coverage(self, name: str, of: Fingerprint) -> Array | None:
        """Return the coverage kept for a file, if the file is still the same."""
        with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile):
            stored = np.load(io.BytesIO((self.folder / f"{name}.npz").read_bytes()))
            if stored["of"].tolist() == [FORMAT_VERSION, *of] and stored["cells"].dtype == CELLS:
                return np.asarray(stored["cells"])
        return None

    def save_coverage(self, name: str, of: Fingerprint, cells: Array) -> None:
        """Keep a file's coverage, so that a rerun need not read the file."""
        data = io.BytesIO()
        np.savez(data, of=[FORMAT_VERSION, *of], cells=cells)
        self._write(f"{name}.npz", data.getvalue())

    def _write(self, name: str, data: bytes) -> None:
        with staged(self.folder / name) as draft:
            draft.write_bytes(data)

    @contextmanager
    def locked(self, keep: bool) -> Iterator[None]:
        """Hold the record for one run. A second run waits here, and then finds the work done.

        Without `keep`, the record goes once the run has come to its end.
        """
        lock, waiting = self.folder / "lock", False
        while True:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
                file = lock.open("ab")
            except OSError as error:
                raise UrbanlasError(f"{self.folder.parent}: cannot write there: {error.strerror}.") from None
            with file:
                if try_lock(file) and lock.exists():
                    self.scratch.mkdir(exist_ok=True)
                    yield
                    if not keep:
                        remove(self.folder)
                    break
            if not waiting:
                logging.getLogger("urbanlas").info(f"Waiting for another run in {self.folder.parent} to end.")
            waiting = True
            time.sleep(0.2)
        if not keep and sys.platform == "win32":  # It kept the lock's file while that was open.
            with suppress(OSError):
                lock.unlink()
                self.folder.rmdir()

    def tidy(self) -> None:
        """Remove the working files, and the drafts of entries that a killed run left."""
        remove(self.scratch)
        for draft in list(self.folder.rglob(".urbanlas-draft-*")):
            remove(draft)
