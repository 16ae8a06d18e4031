from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import field_validator

from urbanlas.core.arrays import Array, Floats
from urbanlas.core.examples import LABELLED
from urbanlas.core.options import option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary, Writer
from urbanlas.formats.vectors import (
    VectorLayer,
    check_vector_name,
    in_stored_units,
    merge_files,
    write_features,
)
from urbanlas.trees import confidence
from urbanlas.trees.finder import ON_TRUNK
from urbanlas.trees.groups import group_top
from urbanlas.trees.inventory import Inventory, measure, trunk_points


class InventoryWriter(Writer):
    """Write a list of the trees, with their measurements, as GeoPackage, GeoJSON or CSV.

    A GeoPackage has the layers `trees` (a point at each stem) and `crowns` (convex outlines), with the same
    fields. GeoJSON and CSV hold one of the two, chosen by `geometry`.

    | field | meaning |
    |---|---|
    | `tree_id` | the points' `TreeID` |
    | `x`, `y` | the trunk at 1.3 m if it was seen, else the middle of the tree's top quarter |
    | `trunk_seen` | 1 or 0 |
    | `ground_level` | the ground's Z at the stem |
    | `height`, `crown_base` | of the highest point and of the lowest foliage, above `ground_level` |
    | `crown_area` | the area of the outline |
    | `crown_diameter` | the outline's width, as the mean over all directions |
    | `crown_x`, `crown_y`, `crown_radius` | the circle of equal area, centred on the mean of the points |
    | `lean`, `lean_direction` | degrees from upright, and clockwise from grid north; empty without a trunk |
    | `point_count` | the points with this `TreeID` |
    | `confidence` | the percent probability, from its size and shape, that a real tree stands there |

    Coordinates, `ground_level` among them, are in the points' CRS and units. Sizes are always metres. In a
    survey a tree is listed once, by the tile that has its highest point.
    """

    name = "writers.inventory"
    reads = ("X", "Y", "Z", "HeightAboveGround", "TreeID")
    gdal = True
    example = (*LABELLED, {"type": "filters.trees"}, {"type": "writers.inventory", "filename": "trees.gpkg"})

    geometry: Literal["stem", "crown"] = option("stem", "what a GeoJSON or CSV file shows of each tree")

    _known_format = field_validator("filename")(check_vector_name)

    def run(self, scene: Scene) -> Summary:
        import shapely

        ids, inventory = inventory_of(scene)
        fields = {"tree_id": ids.astype(np.int64), **_fields(inventory, scene)}
        crs = scene.crs.definition
        layers = [
            VectorLayer("trees", "Point", shapely.points(fields["x"], fields["y"]), fields, crs),
            VectorLayer("crowns", "Polygon", in_stored_units(inventory.outline, scene.units), fields, crs),
        ]
        write_features(self.filename, layers if self.geometry == "stem" else layers[::-1])
        return {"filename": self.filename, "trees": len(ids)}

    def gather(self, parts: Sequence[Path]) -> Summary:
        return {"filename": self.filename, "trees": merge_files(parts, self.filename)}


def inventory_of(scene: Scene) -> tuple[Array, Inventory]:
    """Return the ids and the measurements of the trees whose tops are this tile's."""
    chosen = (scene["TreeID"] > 0) & np.isfinite(scene["HeightAboveGround"])
    (x, y, z), heights = scene.xyz(chosen), scene.heights(chosen)
    ids = np.unique(scene["TreeID"][chosen])
    trees = np.searchsorted(ids, scene["TreeID"][chosen]).astype(np.int32)
    on_trunk = scene[ON_TRUNK][chosen] > 0 if ON_TRUNK in scene else trunk_points(trees, x, y, heights)
    own = scene.counted()[chosen][group_top(trees, x, y, z)]
    return ids[own], Inventory._make(column[own] for column in measure(trees, x, y, z, heights, on_trunk))


def _fields(inventory: Inventory, scene: Scene) -> dict[str, Array]:
    import shapely

    def stored(places: Floats) -> Floats:
        return (places / scene.units[:2]).round(8 if scene.crs.geographic else 3).T

    (x, y), (crown_x, crown_y) = stored(inventory.stem), stored(inventory.centre)
    area = shapely.area(inventory.outline)
    return {
        "x": x,
        "y": y,
        "trunk_seen": inventory.trunk_seen.astype(np.int32),
        "ground_level": (inventory.ground_level / scene.units.z).round(2),
        "height": inventory.height.round(2),
        "crown_base": inventory.crown_base.round(2),
        "crown_area": area.round(2),
        "crown_diameter": (shapely.length(inventory.outline) / np.pi).round(2),  # Cauchy's formula
        "crown_x": crown_x,
        "crown_y": crown_y,
        "crown_radius": np.sqrt(area / np.pi).round(2),
        "lean": inventory.lean.round(1),
        "lean_direction": inventory.lean_direction.round() % 360,
        "point_count": inventory.point_count,
        "confidence": confidence.percent(confidence.features(inventory), confidence.shipped())
        .round()
        .astype(np.int32),
    }
