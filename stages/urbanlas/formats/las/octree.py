"""Sorting point records into the nodes of a COPC octree, from the root down and in bounded memory.

A node keeps the point nearest the centre of each of its 128³ cells, and hands the rest to its children.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from urbanlas.core.arrays import Array, Floats
from urbanlas.formats.las.copc import CELLS, Cube, NodeKey
from urbanlas.formats.las.fields import RecordLayout
from urbanlas.kernels.jit import kernel

_HELD_BYTES = 1 << 26
"""The points of a node that has more than this wait on disk."""
_BATCH_BYTES = 1 << 23
_FEW_POINTS = 256
_LEAF_POINTS = 100_000
_DEEPEST = 30
"""A node's key is of 32-bit numbers."""
_KEPT = 8
"""Beside the octants 0 to 7, the place of the points that stay in the node."""


class Pile:
    """Records in the order of their arrival: in memory, or in the file `path`."""

    def __init__(self, record_size: int, path: Path | None) -> None:
        self.record_size, self.path, self.count = record_size, path, 0
        self._held: list[Array] = []

    @classmethod
    def for_up_to(cls, count: int, record_size: int, path: Path) -> "Pile":
        """Return an empty pile, which is on disk if so many records are too many to hold."""
        return cls(record_size, path if count * record_size > _HELD_BYTES else None)

    def add(self, records: Array) -> None:
        """Append records."""
        self.count += len(records)
        if self.path is None:
            self._held.append(records)
            return
        with self.path.open("ab") as file:
            file.write(records.data)

    def __iter__(self) -> Iterator[Array]:
        if self.path is None:
            yield from self._held
            return
        step = max(_BATCH_BYTES // self.record_size, 1)
        with self.path.open("rb") as file:
            for first in range(0, self.count, step):
                size = min(step, self.count - first) * self.record_size
                yield np.fromfile(file, np.uint8, size).reshape(-1, self.record_size)

    def discard(self) -> None:
        """Free the memory or the disk."""
        self._held = []
        if self.path:
            self.path.unlink()


def octree_nodes(
    points: Pile, layout: RecordLayout, cube: Cube, in_degrees: bool, folder: Path
) -> Iterator[tuple[NodeKey, Array]]:
    """Yield each node that has points, with its records, a parent before its children.

    The pile is used up. `folder` is for working files.
    """
    frame = np.array([layout.scales, np.subtract(layout.offsets, cube.corner)]) / cube.side
    finest = min(map(abs, layout.scales))
    owners, distances = np.full(CELLS**3, -1, np.int64), np.empty(CELLS**3, np.float32)
    occupied = np.empty(CELLS**3, np.int32)
    pending: list[tuple[NodeKey, Pile]] = [((0, 0, 0, 0), points)] if points.count else []
    while pending:
        key, pile = pending.pop()
        level, across = key[0], float(CELLS << key[0])
        filled = first = 0
        for records in pile:
            filled = _claim_cells(records, first, frame, across, owners, distances, occupied, filled)
            first += len(records)
        # A cube around degrees and metres is cut by height alone for many levels, into ever thinner slices.
        few = _LEAF_POINTS if in_degrees else max(min(2 * filled, _LEAF_POINTS), _FEW_POINTS)
        only_duplicates_left = cube.side / across < finest
        if pile.count <= few or only_duplicates_left or level == _DEEPEST:
            kept = np.concatenate(list(pile))
        else:
            kept, children = _divided(key, pile, frame, owners, folder)
            pending += reversed(children)
        owners[occupied[:filled]] = -1
        pile.discard()
        # LAZ predicts each point from the one before, which works best in the order of scanning.
        yield key, np.take(kept, np.argsort(layout.fields["GpsTime"].stored(kept), kind="stable"), axis=0)


def _divided(
    key: NodeKey, pile: Pile, frame: Floats, owners: Array, folder: Path
) -> tuple[Array, list[tuple[NodeKey, Pile]]]:
    """Return the records that own a cell of the node, and its children with the others."""
    level, x, y, z = key
    keys = [(level + 1, 2 * x + (n & 1), 2 * y + (n >> 1 & 1), 2 * z + (n >> 2)) for n in range(_KEPT)]
    piles = [Pile.for_up_to(pile.count, pile.record_size, folder / "-".join(map(str, each))) for each in keys]
    piles.append(Pile(pile.record_size, None))
    first = 0
    for records in pile:
        places = np.empty(len(records), np.uint8)
        _find_places(records, first, frame, float(CELLS << level), owners, places)
        first += len(records)
        for place in np.flatnonzero(np.bincount(places)):
            piles[place].add(np.compress(places == place, records, axis=0))
    kept = np.concatenate(list(piles.pop()))
    return kept, [(each, child) for each, child in zip(keys, piles, strict=True) if child.count]


@kernel
def _locate(records: Array, row: int, frame: Floats, across: float) -> tuple[int, int, float]:
    """Return a point's cell and octant in its node, and its squared distance from the cell's centre.

    `frame` holds the scales and offsets that put the root between 0 and 1. It is `across` cells wide.
    """
    cell, octant, distance = 0, 0, 0.0
    for axis in range(3):
        stored = 0
        for byte in range(4):
            stored |= int(records[row, 4 * axis + byte]) << 8 * byte
        place = max(np.int32(stored) * frame[0, axis] + frame[1, axis], 0.0) * across
        whole = int(min(place, across - 1))
        cell = cell * CELLS + (whole & (CELLS - 1))
        octant |= int((whole & (CELLS // 2)) != 0) << axis
        distance += (place - whole - 0.5) ** 2
    return cell, octant, distance


@kernel
def _claim_cells(
    records: Array,
    first: int,
    frame: Floats,
    across: float,
    owners: Array,
    distances: Array,
    occupied: Array,
    filled: int,
) -> int:
    """Give each cell to its most central point so far. Return how many cells `occupied` now lists."""
    for row in range(len(records)):
        cell, _, distance = _locate(records, row, frame, across)
        if owners[cell] < 0:
            occupied[filled] = cell
            filled += 1
        elif np.float32(distance) >= distances[cell]:
            continue
        owners[cell], distances[cell] = first + row, distance
    return filled


@kernel
def _find_places(
    records: Array, first: int, frame: Floats, across: float, owners: Array, places: Array
) -> None:
    for row in range(len(records)):
        cell, octant, _ = _locate(records, row, frame, across)
        places[row] = _KEPT if owners[cell] == first + row else octant
