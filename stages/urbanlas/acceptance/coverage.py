"""Pulse density, spatial distribution and voids, from the cells that the scan filed."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from urbanlas.acceptance.blocks import SIDE, Block, BlockStore
from urbanlas.acceptance.blocks import centres as block_centres
from urbanlas.acceptance.breaklines import cells_within
from urbanlas.acceptance.scan import CELLS, SHARED
from urbanlas.acceptance.voids import CAUSES, SUMS, BlockGaps, JoinedVoids, causes_of, join_gaps
from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.threads import thread_map

STATE = np.dtype([("pulses", "u2"), ("gap", "u2"), ("land", "?"), ("water", "?"), ("open", "?")])
"""A cell once its neighbours are known. `gap` labels voids; `open` is wide, with no return from dry land."""

_WIDEST_GAP = 50.0
"""In metres. A narrower gap lies within the survey even if it reaches the edge, as between strips."""
_MOST_CELLS = 201
"""In a window, so that it reaches no further than the next block."""
_STRAY = 10
_BANK_RISE, _WALL = 0.03, 2.5


@dataclass
class PulseCoverage:
    """What the first returns cover. Counts are of cells on land."""

    blocks: list[Block]
    strays: int
    """Points far from all others, which are left out."""
    pulses: int = 0
    cells: int = 0
    filled: int = 0
    repeats: Counter[tuple[int, int]] = field(default_factory=Counter)
    """The points that a pair of files both hold."""
    voids: JoinedVoids = field(init=False)


@dataclass(frozen=True)
class CoverageGauge:
    """Measures a store's blocks, and files each one's `STATE` under "state"."""

    store: BlockStore
    cell: float
    water: Array
    """The breaklines' polygons."""
    excused_area: float
    least_width: float
    """Of `open` water."""

    def measure(self) -> PulseCoverage:
        """Return the coverage of the whole delivery."""
        held = set(self.store.blocks("cells"))
        lone = [block for block in held if sum(other in held for other in _around(block)) == 1]
        sizes = {block: self.store.read("cells", block, CELLS)["pulses"] for block in lone}
        strays = {block: int(pulses.sum()) for block, pulses in sizes.items() if len(pulses) < _STRAY}
        strays = strays if len(strays) < len(held) else {}
        found = PulseCoverage(_with_enclosed(sorted(held - strays.keys())), sum(strays.values()))
        gaps, settled = {}, np.zeros((len(CAUSES), 2), np.int64)
        for block, (counts, repeats, own) in zip(
            found.blocks, thread_map(self._block, found.blocks), strict=True
        ):
            found.pulses, found.cells = found.pulses + counts[0], found.cells + counts[1]
            found.filled += counts[2]
            found.repeats += repeats
            gaps[block], settled = own, settled + own.settled
        found.voids = join_gaps(gaps, settled, self.cell, self.excused_area)
        found.cells += found.voids.land_cells
        return found

    def _block(self, block: Block) -> tuple[list[int], Counter[tuple[int, int]], BlockGaps]:
        window = min(max(int(_WIDEST_GAP / self.cell) | 1, 9), _MOST_CELLS)
        width = min(int(self.least_width / self.cell) | 1, _MOST_CELLS)
        buffer = max(window, width) + 6
        pulses, water, lowest = self._buffered(block, buffer)
        own = np.s_[buffer:-buffer, buffer:-buffer]
        repeats, twice = _repeats(self.store.read("shared", block, SHARED))
        outlined = cells_within(self.water, *block_centres(block, self.cell, buffer))
        covered = (pulses > 0) | outlined
        wide = ~ndimage.minimum_filter(_grown(covered, window), window)
        void = ndimage.binary_opening(~covered, np.ones((2, 2), bool)) & ~wide
        wet = _grown(water | outlined, 3)
        # A cell on the survey's edge is only partly covered.
        land = (~_grown(wide, 3) & ~wet & ~void)[own]

        labels, narrow = ndimage.label(void[own])
        beyond, count = ndimage.label(wide[own])
        labels[wide[own]] = beyond[wide[own]] + narrow
        sums = _sums(labels, narrow + count, block, *(each[own] for each in _rim(void | wide, wet, lowest)))
        sums["narrow"][1 : narrow + 1] = sums["cells"][1 : narrow + 1]

        state = np.empty((SIDE, SIDE), STATE)
        state["pulses"], state["gap"] = np.clip(pulses[own] - twice, 0, 0xFFFF), labels
        state["land"], state["water"] = land, (water | outlined)[own]
        is_open = ndimage.minimum_filter(((pulses == 0) | water) & ~outlined, width)
        state["open"] = _grown(is_open, width)[own]
        self.store.add("state", block, state.ravel())
        on_land = state["pulses"][land]
        counts = [int(on_land.sum(dtype=np.int64)), len(on_land), int(np.count_nonzero(on_land))]
        return counts, repeats, self._gaps(labels, sums)

    def _buffered(self, block: Block, buffer: int) -> tuple[Ints, Bools, Floats]:
        """Return the pulses, the water and the lowest height of a block's cells, and of those around it."""
        side = SIDE + 2 * buffer
        pulses, water = np.zeros(side**2, np.int64), np.zeros(side**2, bool)
        lowest = np.full(side**2, np.inf, np.float32)
        for other in _around(block):
            cells = self.store.read("cells", other, CELLS)
            row, column = np.divmod(cells["cell"].astype(np.int32), SIDE)
            row, column = (at + (other[i] - block[i]) * SIDE + buffer for i, at in enumerate((row, column)))
            near = (row >= 0) & (row < side) & (column >= 0) & (column < side)
            index = (row * side + column)[near]
            np.add.at(pulses, index, cells["pulses"][near].astype(np.int64))
            np.minimum.at(lowest, index, cells["lowest"][near])
            water[index[cells["water"][near]]] = True
        return pulses.reshape(side, side), water.reshape(side, side), lowest.reshape(side, side)

    def _gaps(self, labels: Ints, sums: Array) -> BlockGaps:
        """Count the small voids that touch nothing here and now, since a sparse survey has millions."""
        sides = np.stack([labels[0], labels[-1], labels[:, 0], labels[:, -1]]).astype(np.uint16)
        pairs = ((labels[1:], labels[:-1]), (labels[:, 1:], labels[:, :-1]))
        touching = np.concatenate(
            [np.stack([a, b])[:, (a != b) & (a > 0) & (b > 0)] for a, b in pairs], axis=1
        )
        kept = sums["cells"] * self.cell**2 > self.excused_area
        kept[sides], kept[touching], kept[0] = True, True, False
        small = sums[1:][~kept[1:]]
        cause = causes_of(small, self.cell, self.excused_area)
        settled = [np.bincount(cause, weights, len(CAUSES)) for weights in (None, small["cells"])]
        return BlockGaps(np.flatnonzero(kept), sums[kept], sides, touching, np.array(settled, np.int64).T)


def _around(block: Block) -> list[Block]:
    return [(block[0] + down - 1, block[1] + right - 1) for down, right in np.ndindex(3, 3)]


def _grown(mask: Bools, size: int) -> Bools:
    return np.asarray(ndimage.maximum_filter(mask, size)) if mask.any() else mask


def _with_enclosed(blocks: list[Block]) -> list[Block]:
    """Add the empty blocks that others enclose, as amid a large lake or a missing tile."""
    if len(blocks) < 4:
        return blocks
    # Empty rows and columns are left out but for one, so that distant parts cost nothing.
    rows, columns = (np.unique(np.add.outer(each, (0, 1))) for each in zip(*blocks, strict=True))
    held = np.zeros((len(rows), len(columns)), bool)
    held[np.searchsorted(rows, [b[0] for b in blocks]), np.searchsorted(columns, [b[1] for b in blocks])] = (
        True
    )
    return [(int(rows[i]), int(columns[j])) for i, j in np.argwhere(ndimage.binary_fill_holes(held))]


def _repeats(shared: Array) -> tuple[Counter[tuple[int, int]], Ints]:
    """Return the points that each pair of files both hold, and the pulses in each cell counted twice."""
    order = np.argsort(shared["key"])
    keys = shared["key"][order]
    again = np.flatnonzero(keys[1:] == keys[:-1])
    first, second = shared[order[again]], shared[order[again + 1]]
    files = np.sort(np.stack([first["file"], second["file"]]).astype(np.int64), axis=0)
    pairs, counts = np.unique((files[0] << 32) + files[1], return_counts=True)
    twice = np.bincount(second["cell"][first["pulse"] & second["pulse"]], minlength=SIDE**2)
    found = Counter({divmod(int(pair), 1 << 32): int(n) for pair, n in zip(pairs, counts, strict=True)})
    return found, twice.reshape(SIDE, SIDE)


def _rim(gap: Bools, wet: Bools, lowest: Floats) -> tuple[Bools, Bools, Bools, Bools]:
    """Return the cells that border a gap; and those of them on water, below a bank, and beside a wall."""
    known = np.isfinite(lowest)
    rim = _grown(gap, 3) & ~gap & (known | wet)
    behind = ndimage.minimum_filter(np.where(_grown(gap, 5), np.inf, lowest), 7)
    on_bank = np.isfinite(behind) & (behind > lowest + _BANK_RISE)
    top = ndimage.maximum_filter(np.where(known, lowest, -np.inf), 5)
    return rim, rim & wet, rim & on_bank, rim & (top > ndimage.minimum_filter(lowest, 5) + _WALL)


def _sums(labels: Ints, count: int, block: Block, *rim: Bools) -> Array:
    sums = np.zeros(count + 1, SUMS)
    rows, columns = np.nonzero(labels)
    weights = {"cells": None, "row": rows + block[0] * SIDE + 0.5, "column": columns + block[1] * SIDE + 0.5}
    for name, weight in weights.items():
        sums[name] = np.bincount(labels[rows, columns], weight, count + 1)
    beside = ndimage.maximum_filter(labels, 3)
    for name, chosen in zip(("rim", "wet", "bank", "wall"), rim, strict=True):
        sums[name] = np.bincount(beside[chosen], minlength=count + 1)
    return sums
