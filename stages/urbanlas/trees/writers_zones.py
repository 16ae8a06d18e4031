"""The stage `writers.zones`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.crs import Crs, Units
from urbanlas.core.dimensions import LAYER
from urbanlas.core.examples import LABELLED
from urbanlas.core.grid import Bounds
from urbanlas.core.options import InputFile, LayerName, PositiveMetres, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.formats.vectors import VectorLayer, cells_in, in_stored_units, read_polygons, write_features
from urbanlas.io.gathering import GatheringWriter
from urbanlas.kernels.extent import centred_in, core_extent
from urbanlas.trees.writers_inventory import inventory_of


class ZoneWriter(GatheringWriter):
    """Sum canopy cover and trees over each of some polygons, such as districts or parcels.

    The file is a GeoPackage with the layer `zones`, GeoJSON or CSV, by its suffix, in the points' CRS. Each
    polygon keeps its own fields, with `zone_` before a name that is one of these:

    | field | value |
    |---|---|
    | `area`, `surveyed_area`, `canopy_area` | in m²: all of it, what the CHM knows, and its canopy |
    | `canopy_cover` | the canopy's percent of the surveyed area; empty where nothing was surveyed |
    | `trees`, `mean_height` | with a `TreeID`: the stems in it, and their trees' mean height in metres |

    A stem on the line between two polygons counts in one of them. Polygons may overlap, and cross tiles.
    """

    name = "writers.zones"
    reads = ("X", "Y", "Z", "HeightAboveGround")
    example = (
        *LABELLED,
        {"type": "filters.trees"},
        {"type": "raster.chm"},
        {"type": "writers.zones", "polygons": "districts.geojson", "filename": "zones.gpkg"},
    )
    content = "sums over zones"

    polygons: InputFile = option(..., "a vector file of the zones, in any CRS")
    layer: LayerName = option("chm", "the layer that holds the canopy's height")
    min_height: PositiveMetres = option(2.0, "the height from which vegetation is canopy")

    def needs(self) -> tuple[str, ...]:
        return *self.reads, LAYER + self.layer

    def share(self, scene: Scene) -> dict[str, Array]:
        import shapely

        zones = read_polygons(self.polygons, scene).geometries
        sums, index = np.zeros((len(zones), 4)), shapely.STRtree(zones)
        for part in scene.layer(self.layer, "height").parts:
            own = centred_in(part.grid, core_extent(scene.tile))
            for number in index.query(shapely.box(*own.bounds)).tolist():
                window = centred_in(own, Bounds(*zones[number].bounds).grown(own.cell))
                if 0 not in window.shape:
                    heights = part.on(window)[cells_in(zones[number], window)]
                    cells = np.count_nonzero(~np.isnan(heights)), np.count_nonzero(heights >= self.min_height)
                    sums[number, :2] += np.multiply(cells, own.cell**2)
        if "TreeID" in scene:
            _, trees = inventory_of(scene)
            # Moved off any line that the stems and the zones were both rounded to.
            tree, zone = index.query(shapely.points(np.add(trees.stem, (1e-6, 2e-6))), "within")
            np.add.at(sums[:, 2:], zone, np.column_stack([np.ones(len(tree)), trees.height[tree]]))
        return {"sums": sums, "has_trees": np.array("TreeID" in scene)}

    def write(self, shares: Sequence[dict[str, Array]], crs: str, units: Units) -> Summary:
        import shapely

        place = Scene(crs=Crs(crs))
        place.scale = units[:2]
        zones = read_polygons(self.polygons, place)
        surveyed, canopy, trees, heights = sum(
            (s["sums"] for s in shares), np.zeros((len(zones.geometries), 4))
        ).T
        with np.errstate(invalid="ignore"):
            fields: dict[str, Any] = {
                "area": shapely.area(zones.geometries).round(1),
                "surveyed_area": surveyed.round(1),
                "canopy_area": canopy.round(1),
                "canopy_cover": (100 * canopy / surveyed).round(2),
            }
            if any(share["has_trees"] for share in shares):
                fields |= {"trees": trees.astype(np.int64), "mean_height": (heights / trees).round(2)}
        taken = {*fields, "fid", "geom"}
        given = {"zone_" * (name.lower() in taken) + name: values for name, values in zones.fields.items()}
        stored = in_stored_units(zones.geometries, units)
        write_features(self.filename, [VectorLayer("zones", "MultiPolygon", stored, given | fields, crs)])
        return {"filename": self.filename, "zones": len(stored), "surveyed": int(np.count_nonzero(surveyed))}
