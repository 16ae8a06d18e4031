"""Reprojecting and resampling an image to a scene's grid."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from affine import Affine

from urbanlas.core.arrays import Array, Bools, Floats
from urbanlas.core.classes import usable
from urbanlas.core.crs import Units
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.layer import STORAGE, Layer
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.formats.bands import kind_of
from urbanlas.formats.gdal import is_gdal_error
from urbanlas.formats.image_file import Image
from urbanlas.formats.raster_file import NO_SYSTEM
from urbanlas.kernels.extent import grid_for

FINEST_DEFAULT_CELL = 0.25
"""Airborne LiDAR supports no finer grid, so no image gets one unless it is asked for."""


def grid_over(scene: Scene, cell: float | None, default: float) -> Grid:
    """Return the scene's grid; with a `cell`, or if it has none, an anchored grid over the usable points."""
    grid = scene.grid
    if grid is None or cell is None or len(scene):
        return grid_for(scene, cell or (None if grid else default), usable(scene))
    return grid if cell == grid.cell else Grid.covering(grid.bounds, cell)


def as_layer(name: str, values: Floats, grid: Grid) -> Layer:
    """Return a band, NaN where unknown, as a layer of the kind that its name implies."""
    kind = kind_of(name)
    unknown = STORAGE[kind][1]
    return Layer(values if math.isnan(unknown) else np.where(np.isnan(values), unknown, values), grid, kind)


@dataclass
class Placement:
    """An image's georeference, with its transformation to a scene's CRS."""

    image: Image
    transform: Any
    """From a pixel's corner to the image's coordinates."""
    source: Any
    target: Any
    """The image's CRS and the scene's."""
    units: Units
    gcps: tuple[Any, ...] = ()
    """The file's control points, where they bend it and `transform` is only near the truth."""

    @classmethod
    def of(cls, image: Image, scene: Scene, transform: Any = None) -> "Placement":
        """Place an image by its own georeference, or by a `transform` into the scene's coordinates.

        Where only one of the two has a CRS, the other is taken to share it.
        """
        from rasterio.crs import CRS
        from rasterio.errors import CRSError

        if transform is None and not image.georeferenced:
            raise UrbanlasError(
                f"{image.path} does not say where it lies. Give it a world file, or place it with "
                "raster.georeference or raster.orthorectify."
            )
        source = image.place.system if transform is None else None
        try:
            target = CRS.from_user_input(scene.crs.definition) if scene.crs.definition else None
        except CRSError:
            scene.warn(f"GDAL cannot read the points' CRS, so {image.path} is taken to be in the same one.")
            target = None
        if not all(crs and (crs.is_projected or crs.is_geographic) for crs in (source, target)):
            source = target = CRS.from_wkt(NO_SYSTEM)
        gcps = image.place.gcps if transform is None and image.place.misfit() > 0.1 else ()
        return cls(image, transform or image.place.transform, source, target, scene.units, gcps)

    def bounds(self) -> Bounds:
        """Return the image's extent in the scene's metres."""
        rows, columns = self.image.shape
        x, y = self._to_scene(*(self.transform @ _outline(0, 0, columns, rows)))
        return Bounds.of(x, y)

    def pixel(self) -> float:
        """Return the side of a pixel at the image's centre, in metres."""
        rows, columns = self.image.shape
        corner = columns / 2 + np.array([0, 1, 0]), rows / 2 + np.array([0, 0, 1])
        x, y = self._to_scene(*(self.transform @ corner))
        side = math.sqrt(abs((x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0])))
        if not 0 < side < math.inf:
            raise UrbanlasError(
                f"{self.image.path}: its place has no meaning in the points' CRS. Check both."
            )
        return side

    def default_cell(self) -> float:
        """Return the cell size for the image where none is given."""
        return max(float(f"{self.pixel():.2g}"), FINEST_DEFAULT_CELL)

    def warp(self, grid: Grid) -> Floats:
        """Return the bands on `grid`, of shape (bands, rows, columns), reading only what lies under it.

        The work goes by blocks that are anchored like the cells, so that tiles agree to the last bit.
        """
        pixels_a_cell = grid.cell / self.pixel()
        side = 2 ** int(np.clip(round(math.log2(1024 / pixels_a_cell)), 2, 8))
        warped = np.full((len(self.image.names), *grid.shape), np.nan, np.float32)
        for top in range(-(grid.first_row % side), grid.rows, side):
            for left in range(-(grid.first_column % side), grid.columns, side):
                block = Grid(
                    grid.cell, grid.first_row + top, grid.first_column + left, side, side, grid.shift
                )
                values = self._warp_block(block, average=pixels_a_cell > 1.5)
                if values is not None:
                    part = warped[:, max(top, 0) : top + side, max(left, 0) : left + side]
                    part[:] = values[:, max(-top, 0) :, max(-left, 0) :][:, : part.shape[1], : part.shape[2]]
        return warped

    def _warp_block(self, block: Grid, average: bool) -> Floats | None:
        from rasterio.control import GroundControlPoint
        from rasterio.warp import Resampling, reproject

        stored = block.padded(1).bounds.scaled(1 / self.units.x, 1 / self.units.y)
        column, row = ~self.transform @ _moved(self.target, self.source, *_outline(*stored))
        rim = 2 + (math.ceil(2 * self.image.place.misfit()) if self.gcps else 0)
        rows, columns = (
            range(max(math.floor(along.min()) - rim, 0), min(math.ceil(along.max()) + rim, length))
            if len(along)
            else range(0)
            for along, length in zip((row, column), self.image.shape, strict=True)
        )
        if not rows or not columns:
            return None
        pixels = np.ascontiguousarray(self.image.read(rows, columns))
        west, _, _, north = block.bounds
        in_metres = Affine(block.cell, 0, west, 0, -block.cell, north)
        values = np.full((len(pixels), *block.shape), np.nan, np.float32)
        placed: dict[str, Any] = {
            "src_transform": self.transform @ Affine.translation(columns.start, rows.start)
        }
        if self.gcps:
            moved = [
                GroundControlPoint(p.row - rows.start, p.col - columns.start, p.x, p.y) for p in self.gcps
            ]
            placed = {"gcps": moved}
        blend = "average" if average else "bilinear"
        methods = ["nearest" if kind_of(name) in ("mask", "class") else blend for name in self.image.names]
        for bands in _alike(np.isnan(pixels), methods):
            reproject(
                pixels[bands],
                values[bands],
                src_crs=self.source,
                src_nodata=np.nan,
                dst_transform=Affine.scale(1 / self.units.x, 1 / self.units.y) @ in_metres,
                dst_crs=self.target,
                dst_nodata=np.nan,
                resampling=Resampling[methods[bands.start]],
                **placed,
            )
        return values

    def _to_scene(self, x: Array, y: Array) -> tuple[Floats, Floats]:
        x, y = _moved(self.source, self.target, x, y)
        return x * self.units.x, y * self.units.y


def _alike(holes: Bools, methods: list[str]) -> list[slice]:
    """Return the runs of bands that can be warped as one: GDAL lets one band's holes spoil the others."""
    starts = [
        place
        for place in range(len(methods))
        if not place or methods[place] != methods[place - 1] or (holes[place] != holes[place - 1]).any()
    ]
    return list(map(slice, starts, [*starts[1:], len(methods)]))


def _outline(west: float, south: float, east: float, north: float) -> tuple[Floats, Floats]:
    """Return a 5 × 5 sample of points over a rectangle, whose sides may bend in another CRS."""
    x, y = np.meshgrid(np.linspace(west, east, 5), np.linspace(south, north, 5))
    return x.ravel(), y.ravel()


def _moved(source: Any, target: Any, x: Array, y: Array) -> tuple[Floats, Floats]:
    """Transform points to another CRS. Return none if any of them fails."""
    from rasterio.warp import transform

    if source is target:
        return x, y
    try:
        moved = np.array(transform(source, target, x, y))
    except Exception as error:
        if not is_gdal_error(error):
            raise
        return np.empty(0), np.empty(0)
    return (moved[0], moved[1]) if np.isfinite(moved).all() else (np.empty(0), np.empty(0))


def add_image(scene: Scene, place: Placement, cell: float | None) -> Summary:
    """Add the image's bands to the scene as layers, and report the share of cells that it covers."""
    image, extent = place.image, place.bounds()
    grid = grid_over(scene, cell, place.default_cell())
    area = scene.tile.survey if scene.tile else grid.bounds  # An image may well miss some tiles.
    apart = min(area.east, extent.east) <= max(area.west, extent.west) or (
        min(area.north, extent.north) <= max(area.south, extent.south)
    )
    if apart and (scene.layers or usable(scene).any()):
        raise UrbanlasError(
            f"{image.path} does not overlap the points. It covers {_extent(extent, place.units)}, and they "
            f"cover {_extent(area, place.units)}. Check the file, and the CRS of both."
        )
    bands = place.warp(grid)
    for name, values in zip(image.names, bands, strict=True):
        if kind_of(name) == "height":
            values *= image.height_unit(name, scene.crs.vertical)
        scene.layers[name] = as_layer(name, values, grid)
    west, south, east, north = scene.tile.bounds if scene.tile else grid.bounds
    x, y = grid.centres()
    known = np.isfinite(bands[0])[(y >= south) & (y <= north)][:, (x >= west) & (x <= east)]
    coverage = float(known.mean()) if known.size else 1.0
    if coverage < 0.95:
        scene.warn(f"{image.path} covers {coverage:.0%} of the area. Elsewhere its layers are unknown.")
    return {"bands": list(image.names), "cell": grid.cell, "coverage": round(coverage, 4)}


def _extent(bounds: Bounds, units: Units) -> str:
    west, south, east, north = bounds.scaled(1 / units.x, 1 / units.y)
    return f"x {west:.9g} to {east:.9g}, y {south:.9g} to {north:.9g}"
