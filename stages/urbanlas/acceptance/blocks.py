"""Square blocks of the map, and a scratch file of arrays for each, so that memory does not grow with area."""

import tempfile
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.core.errors import UrbanlasError

SIDE = 256
"""Cells along a block. A cell's place within its block thus fits 16 bits."""
Block = tuple[int, int]
"""A block's row and column. As in `Grid`, rows count southwards from Y = 0."""

_IN_MEMORY = 96 << 20
"""The bytes that a store holds before it turns to its file."""


class BlockStore:
    """Arrays filed by name and block. Any thread may add or read."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._lock = threading.Lock()
        self._room = _IN_MEMORY
        self._pieces: dict[str, dict[Block, list[tuple[Array | int, int]]]] = defaultdict(dict)

    def add(self, name: str, block: Block, rows: Array) -> None:
        """Append `rows`, which must not change afterwards, to what the block has under `name`."""
        if not len(rows):
            return
        data = np.ascontiguousarray(rows).view(np.uint8)
        with self._lock:
            pieces = self._pieces[name].setdefault(block, [])
            self._room -= len(data)
            pieces.append((data if self._room >= 0 else self._file.seek(0, 2), len(data)))
            if self._room < 0:
                self._file.write(data.data)

    def read(self, name: str, block: Block, dtype: Any) -> Array:
        """Return all the rows that were added, in no fixed order."""
        with self._lock:
            pieces = self._pieces[name].get(block, [])
            data, done = np.empty(sum(size for _, size in pieces), np.uint8), 0
            for source, size in pieces:
                if isinstance(source, int):
                    self._file.seek(source)
                    self._file.readinto(data[done : done + size].data)  # type: ignore[attr-defined]
                else:
                    data[done : done + size] = source
                done += size
        return data.view(dtype)

    def blocks(self, name: str) -> list[Block]:
        """Return the blocks that have rows under `name`."""
        with self._lock:
            return sorted(self._pieces[name])


@contextmanager
def block_store() -> Iterator[BlockStore]:
    """Give an empty store, in a temporary file that goes even if the process is killed."""
    try:
        with tempfile.TemporaryFile(prefix="urbanlas-") as file:
            yield BlockStore(file)
    except OSError as error:
        raise ScratchError(
            f"cannot use {tempfile.gettempdir()} as scratch space: {error.strerror or error}. "
            "Set TMPDIR to a folder with more room."
        ) from None


class ScratchError(UrbanlasError):
    """The scratch space failed, which is no fault of the delivery."""


def cells_of(x: Floats, y: Floats, cell: float) -> tuple[Ints, Ints]:
    """Return the row and column of each place on the whole map."""
    row, column = y / -cell, x / cell
    return np.floor(row, out=row).astype(np.int64), np.floor(column, out=column).astype(np.int64)


def by_block(row: Ints, column: Ints, side: int = SIDE) -> list[tuple[Block, Any]]:
    """Return each block that the cells lie in, with an index that selects them."""
    if not len(row):
        return []
    down, across = row // side, column // side
    top, left = int(down.min()), int(across.min())
    height, width = int(down.max()) - top + 1, int(across.max()) - left + 1
    if height == width == 1:
        return [((top, left), slice(None))]
    key = (down - top) * width + (across - left)
    # NumPy sorts 16 bits by radix, several times as fast.
    order = np.argsort(key.astype(np.uint16) if height * width <= 1 << 16 else key, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(key[order])) + 1)
    return [((int(down[group[0]]), int(across[group[0]])), group) for group in groups]


def centres(block: Block, cell: float, buffer: int = 0) -> tuple[Floats, Floats]:
    """Return the X of each column and the Y of each row of a block, with `buffer` cells around it."""
    steps = np.arange(-buffer, SIDE + buffer) + 0.5
    return (block[1] * SIDE + steps) * cell, (block[0] * SIDE + steps) * -cell
