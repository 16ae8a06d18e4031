"""The one pass over a file's points. It counts them, and files what later steps need by block."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from urbanlas.acceptance.blocks import SIDE, Block, BlockStore, block_store, by_block, cells_of, centres
from urbanlas.acceptance.control import Checkpoints
from urbanlas.acceptance.frame import MapFrame
from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.classes import GROUND, HIGH_NOISE, KEY_POINT, LOW_NOISE, WATER
from urbanlas.core.crs import Crs
from urbanlas.core.threads import thread_map
from urbanlas.formats.las.header import LasHeader
from urbanlas.formats.las.source import stream_records
from urbanlas.kernels.hashing import OFF_HALF, PLACE_STEP, row_hashes
from urbanlas.kernels.strips import CELL as STRIP_CELL

CELLS = np.dtype([("cell", "u2"), ("pulses", "u2"), ("water", "?"), ("lowest", "f4")])
"""What one file has in a cell."""
SHARED = np.dtype([("key", "u8"), ("file", "u4"), ("cell", "u2"), ("pulse", "?")])
"""A point within another file's bounds, which that file may hold too."""
HARD = np.dtype([("x", "f8"), ("y", "f8"), ("z", "f4"), ("source", "u2"), ("time", "f8")])
"""A single return, in the sample by which strips are compared."""

_POINTS = np.dtype([("key", "u8"), ("z", "f4"), ("cell", "u2"), ("pulse", "?"), ("water", "?")])
_RUN = 100_000
_MOST_BLOCKS = 2_000
"""A run of points in more blocks, and with few in each, has coordinates that make no sense."""
_FURTHEST = 1e10


@dataclass
class FileTally:
    """What a file's points add up to."""

    header: LasHeader
    crs: Crs | None
    is_mapped: bool
    """It takes part in what is measured on the map."""
    least: Floats = field(default_factory=lambda: np.full(3, np.inf))
    most: Floats = field(default_factory=lambda: np.full(3, -np.inf))
    middle: tuple[float, float] | None = None
    """The median X and Y of some of its points, as stored."""
    classes: Array = field(default_factory=lambda: np.zeros((2, 256), np.int64))
    """The points of each class that are not withheld, and those that are."""
    returns: Array = field(default_factory=lambda: np.zeros((16, 16), np.int64))
    """The points by their number of returns, and their return number."""
    sources: set[int] = field(default_factory=set)
    without_source: int = 0
    overlap_flags: int = 0
    times: tuple[float, float] = (np.inf, -np.inf)
    duplicates: int = 0
    is_scattered: bool = False
    ground: list[Array] = field(default_factory=list)
    """Ground points near the checkpoints, as rows of X, Y and Z in metres."""

    def add(self, other: "FileTally") -> None:
        """Count another run of the same file in."""
        self.least, self.most = np.minimum(self.least, other.least), np.maximum(self.most, other.most)
        self.times = min(self.times[0], other.times[0]), max(self.times[1], other.times[1])
        self.middle = self.middle or other.middle
        self.classes += other.classes
        self.returns += other.returns
        self.sources |= other.sources
        self.without_source += other.without_source
        self.overlap_flags += other.overlap_flags
        self.is_scattered |= other.is_scattered
        self.ground += other.ground


@dataclass(frozen=True)
class FileScanner:
    """Reads files into a store, under the names "cells", "shared" and "hard"."""

    frame: MapFrame
    store: BlockStore
    bounds: Floats
    """West, south, east and north of each file, in metres."""
    one_in: int
    """Strips are compared in one cell of so many; a power of two."""
    checkpoints: Checkpoints | None

    def scan(self, number: int, header: LasHeader, crs: Crs | None) -> FileTally:
        """Go through a file. If it turns out damaged, the store gets nothing of it."""
        tally = FileTally(header, crs, self.frame.admits(crs))
        with block_store() as own:
            for records in stream_records(header):
                runs = [records[start : start + _RUN] for start in range(0, len(records), _RUN)]
                for counted in thread_map(partial(self._run, tally, own), runs):
                    tally.add(counted)
                if self.checkpoints and tally.ground:
                    tally.ground = [self.checkpoints.nearest(np.concatenate(tally.ground))]
            tally.is_mapped &= not tally.is_scattered
            reduce = partial(self._reduce, number, tally.is_mapped, own)
            tally.duplicates = sum(thread_map(reduce, own.blocks("points")))
            for block in own.blocks("hard") if tally.is_mapped else ():
                self.store.add("hard", block, own.read("hard", block, HARD))
        return tally

    def _run(self, whole: FileTally, own: BlockStore, records: Array) -> FileTally:
        fields, tally = whole.header.layout.fields, FileTally(whole.header, whole.crs, whole.is_mapped)

        def read(name: str) -> Array:
            return fields[name].decode(records) if name in fields else np.zeros(len(records))

        stored = [read(axis).astype(np.float64, copy=False) for axis in "XYZ"]
        classes, source, time = read("Classification"), read("PointSourceId"), read("GpsTime")
        number, count, withheld = read("ReturnNumber"), read("NumberOfReturns"), read("Withheld").view(bool)
        tally.least, tally.most = np.array([v.min() for v in stored]), np.array([v.max() for v in stored])
        tally.middle = float(np.median(stored[0][::97])), float(np.median(stored[1][::97]))
        tally.classes[1] = np.bincount(classes[withheld], minlength=256)
        tally.classes[0] = np.bincount(classes, minlength=256) - tally.classes[1]
        tally.returns[:] = np.bincount(count * np.uint8(16) + number, minlength=256).reshape(16, 16)
        tally.sources = set(np.unique(np.r_[source[0], source[1:][source[1:] != source[:-1]]]).tolist())
        tally.without_source = len(source) - int(np.count_nonzero(source))
        tally.overlap_flags = int(np.count_nonzero(read("Overlap"))) if "Overlap" in fields else 0
        tally.times = (
            float(np.fmin.reduce(time, initial=np.inf)),
            float(np.fmax.reduce(time, initial=-np.inf)),
        )

        units = self.frame.units if whole.is_mapped or not whole.crs else whole.crs.units()
        x, y, z = (values if unit == 1 else values * unit for values, unit in zip(stored, units, strict=True))
        if (np.abs([tally.least, tally.most]) * units).max() > _FURTHEST:
            tally.is_scattered = True
            return tally
        valid = ~withheld & (classes != LOW_NOISE) & (classes != HIGH_NOISE)
        row, column = cells_of(x, y, self.frame.cell)
        points = np.empty(len(x), _POINTS)
        points["key"], points["z"] = _keys(x, y, z, time), np.where(valid, z, np.inf)
        points["cell"] = (row & SIDE - 1) * SIDE + (column & SIDE - 1)
        points["pulse"], points["water"] = valid & (number <= 1), valid & (classes == WATER)
        if withheld.any():
            points, row, column = points[~withheld], row[~withheld], column[~withheld]
        blocks = [] if whole.is_scattered else by_block(row, column)
        tally.is_scattered = len(blocks) > max(_MOST_BLOCKS, len(x) // 4)
        if whole.is_scattered or tally.is_scattered:
            return tally
        for block, chosen in blocks:
            own.add("points", block, points[chosen] if isinstance(chosen, slice) else points.take(chosen))
        if whole.is_mapped:
            self._sample(own, valid & (count <= 1) & (classes != WATER), x, y, z, source, time)
        if whole.is_mapped and self.checkpoints:
            ground = valid & ((classes == GROUND) | (classes == KEY_POINT))
            tally.ground = [self.checkpoints.around(x[ground], y[ground], z[ground])]
        return tally

    def _sample(self, own: BlockStore, hard: Bools, x: Floats, y: Floats, *others: Array) -> None:
        """File the `hard` points of the cells on a slanting lattice, which no strip runs along for far."""
        row, column = cells_of(x, y, STRIP_CELL)
        chosen = np.flatnonzero(hard & ((column + 27 * row) & self.one_in - 1 == 0))
        sample = np.empty(len(chosen), HARD)
        for name, values in zip(HARD.names or (), (x, y, *others), strict=True):
            sample[name] = values[chosen]
        for block, members in by_block(row[chosen], column[chosen], SIDE // 4):
            own.add("hard", block, sample[members])

    def _reduce(self, number: int, is_mapped: bool, own: BlockStore, block: Block) -> int:
        """Turn a file's points in a block into cells. Return how many are duplicates."""
        points = own.read("points", block, _POINTS)
        keys = np.sort(points["key"])
        repeated = keys[1:][keys[1:] == keys[:-1]]
        if not is_mapped:
            return len(repeated)
        copies = _copies(points["key"], repeated)
        points["pulse"][copies] = False
        cell = points["cell"].astype(np.intp)
        lowest = np.full(SIDE**2, np.inf, np.float32)
        np.minimum.at(lowest, cell, np.ascontiguousarray(points["z"]))
        pulses = np.bincount(cell, points["pulse"], SIDE**2)
        water = np.bincount(cell[np.flatnonzero(points["water"])], minlength=SIDE**2)
        held = np.flatnonzero(np.isfinite(lowest))
        cells = np.empty(len(held), CELLS)
        cells["cell"], cells["pulses"] = held, np.minimum(pulses[held], 0xFFFF)
        cells["water"], cells["lowest"] = water[held] > 0, lowest[held]
        self.store.add("cells", block, cells)

        if (within_others := self._within_others(number, block)).any():
            chosen = within_others.ravel()[cell]
            chosen[copies] = False
            points = points.take(np.flatnonzero(chosen))
            shared = np.empty(len(points), SHARED)
            shared["file"] = number
            for name in ("key", "cell", "pulse"):
                shared[name] = points[name]
            self.store.add("shared", block, shared)
        return len(repeated)

    def _within_others(self, number: int, block: Block) -> Bools:
        x, y = centres(block, self.frame.cell)
        west, south, east, north = (self.bounds + self.frame.cell * np.array([-1, -1, 1, 1])).T
        near = (west <= x[-1]) & (east >= x[0]) & (south <= y[0]) & (north >= y[-1])
        near[number] = False
        within = np.zeros((SIDE, SIDE), bool)
        for i in np.flatnonzero(near):
            within |= np.outer((y >= south[i]) & (y <= north[i]), (x >= west[i]) & (x <= east[i]))
        return within


def _copies(keys: Array, repeated: Array) -> Ints:
    """Return where the keys in `repeated` come for the second time, or later."""
    if not len(repeated):
        return np.zeros(0, np.intp)
    # A table of the keys' high bits spares nearly all points the sort.
    table = np.zeros(1 << 16, bool)
    table[repeated >> np.uint64(48)] = True
    suspects = np.flatnonzero(table.take((keys >> np.uint64(48)).view(np.int64)))
    return np.delete(suspects, np.unique(keys[suspects], return_index=True)[1])


def _keys(x: Floats, y: Floats, z: Floats, time: Floats) -> Array:
    """Return a 64-bit hash of each point's place and time."""
    return row_hashes(
        [time, *(np.rint(values / PLACE_STEP + OFF_HALF).astype(np.int64) for values in (x, y, z))]
    )
