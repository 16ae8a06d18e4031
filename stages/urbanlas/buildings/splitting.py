"""Splitting a block into buildings at the height steps between their roofs, by region merging."""

import heapq
from collections.abc import Callable

import numpy as np

from urbanlas.core.arrays import Floats, Ints
from urbanlas.kernels.graphs import linked_groups, roots
from urbanlas.kernels.morphology import closing, opening, window_cells

_SQUARE = 4.0  # Regions start no wider than this, so that one spot where two roofs meet cannot join them.
_SMALLEST = 20.0
_NARROWEST = 2.5


def split_by_height(elevation: Floats, cell: float, step: float) -> Ints:
    """Number the buildings of one block from 1. `elevation` is NaN off the roof, and all round the rim.

    Two parts are two buildings if they differ by `step` on average along their common border, and each is a
    plausible building: neither small, narrow, nor standing wholly on the other.
    """
    roof = ~np.isnan(elevation)
    if roof.sum() * cell**2 < 2 * _SMALLEST or not np.nanmax(elevation) - np.nanmin(elevation) >= step:
        return roof.astype(np.int32)
    window = window_cells(1.25, cell)  # wider than a chimney, or a return from a wall
    level = np.where(roof, opening(np.where(roof, closing(elevation, window), np.nan), window), np.nan)

    square = round(_SQUARE / cell)
    number = (np.cumsum(roof) * roof.ravel()).reshape(roof.shape)
    ones, others, rises, inside = [], [], [], []
    for cells, heights in ((number, level), (number.T, level.T)):
        row, column = np.nonzero(cells[:, :-1] | cells[:, 1:])
        ones.append(cells[row, column])
        others.append(cells[row, column + 1])
        rises.append(np.abs(heights[row, column + 1] - heights[row, column]))
        inside.append((column + 1) % square != 0)
    one, other, rise = np.concatenate(ones), np.concatenate(others), np.concatenate(rises)
    joined = np.concatenate(inside) & (rise < step / 2)
    region = linked_groups(int(roof.sum()) + 1, one[joined], other[joined])  # 0 is all that is not roof.

    # Capped, so that a short stretch of tower does not outweigh a long stretch of level roof.
    capped = np.nan_to_num(np.minimum(rise, 2 * step))
    graph = _Regions(np.bincount(region), region[one], region[other], capped)
    graph.merge_level(step)
    graph.absorb(
        lambda cells, outline: cells * cell**2 < _SMALLEST or cells / outline * cell < _NARROWEST / 3
    )
    graph.merge_level(step)
    return np.unique(roots(np.array(graph.parent)), return_inverse=True)[1].astype(np.int32)[region][number]


class _Regions:
    """A region adjacency graph. Each border has its length and the sum of the steps along it."""

    def __init__(self, cells: Ints, one: Ints, other: Ints, rise: Floats) -> None:
        self.cells: list[int] = cells.tolist()
        self.parent = list(range(len(cells)))
        self.borders: list[dict[int, list[float]]] = [{} for _ in cells]
        apart = one != other
        low, high = np.minimum(one, other)[apart].astype(np.int64), np.maximum(one, other)[apart]
        pairs, pair = np.unique(low * len(cells) + high, return_inverse=True)
        totals = zip(pairs.tolist(), np.bincount(pair).tolist(), np.bincount(pair, rise[apart]), strict=True)
        for key, length, steps in totals:
            a, b = divmod(key, len(cells))
            self.borders[a][b] = self.borders[b][a] = [length, float(steps)]

    def merge_level(self, step: float) -> None:
        """Merge across the most level border, again and again, while its mean step is under `step`."""
        queue = [(self._step(a, b), a, b) for a, near in enumerate(self.borders) for b in near if 0 < a < b]
        heapq.heapify(queue)
        while queue and queue[0][0] < step:
            mean, a, b = heapq.heappop(queue)
            if b in self.borders[a] and mean == self._step(a, b):
                kept, gone = (a, b) if len(self.borders[a]) >= len(self.borders[b]) else (b, a)
                for neighbour in self._merge(kept, gone):
                    heapq.heappush(queue, (self._step(kept, neighbour), kept, neighbour))

    def absorb(self, is_slight: Callable[[int, float], bool]) -> None:
        """Merge into a neighbour each region that `is_slight`, or that other roofs wholly enclose."""
        queue = [(self.cells[a], a) for a in range(1, len(self.cells)) if self.parent[a] == a]
        heapq.heapify(queue)
        while queue:
            cells, a = heapq.heappop(queue)
            lengths = {b: border[0] for b, border in self.borders[a].items()}
            outline, outer = sum(lengths.values()), lengths.pop(0, 0)
            if cells == self.cells[a] and lengths and (is_slight(cells, outline) or not outer):
                host = max(lengths, key=lambda b: lengths[b] / (1 + self._step(a, b)))
                self._merge(host, a)
                heapq.heappush(queue, (self.cells[host], host))

    def _step(self, a: int, b: int) -> float:
        length, steps = self.borders[a][b]
        return steps / length

    def _merge(self, kept: int, gone: int) -> list[int]:
        """Merge two regions. Return the roofs whose border with them has changed."""
        moved, self.borders[gone] = self.borders[gone], {}
        for neighbour, (length, steps) in moved.items():
            del self.borders[neighbour][gone]
            if neighbour != kept:
                border = self.borders[kept].setdefault(neighbour, [0, 0.0])
                border[:] = border[0] + length, border[1] + steps
                self.borders[neighbour][kept] = border
        self.parent[gone] = kept
        self.cells[kept] += self.cells[gone]
        return [neighbour for neighbour in moved if neighbour not in (0, kept)]
