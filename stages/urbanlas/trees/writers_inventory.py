from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import field_validator

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.core.examples import LABELLED
from urbanlas.core.options import option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary, Writer
from urbanlas.core.threads import thread_map
from urbanlas.formats.vectors import (
    VectorLayer,
    check_vector_name,
    in_stored_units,
    merge_files,
    write_features,
)
from urbanlas.trees import confidence
from urbanlas.trees.finder import ON_TRUNK, STRENGTH
from urbanlas.trees.groups import group_top, in_batches
from urbanlas.trees.inventory import Inventory, measure, trunk_points

_BLOCK = 1 << 17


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
    | `confidence` | the percent probability that a tree of its own stands there |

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

        tops, inventory = inventory_of(scene)
        percent = confidence.percent(
            confidence.features(inventory, strengths(scene, tops)), confidence.shipped()
        )
        fields = {"tree_id": scene["TreeID"][tops].astype(np.int64), **_fields(inventory, scene)}
        fields["confidence"] = percent.round().astype(np.int32)
        crs = scene.crs.definition
        layers = [
            VectorLayer("trees", "Point", shapely.points(fields["x"], fields["y"]), fields, crs),
            VectorLayer("crowns", "Polygon", in_stored_units(inventory.outline, scene.units), fields, crs),
        ]
        write_features(self.filename, layers if self.geometry == "stem" else layers[::-1])
        return {"filename": self.filename, "trees": len(tops)}

    def gather(self, parts: Sequence[Path]) -> Summary:
        return {"filename": self.filename, "trees": merge_files(parts, self.filename)}


def inventory_of(scene: Scene) -> tuple[Ints, Inventory]:
    """Return the highest point and the measurements of each tree whose top is this tile's, by its id."""
    (x, y, z), heights = scene.xyz(), scene.heights()
    trees, count = _numbered(scene["TreeID"], heights)
    if ON_TRUNK in scene:
        on_trunk = scene[ON_TRUNK]
    else:
        on_trunk, chosen = np.zeros(len(scene), bool), trees >= 0
        on_trunk[chosen] = trunk_points(trees[chosen], x[chosen], y[chosen], heights[chosen])

    def work(points: Ints, sizes: Ints) -> tuple[Array, ...]:
        xyz = x[points], y[points], z[points]
        tops = points[group_top(np.arange(len(sizes)).repeat(sizes), *xyz)]
        return tops, *measure(sizes, *xyz, heights[points], on_trunk[points] > 0)

    tops, *columns = map(np.concatenate, zip(*in_batches(work, trees, count), strict=True))
    own = scene.counted()[tops]
    return tops[own], Inventory._make(column[own] for column in columns)


def strengths(scene: Scene, tops: Ints) -> Ints:
    """Return how distinct the finder saw each tree's crown; 0 if that is unknown."""
    return scene[STRENGTH][tops] if STRENGTH in scene else np.zeros(len(tops), np.uint8)


def _numbered(ids: Array, heights: Floats) -> tuple[Ints, int]:
    """Return the rank of each point's id, or -1 without an id or a height, and the number of ids."""
    trees, blocks = np.empty(len(ids), np.int32), [np.s_[i : i + _BLOCK] for i in range(0, len(ids), _BLOCK)]
    known = np.unique(np.concatenate([ids[:0], *thread_map(lambda block: _distinct(ids[block]), blocks)]))

    def number(block: slice) -> None:
        chosen = (ids[block] > 0) & np.isfinite(heights[block])
        trees[block] = -1
        trees[block][chosen] = np.searchsorted(known, ids[block][chosen])

    thread_map(number, blocks)
    return trees, len(known)


def _distinct(ids: Array) -> Array:
    """As `np.unique`, but quicker where neighbours are mostly alike."""
    return np.unique(np.r_[ids[:1], ids[1:][ids[1:] != ids[:-1]]])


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
    }
