"""Bytes that wait in a temporary file, which has no name and goes with the last of them."""

import os
import shutil
import tempfile
import threading
import weakref
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.errors import UrbanlasError

_LEAST_FREE = 5 * 10**9
"""The bytes that must be free, so that no output fails for want of the room that this takes."""


class SpillFile:
    """Takes arrays of bytes, from any thread. Where it cannot, they stay in memory."""

    def __init__(self) -> None:
        self._end, self._lock = 0, threading.Lock()
        self._folder, self._descriptor = "", -1
        with suppress(OSError):
            if hasattr(os, "preadv"):
                self._folder = tempfile.gettempdir()
                with tempfile.TemporaryFile(dir=self._folder) as file:
                    self._descriptor = os.dup(file.fileno())
                weakref.finalize(self, os.close, self._descriptor)

    def keep(self, data: Array) -> "Array | Spilled":
        """Return what stands for a copy of `data`."""
        with self._lock:
            start, self._end = self._end, self._end + len(data)
        with suppress(OSError):
            has_room = self._descriptor >= 0 and shutil.disk_usage(self._folder).free > _LEAST_FREE
            if has_room and os.pwrite(self._descriptor, data.data, start) == len(data):
                return Spilled(self, start, len(data))
        return data.copy()

    def read(self, start: int, size: int) -> Array:
        """Return bytes that it has taken."""
        data, problem = np.empty(size, np.uint8), "it was cut short"
        try:
            if os.preadv(self._descriptor, [data.data], start) == size:
                return data
        except OSError as error:
            problem = str(error.strerror)
        raise UrbanlasError(f"{self._folder}: cannot read a working file: {problem}. Set TMPDIR elsewhere.")


class Spilled(NamedTuple):
    """Bytes in a `SpillFile`. Pickled or copied, they become an array."""

    file: SpillFile
    start: int
    size: int

    def __reduce_ex__(self, _: Any) -> tuple[Any, ...]:
        return np.asarray, (self.file.read(self.start, self.size),)


def part_of(data: "Array | Spilled", start: int, stop: int) -> Array:
    """Return some of the bytes that `SpillFile.keep` was given."""
    return data.file.read(data.start + start, stop - start) if isinstance(data, Spilled) else data[start:stop]
