"""Orthorectifying frames and mosaicking them into a true orthophoto."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from urbanlas.core.arrays import Floats
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.grid import Grid
from urbanlas.core.layer import Layer
from urbanlas.formats.image_file import Image
from urbanlas.ortho.camera import Frame
from urbanlas.ortho.visibility import area_means, blocked, interpolated

_BLOCK = 256


@dataclass(frozen=True)
class _Window:
    window: tuple[slice, slice]
    centre: Floats
    radius: float


class Mosaic:
    """An orthophoto in the making. Each cell keeps the frame that sees it from most nearly overhead."""

    def __init__(self, surface: Layer, grid: Grid, bands: int, occlusion: bool) -> None:
        self.surface, self.grid, self.occlusion = surface, grid, occlusion
        self.values = np.full((bands, *grid.shape), np.nan, np.float32)
        self.framed = np.zeros(grid.shape, bool)
        """The cells that fall inside some frame, seen or hidden."""
        self._steepness = np.zeros(grid.shape, np.float32)
        self._x, self._y = grid.centres()
        self._heights = np.empty(grid.shape, np.float32)
        self._blocks = list(self._cut())
        self._top = float(np.fmax.reduce(surface.values, axis=None))

    def _cut(self) -> Iterator[_Window]:
        for top in range(0, self.grid.rows, _BLOCK):
            for left in range(0, self.grid.columns, _BLOCK):
                window = slice(top, top + _BLOCK), slice(left, left + _BLOCK)
                x, y = self._x[window[1]], self._y[window[0]]
                z = self._heights[window] = interpolated(self.surface, x[None, :], y[:, None])
                if not np.isnan(z).all():
                    low, high = np.array([[x[0], y[-1], np.nanmin(z)], [x[-1], y[0], np.nanmax(z)]])
                    yield _Window(window, (low + high) / 2, float(np.linalg.norm(high - low)) / 2)

    def may_show(self, frame: Frame) -> bool:
        """Return whether a frame's field of view may reach the mosaic."""
        return any(frame.may_see(block.centre, block.radius) for block in self._blocks)

    def add(self, frame: Frame, image: Image) -> None:
        """Take from a frame the cells that it sees better than any frame so far."""
        rows, columns = image.shape
        if not math.isclose(columns / rows, frame.camera.width / frame.camera.height, rel_tol=0.01):
            raise UrbanlasError(
                f"{image.path} has {columns} × {rows} pixels, which is not the shape of its camera's image. "
                "A frame may be scaled, but not cropped or turned."
            )
        for block in self._blocks:
            if frame.may_see(block.centre, block.radius):
                self._add_block(frame, image, block.window)

    def _add_block(self, frame: Frame, image: Image, window: tuple[slice, slice]) -> None:
        places = np.stack(
            np.broadcast_arrays(self._x[window[1]], self._y[window[0], None], self._heights[window])
        )
        across, down, depth = frame.project(*places)
        towards = frame.position[:, None, None] - places
        steepness = (np.arctan2(towards[2], np.hypot(towards[0], towards[1])) + math.pi).astype(np.float32)
        self.framed[window] |= ~np.isnan(across)
        wanted = ~np.isnan(across) & (steepness > self._steepness[window])
        if self.occlusion:
            wanted[wanted] = ~blocked(self.surface, self._top, places[:, wanted], towards[:, wanted])
        if not wanted.any():
            return
        rows, columns = image.shape
        row = down[wanted] * (rows / frame.camera.height) - 0.5
        column = across[wanted] * (columns / frame.camera.width) - 0.5
        width = self.grid.cell * frame.camera.focal[0] * max(rows, columns) / depth[wanted]
        reach = width.max() / 2 + 2
        spans = [
            range(max(int(along.min() - reach), 0), min(int(along.max() + reach) + 1, length))
            for along, length in ((row, rows), (column, columns))
        ]
        row, column = row - spans[0].start, column - spans[1].start
        values = np.stack([area_means(band, row, column, width) for band in image.read(*spans)])
        known = ~np.isnan(values[0])
        wanted[wanted] = known
        self.values[:, *window][:, wanted] = values[:, known]
        self._steepness[window][wanted] = steepness[wanted]
