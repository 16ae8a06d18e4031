"""Bodies of water as polygons: each tile's share of them, and their joining into wholes with one level."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import shapely

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.grid import Bounds
from urbanlas.core.scene import Scene, Tile
from urbanlas.formats.vectors import cell_polygons
from urbanlas.kernels.extent import core_extent
from urbanlas.kernels.morphology import components, dilate
from urbanlas.kernels.patches import area_patches, map_patches, reduction
from urbanlas.kernels.windows import sum_around
from urbanlas.water import detection
from urbanlas.water.cells import BLOCK, ON_EARTH, ON_LAND, ON_WATER, WaterCells, point_flags
from urbanlas.water.evidence import NEAR, Places
from urbanlas.water.extent import BUFFER, water_extent

STAIRS = 0.75
"""Simplifying an outline by this many metres takes out the steps of its cells."""

_ALL_WET, _RIM_STEP = 0.85, 4.0
"""A wide void is water if this share of its rim is. The rim is sampled every so many metres."""
_MEASURED = 10
"""So many cells with returns give a body's level. With fewer, it is that of the lowest of its shore."""
_SMALLEST_ISLAND = 10.0


class WaterBody(NamedTuple):
    """The outline of some cells of 1 m, and its heights, in metres."""

    polygon: Any
    level: float
    fall: float
    """Between the 5th and the 95th percentile of its returns; NaN if it has too few."""
    measured: bool


def find_share(scene: Scene, tile: Tile | None) -> dict[str, Array]:
    """Return what the core of a `tile` holds, or with none the whole scene, as arrays.

    `wet` are polygons of water and `near` those of all within `NEAR` of a point. A row of `heights` has the
    number of a wet polygon, 1 for its returns or 0 for its shore, a height in centimetres, and a count.
    """
    key = f"water in {tile}"
    if key not in scene.derived:
        scene.derived[key] = _share(scene, tile)
    return cast(dict[str, Array], scene.derived[key])


def _share(scene: Scene, tile: Tile | None) -> dict[str, Array]:
    flags, (x, y, z) = point_flags(scene), scene.xyz()
    wet: list[Any] = []
    near: list[Any] = []
    heights = [np.zeros((0, 4), np.int64)]
    points = x, y, z, flags, scene.get("Intensity")
    patches = area_patches(points, core_extent(tile), BUFFER, BLOCK) if reduction(x, y) == 1 else ()
    on_earth = (each for each in patches if (each[1][3] & ON_EARTH).any())
    for more_wet, more_near, more_heights in map_patches(_in_patch, on_earth, lambda each: len(each[1][0])):
        heights.append(more_heights + np.array([len(wet), 0, 0, 0]))
        wet, near = wet + more_wet, near + more_near
    counted = (flags > 0) & (scene.own() if tile else True)
    return {
        "wet": np.array(wet, object),
        "near": np.array(near, object),
        "heights": np.concatenate(heights),
        "bounds": np.array([Bounds.of(x, y, counted)] if counted.any() else []).reshape(-1, 4),
    }


def _in_patch(patch: tuple[Bounds, tuple[Array, ...]]) -> tuple[list[Any], list[Any], Ints]:
    core, (x, y, z, flags, intensity) = patch
    places = Places(cells := WaterCells.of(x, y, z, flags, intensity, NEAR))
    east, north = cells.grid.centres()
    own, water = core.holds(east[None, :], north[:, None]), _water(places)
    wet, near = (components(mask & own, diagonal=False)[0] for mask in (water, places.distance <= NEAR))
    return cell_polygons(wet, cells.grid), cell_polygons(near, cells.grid), _heights(cells, water, wet, own)


def _water(places: Places) -> Bools:
    """Return the cells of water. The points' classes stand, and the model judges the voids."""
    cells = places.cells
    returns = cells.holding(ON_WATER) & (
        sum_around(cells.holding(ON_WATER) * 2 - cells.holding(ON_LAND), 1) > 0
    )
    probability = detection.water_probability(places)
    places.first(places.at(returns))  # Their banks count in `wet_places`.
    np.copyto(probability, returns[places.rows, places.columns], where=~places.void)
    wet = detection.wet_places(places, probability) & places.void
    # The voids among returns that are classed as water are water too, whatever the model says.
    wet |= places.void & (
        sum_around(returns * 1 - cells.holding(ON_LAND), 4)[places.rows, places.columns] > 0
    )
    return water_extent(places, wet, returns) if wet.any() or returns.any() else returns


def _heights(cells: WaterCells, water: Bools, labels: Ints, own: Bools) -> Ints:
    afloat = cells.holding(ON_WATER) & ~cells.holding(ON_LAND) & (labels > 0)
    beside = dilate(labels, 3).astype(np.int64)
    shore = cells.holding(ON_LAND) & ~water & (beside > 0) & own
    rows = [
        np.column_stack([owner[mask] - 1, np.full(mask.sum(), kind), (height[mask] + 5) // 10])
        for mask, owner, kind, height in (
            (afloat, labels, 1, cells.heights),
            (shore, beside, 0, cells.heights - cells.ranges // 2),
        )
    ]
    return np.column_stack(np.unique(np.concatenate(rows), axis=0, return_counts=True))


def join_shares(shares: Sequence[dict[str, Array]], min_area: float) -> list[WaterBody]:
    """Return the bodies of one or more shares, the largest first."""
    wet, near, bounds = (
        np.concatenate([share[name] for share in shares]) for name in ("wet", "near", "bounds")
    )
    if not len(wet) or not len(bounds):
        return []
    firsts = np.cumsum([0, *(len(share["wet"]) for share in shares)])
    heights = np.concatenate(
        [share["heights"] + (first, 0, 0, 0) for share, first in zip(shares, firsts, strict=False)]
    )
    box = shapely.box(*np.floor(bounds[:, :2].min(axis=0)), *np.ceil(bounds[:, 2:].max(axis=0)))
    water = shapely.union_all(wet).intersection(box)
    voids = shapely.get_parts(box.difference(shapely.union_all(near)))
    shapely.prepare(water)
    water = shapely.union_all([water, *(_wet_part(void, water, box) for void in voids if not void.is_empty)])
    polygons = shapely.get_parts(water)
    polygons = polygons[shapely.area(polygons) >= max(min_area, 1)]
    piece, body = shapely.STRtree(polygons).query(wet, "intersects")
    shared = shapely.relate_pattern(wet[piece], polygons[body], "2********")
    owner = np.full(len(wet), -1)
    owner[piece[shared]] = body[shared]
    heights = heights[np.lexsort((heights[:, 2], owner[heights[:, 0]]))]
    starts = np.searchsorted(owner[heights[:, 0]], np.arange(len(polygons) + 1))
    bodies = [
        _body(polygon, heights[start:stop])
        for polygon, start, stop in zip(polygons, starts, starts[1:], strict=False)
        if stop > start
    ]
    return sorted(bodies, key=lambda each: (-each.polygon.area, each.polygon.bounds))


def _wet_part(void: Any, water: Any, box: Any) -> Any:
    """Return the water in a wide void: all of it, or what lies between the wet stretches of its rim."""
    rim = shapely.get_coordinates(shapely.segmentize(shapely.simplify(shapely.normalize(void), 0), _RIM_STEP))
    evenly = np.unique(np.floor(rim / _RIM_STEP), axis=0, return_index=True)[1]
    rim = rim[evenly][shapely.contains_xy(box, *rim[evenly].T)]
    wet = shapely.intersects_xy(water, *rim.T)
    if wet.sum() < 3:
        return shapely.Polygon()
    if wet.mean() >= _ALL_WET:
        return void
    triangles = shapely.get_parts(shapely.delaunay_triangles(shapely.multipoints(rim)))
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
    all_wet = shapely.intersects_xy(water, corners[..., 0], corners[..., 1]).all(axis=1)
    return shapely.union_all(triangles[all_wet]).buffer(_RIM_STEP, join_style="mitre").intersection(void)


def _body(polygon: Any, heights: Ints) -> WaterBody:
    islands = [ring for ring in polygon.interiors if shapely.Polygon(ring).area >= _SMALLEST_ISLAND]
    outline = shapely.normalize(
        shapely.simplify(shapely.normalize(shapely.Polygon(polygon.exterior, islands)), 0)
    )
    returns = heights[heights[:, 1] == 1]
    if returns[:, 3].sum() >= _MEASURED or len(returns) == len(heights):
        low, middle, high = _quantiles(returns, (0.05, 0.5, 0.95))
        return WaterBody(outline, middle, high - low, True)
    return WaterBody(outline, _quantiles(heights, (0.02,))[0], np.nan, False)


def _quantiles(heights: Ints, shares: Sequence[float]) -> Floats:
    """Return quantiles in metres of rows that are sorted by height."""
    counts = heights[:, 3].cumsum()
    return np.asarray(heights[np.searchsorted(counts, np.multiply(shares, counts[-1])), 2] / 100)
