"""Making a raster window by window where its grid is mostly empty, as it is along a corridor."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from urbanlas.core.arrays import Array, Bools, Ints
from urbanlas.core.grid import Grid
from urbanlas.core.layer import Kind, Layer, SparseLayer
from urbanlas.core.scene import Scene
from urbanlas.core.source import Source
from urbanlas.kernels.morphology import dilate

_LEAST_CELLS = 2_000_000
_BLOCK, _LARGEST, _SMALLEST = 16, 64, 12
"""The side of a block in cells, and of a window in blocks. A half-empty one is cut to the smallest."""


def windows_of(scene: Scene, grid: Grid, mask: Bools, reach: float, also: Bools | None = None) -> list[Grid]:
    """Return parts of `grid` that hold all within `reach` of the points in `mask`, and the cells `also`.

    If they would be much of it, return `grid` alone.
    """
    if grid.rows * grid.columns < max(_LEAST_CELLS, 3 * len(scene)) or not mask.any():
        return [grid]
    rows, columns = grid.locate(*scene.xyz(mask)[:2])
    blocks = np.zeros((-(-grid.rows // _BLOCK), -(-grid.columns // _BLOCK)), bool)
    blocks[rows // _BLOCK, columns // _BLOCK] = True
    blocks = dilate(blocks, 2 * math.ceil((reach / grid.cell + 1) / _BLOCK) + 1)
    if also is not None and also.any():
        rows, columns = np.nonzero(also)
        blocks[rows // _BLOCK, columns // _BLOCK] = True
    if blocks.mean() > 0.25:
        return [grid]
    boxes = (np.multiply(box, _BLOCK).tolist() for box in _boxes(blocks, 0, 0))
    return [
        grid.part(slice(top, top + rows), slice(left, left + columns)).within(grid)
        for top, left, rows, columns in boxes
    ]


def _boxes(blocks: Bools, top: int, left: int) -> Iterator[tuple[int, int, int, int]]:
    if not blocks.any():
        return
    (first, last), (start, stop) = (np.flatnonzero(blocks.any(axis))[[0, -1]].tolist() for axis in (1, 0))
    blocks, top, left = blocks[first : last + 1, start : stop + 1], top + first, left + start
    (height, width), side = blocks.shape, max(blocks.shape)
    if side <= (_LARGEST if blocks.mean() > 0.6 else _SMALLEST):
        yield top, left, height, width
    elif height > width:
        yield from _boxes(blocks[: side // 2], top, left)
        yield from _boxes(blocks[side // 2 :], top + side // 2, left)
    else:
        yield from _boxes(blocks[:, : side // 2], top, left)
        yield from _boxes(blocks[:, side // 2 :], top, left + side // 2)


def by_window(
    work: Callable[[Scene, Grid], Array],
    scene: Scene,
    grid: Grid,
    windows: list[Grid],
    buffer: float,
    kind: Kind,
) -> Layer:
    """Return the layer that `work` makes of a scene on a grid. Each window sees `buffer` metres around it."""
    if windows == [grid]:
        return Layer(work(scene, grid), grid, kind)
    x, y, _ = scene.xyz()
    grown = [window.padded(math.ceil(buffer / grid.cell)).within(grid) for window in windows]
    parts, names = [], (*scene.names, *scene.changed)

    def visit(start: int, stop: int, rows: Ints) -> None:
        """Neighbours in the list lie near each other, so halving it soon leaves few points."""
        boxes = np.array([each.bounds.grown(1e-6) for each in grown[start:stop]])
        (west, south), (east, north) = boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)
        rows = rows[(x[rows] >= west) & (x[rows] <= east) & (y[rows] >= south) & (y[rows] <= north)]
        if stop - start > 1:
            visit(start, (start + stop) // 2, rows)
            visit((start + stop) // 2, stop, rows)
            return
        part = Scene(crs=scene.crs, source=_Rows(scene, rows, names))
        part.latitude, part.scale, part.layers = scene.latitude, scene.scale, scene.layers
        whole = Layer(work(part, grown[start]), grown[start], kind)
        parts.append(Layer(whole.on(windows[start]), windows[start], kind))

    visit(0, len(windows), np.arange(len(scene)))
    return SparseLayer(parts, grid, kind)


@dataclass(frozen=True)
class _Rows(Source):
    """Some of a scene's points."""

    scene: Scene
    rows: Ints
    held: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return self.held

    def __len__(self) -> int:
        return len(self.rows)

    def decode(self, name: str) -> Array:
        return self.scene[name][self.rows]

    def select(self, mask: Bools) -> "_Rows":
        return replace(self, rows=self.rows[mask])
