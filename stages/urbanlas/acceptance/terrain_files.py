"""A terrain model of one or many raster files, read by the window."""

import math
import os
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from urbanlas.acceptance.blocks import by_block
from urbanlas.core.arrays import Floats
from urbanlas.core.crs import Crs, Units
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.grid import Bounds
from urbanlas.formats.raster_file import RasterPlace, band_unit, nodata_in, open_raster

_WINDOW = 1024


class TerrainFile(NamedTuple):
    """One raster file. Places and sizes are as it stores them."""

    path: str
    driver: str
    dtype: str
    nodata: float | None
    crs: Crs
    unit: float | None
    """Metres in a unit of its heights, if the band says."""
    west: float
    north: float
    cell: tuple[float, float]
    shape: tuple[int, int]


class TerrainWindow(NamedTuple):
    """Heights in metres, NaN where there is none, with the centres of their columns and rows."""

    heights: Floats
    x: Floats
    y: Floats


def list_tiles(paths: Sequence[str]) -> tuple[list[TerrainFile], dict[str, str]]:
    """Return the tiles, and why each other file cannot be read. A VRT stands for the files that it lists."""
    tiles, errors, seen = [], {}, set()
    pending = list(paths)
    while pending:
        path = pending.pop()
        if (real := os.path.realpath(path)) in seen:
            continue
        seen.add(real)
        try:
            with open_raster(path) as dataset:
                members = [name for name in dataset.files[1:] if not name.lower().endswith((".ovr", ".xml"))]
                if dataset.driver == "VRT" and members:
                    pending += [name if Path(path).is_absolute() else _shortened(name) for name in members]
                    continue
                at = dataset.transform
                if at.is_identity or at.b or at.d or at.a <= 0 or at.e >= 0 or dataset.count != 1:
                    raise UrbanlasError(f"{path}: a terrain model must be one band, on a north-up grid.")
                facts = dataset.driver, dataset.dtypes[0], dataset.nodata, RasterPlace.of(dataset).crs
                tiles.append(
                    TerrainFile(path, *facts, band_unit(dataset), at.c, at.f, (at.a, -at.e), dataset.shape)
                )
        except UrbanlasError as error:
            errors[path] = str(error)
    return sorted(tiles, key=lambda tile: tile.path), errors


def _shortened(path: str) -> str:
    return os.path.relpath(path) if Path(path).is_relative_to(Path.cwd()) else path


@dataclass
class TerrainMosaic:
    """Tiles on the grid of the finest. A tile on another grid is read by its nearest cells."""

    tiles: list[TerrainFile]
    units: Units
    errors: dict[str, str] = field(default_factory=dict)
    """Why a tile's cells could not be read."""

    def __post_init__(self) -> None:
        self._grid = min(self.tiles, key=lambda tile: tile.cell)
        self._lock = threading.Lock()
        corners = [
            (t.west, t.north - t.shape[0] * t.cell[1], t.west + t.shape[1] * t.cell[0], t.north)
            for t in self.tiles
        ]
        self.bounds = np.array(corners) * np.tile(self.units[:2], 2)
        self.cell = self._grid.cell[0] * self.units.x, self._grid.cell[1] * self.units.y
        self._corner = self._grid.west * self.units.x, self._grid.north * self.units.y

    def squares(self, within: Bounds | None = None) -> Iterator[tuple[int, int, int, int]]:
        """Yield the first row, first column, rows and columns of windows that cover the tiles once."""
        boxes = self.bounds
        if within:
            boxes = np.column_stack(
                [np.maximum(boxes[:, :2], within[:2]), np.minimum(boxes[:, 2:], within[2:])]
            )
        spans: dict[tuple[int, int], list[tuple[int, int, int, int]]] = {}
        for west, south, east, north in boxes[(boxes[:, :2] < boxes[:, 2:]).all(axis=1)]:
            (top, bottom), (left, right) = self._index(np.array([west, east]), np.array([north, south]))
            top, left, bottom, right = (
                math.floor(top + 1e-6),
                math.floor(left + 1e-6),
                math.ceil(bottom - 1e-6),
                math.ceil(right - 1e-6),
            )
            for row in range(top // _WINDOW * _WINDOW, bottom, _WINDOW):
                for column in range(left // _WINDOW * _WINDOW, right, _WINDOW):
                    part = (
                        max(top, row),
                        max(left, column),
                        min(bottom, row + _WINDOW),
                        min(right, column + _WINDOW),
                    )
                    spans.setdefault((row, column), []).append(part)
        for parts in spans.values():
            (top, left), (bottom, right) = (
                np.min(parts, axis=0)[:2].tolist(),
                np.max(parts, axis=0)[2:].tolist(),
            )
            yield top, left, bottom - top, right - left

    def window(self, top: int, left: int, rows: int, columns: int, buffer: int = 0) -> TerrainWindow:
        """Return a window, with `buffer` more cells on every side."""
        x = self._corner[0] + (left + np.arange(-buffer, columns + buffer) + 0.5) * self.cell[0]
        y = self._corner[1] - (top + np.arange(-buffer, rows + buffer) + 0.5) * self.cell[1]
        heights = np.full((len(y), len(x)), np.nan, np.float32)
        west, south, east, north = self.bounds.T
        for i in np.flatnonzero((west < x[-1]) & (east > x[0]) & (south < y[0]) & (north > y[-1])):
            down, across = (y > south[i]) & (y < north[i]), (x > west[i]) & (x < east[i])
            if down.any() and across.any() and self.tiles[i].path not in self.errors:
                found = self._read(self.tiles[i], x[across], y[down])
                first_row, first_column = int(down.argmax()), int(across.argmax())
                part = heights[
                    first_row : first_row + len(found), first_column : first_column + found.shape[1]
                ]
                np.copyto(part, found, where=np.isnan(part))
        return TerrainWindow(heights, x, y)

    def heights_at(self, x: Floats, y: Floats, bilinear: bool = False) -> Floats:
        """Return the heights at these places: their cells', or between the four nearest if all have one."""
        down, across = (np.clip(each, -1e9, 1e9) for each in self._index(x, y))
        row, column = np.floor(down).astype(np.int64), np.floor(across).astype(np.int64)
        found = np.full(len(x), np.nan)
        for _, chosen in by_block(row, column, _WINDOW):
            top, left = int(row[chosen].min()), int(column[chosen].min())
            size = int(row[chosen].max()) - top + 1, int(column[chosen].max()) - left + 1
            heights = self.window(top, left, *size, buffer=1).heights
            found[chosen] = heights[row[chosen] - top + 1, column[chosen] - left + 1]
            if bilinear:
                (i, v), (j, u) = (
                    np.divmod(down[chosen] - top + 0.5, 1),
                    np.divmod(across[chosen] - left + 0.5, 1),
                )
                i, j = i.astype(int), j.astype(int)
                upper, lower = ((1 - u) * heights[k, j] + u * heights[k, j + 1] for k in (i, i + 1))
                between = (1 - v) * upper + v * lower
                found[chosen] = np.where(np.isnan(between), found[chosen], between)
        return found

    def _index(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return (self._corner[1] - y) / self.cell[1], (x - self._corner[0]) / self.cell[0]

    def _read(self, tile: TerrainFile, x: Floats, y: Floats) -> Floats:
        rows = np.clip(((tile.north - y / self.units.y) / tile.cell[1]).astype(int), 0, tile.shape[0] - 1)
        columns = np.clip(((x / self.units.x - tile.west) / tile.cell[0]).astype(int), 0, tile.shape[1] - 1)
        span = (int(rows[0]), int(rows[-1]) + 1), (int(columns[0]), int(columns[-1]) + 1)
        try:
            # GDAL's settings and Python's warning filters belong to the process, not to a thread.
            with self._lock, open_raster(tile.path) as dataset:
                stored = dataset.read(1, window=span)
                heights = np.where(nodata_in(dataset, 1, stored, window=span), np.nan, stored)
                heights = heights * dataset.scales[0] + dataset.offsets[0]
        except UrbanlasError as error:
            self.errors[tile.path] = str(error)
            return np.full((len(y), len(x)), np.nan, np.float32)
        unit = tile.unit or (tile.crs.vertical if tile.crs.vertical_stated else self.units.z)
        return np.asarray(heights[rows - rows[0]][:, columns - columns[0]] * unit, np.float32)
