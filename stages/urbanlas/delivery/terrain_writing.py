"""The base of the writers that need the whole survey's terrain and water before they can write any of it."""

import contextvars
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.classes import WATER, classes_of, usable
from urbanlas.core.crs import Crs, Units
from urbanlas.core.dimensions import LAYER
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.layer import Layer
from urbanlas.core.options import InputFile, LayerName, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary, Writer
from urbanlas.formats.breaklines import read_breaklines
from urbanlas.formats.gdal import quiet_gdal
from urbanlas.formats.tile_shares import TileShare, common_crs
from urbanlas.io.writers_geotiff import Geotiff
from urbanlas.kernels.extent import centred_in, core_extent
from urbanlas.terrain.thinning import cell_means
from urbanlas.water.extent import BUFFER

if TYPE_CHECKING:
    from urbanlas.delivery.terrain_tiles import TerrainTile, TiledTerrain

Flattening = Literal["none", "voids", "all"]


class GatheredTerrain(NamedTuple):
    """The terrain of a scene or a survey."""

    terrain: "TiledTerrain"
    crs: str
    units: Units
    parts: Sequence[Path]
    """In a survey, the stored share of each of the terrain's tiles."""

    def scene_of(self, name: str, layer: Layer) -> Scene:
        """Return a scene of no points that has this layer, in the terrain's place and units."""
        scene = Scene(crs=Crs(self.crs, vertical=self.units.z))
        scene.scale, scene.layers[name] = self.units[:2], layer
        return scene


class TerrainGathering(Writer):
    """In a survey, each tile stores its plain terrain, as a finished GeoTIFF, and its share of the water."""

    gdal = True
    shares_buffer = True

    layer: LayerName = option("dtm", "the layer that holds the terrain")
    flatten: Flattening = option("all", "the water to flatten: all, that which returned nothing, or none")
    breaklines: InputFile | None = option(
        None, "a vector file of the water to flatten, in place of that found"
    )

    def needs(self) -> tuple[str, ...]:
        return LAYER + self.layer, *(("X", "Y", "Z", "Classification") if self._has_water() else ())

    def buffer(self) -> float:
        return BUFFER * self._has_water()

    def _has_water(self) -> bool:
        return self.flatten != "none" or self.breaklines is not None

    def tile_writer(self, filename: str | Path) -> Geotiff:
        """Return the stage that writes a tile."""
        return Geotiff(filename=str(filename), layer=(self.layer,))

    def write(self, whole: GatheredTerrain) -> Summary:
        """Write the product."""
        raise NotImplementedError

    def run(self, scene: Scene) -> Summary:
        from urbanlas.delivery.terrain_tiles import TerrainTile

        layer, water = scene.layer(self.layer, "height"), _water_share(scene) if self._has_water() else {}
        if scene.tile is None:
            tile = TerrainTile(layer.grid, layer.grid.bounds, lambda: layer)
            return self._write([tile], [TileShare(water, scene.crs.definition, scene.units)], ())
        grid = centred_in(layer.grid, core_extent(scene.tile))
        place = grid.cell, grid.first_row, grid.first_column, grid.rows, grid.columns, *grid.shift
        arrays = {"grid": np.array(place), "core": np.array(scene.tile.bounds)}
        arrays["image"] = np.frombuffer(self.encoded(scene), np.uint8)
        TileShare(water | arrays, scene.crs.definition, scene.units).save(self.filename, self.name, ["image"])
        return {}

    def encoded(self, scene: Scene) -> bytes:
        """Return the bytes of a tile's GeoTIFF."""
        with tempfile.TemporaryDirectory(prefix="urbanlas-") as folder:
            path = Path(folder, "tile.tif")
            contextvars.Context().run(self.tile_writer(path).run, scene)  # At once, not with the run's files.
            return path.read_bytes()

    def stored_image(self, part: Path) -> bytes:
        """Return the bytes of the plain GeoTIFF in a tile's share."""
        return TileShare.load(part, self.name, "terrain").arrays["image"].tobytes()

    def gather(self, parts: Sequence[Path]) -> Summary:
        from urbanlas.delivery.terrain_tiles import TerrainTile

        tiles, shares = [], []
        for part in parts:
            share = TileShare.load(part, self.name, "terrain")
            del share.arrays["image"]
            cell, *cells, east, north = share.arrays["grid"].tolist()
            top, left, rows, columns = map(int, cells)
            grid = Grid(cell, top, left, rows, columns, (east, north))
            load = partial(self._decoded, part, grid, share.units.z)
            tiles.append(TerrainTile(grid, Bounds(*share.arrays["core"].tolist()), load))
            shares.append(share)
        return self._write(tiles, shares, parts)

    def _decoded(self, part: Path, grid: Grid, vertical: float) -> Layer:
        with (
            quiet_gdal(part, "read") as rasterio,
            rasterio.MemoryFile(self.stored_image(part)) as memory,
            memory.open() as raster,
        ):
            return Layer(raster.read(1, masked=True).filled(np.nan) * np.float32(vertical), grid, "height")

    def _write(
        self, tiles: Sequence["TerrainTile"], shares: Sequence[TileShare], parts: Sequence[Path]
    ) -> Summary:
        from urbanlas.delivery.terrain_tiles import TiledTerrain

        terrain, (crs, units) = TiledTerrain(tiles), common_crs(shares)
        if self._has_water():
            given = read_breaklines(self.breaklines, crs, units) if self.breaklines else None
            terrain.add_water([share.arrays for share in shares], given, self.flatten == "all")
        return self.write(GatheredTerrain(terrain, crs, units, parts))


def _water_share(scene: Scene) -> dict[str, Array]:
    """Return the tile's share of the water, and the mean of its `returns` in each of its coarse cells."""
    from urbanlas.delivery.surfaces import SAMPLE_CELL
    from urbanlas.water.bodies import find_share

    wet = (classes_of(scene) == WATER) & usable(scene)
    returns: Array = np.zeros((0, 3))
    if wet.any():
        returns = np.column_stack(cell_means(*scene.xyz(), wet, SAMPLE_CELL, (0.0, 0.0))).round(4)
        returns = returns[core_extent(scene.tile).holds(returns[:, 0], returns[:, 1])]
    return find_share(scene, scene.tile) | {"returns": returns}
