"""How level a terrain model is on water, and whether the water floats above its shores."""

import math
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy import ndimage

from urbanlas.acceptance.blocks import SIDE, BlockStore
from urbanlas.acceptance.breaklines import WaterOutline, cells_within
from urbanlas.acceptance.coverage import STATE, PulseCoverage
from urbanlas.acceptance.terrain_files import TerrainMosaic
from urbanlas.acceptance.voids import OUTSIDE, cause_map
from urbanlas.core.arrays import Floats
from urbanlas.core.grid import Bounds

_INSET = 1.5
"""Cells. Those nearer to an outline mix the water with its bank."""
_STATIONS, _SECTIONS = 2_000, 200
_LONGEST_LAKE = 5.0
"""In widths. A longer body of no stated kind may be a river."""


class WaterLevel(NamedTuple):
    """What the terrain does on one body of water, in metres."""

    kind: str
    x: float
    y: float
    area: float
    level: float
    uneven: float
    """A lake's range of heights; a river's roughness or its tilt across, whichever is greater."""
    floats: float | None
    """How far it lies above the lowest twentieth of its shore; None if no shore has heights."""


def unoutlined_water(
    store: BlockStore, coverage: PulseCoverage, cell: float, area: float, width: float
) -> list[Any]:
    """Return polygons well within the bodies of class 9 that have this area and width, and no breakline."""
    boxes, returns = [], []
    for block in coverage.blocks:
        state = store.read("state", block, STATE).reshape(SIDE, SIDE)
        is_open = state["open"] & (cause_map(coverage.voids, block, state["gap"]) != OUTSIDE)
        if not is_open.any():
            continue
        top, left = block[0] * SIDE, block[1] * SIDE
        rows, columns = np.nonzero(np.diff(is_open, axis=1, prepend=False, append=False))
        row, start, stop = rows[::2] + top, columns[::2] + left, columns[1::2] + left
        boxes.append(shapely.union_all(shapely.box(start, -row - 1, stop, -row)))
        wet = np.argwhere(is_open & state["water"])
        wet = wet[:: len(wet) // 50 + 1] + np.array([top, left]) + 0.5
        returns.extend(shapely.points(wet[:, 1], -wet[:, 0]))
    tree = shapely.STRtree(returns)
    bodies = (
        part for part in shapely.get_parts(shapely.union_all(boxes)) if len(tree.query(part, "contains"))
    )
    in_metres = (
        shapely.transform(body, lambda xy: xy * cell) for body in bodies if body.area * cell**2 >= area
    )
    # Where the shore lies is known only to a few cells.
    inner = (body.buffer(-width / 3).buffer(max(width / 3 - 2 * cell, 0)) for body in in_metres)
    return [body for body in inner if not body.is_empty]


def water_level(
    body: WaterOutline, terrain: TerrainMosaic, others: Any, tolerance: float
) -> WaterLevel | None:
    """Measure a body; None if the terrain has no height in it. `others` is an STRtree of all the water."""
    inset = _INSET * max(terrain.cell)
    inner = body.polygon.buffer(-inset)
    low, high, roughness = _surface(inner, terrain) if not inner.is_empty else (math.inf, 0.0, 0.0)
    if low == math.inf:
        return None
    places, inwards = _stations(body.polygon, max(terrain.cell))
    within, beyond = places + inset * inwards, places - inset * inwards
    water, shore = np.split(terrain.heights_at(*np.concatenate([within, beyond]).T), 2)
    is_cut = np.isnan(shore).mean() > 0.02
    shore[others.query(shapely.points(beyond), "intersects")[0]] = np.nan
    water[~shapely.contains_xy(body.polygon, *within.T)] = np.nan
    above = (np.minimum(water, high) - shore)[np.isfinite(water - shore)]

    kind = body.kind
    if not kind:
        width = 2 * shapely.maximum_inscribed_circle(body.polygon, inset).length
        is_compact = body.polygon.area <= _LONGEST_LAKE * width**2 and not is_cut
        kind = "lake" if is_compact or high - low <= tolerance else "river"
    uneven = high - low
    if kind == "river" and uneven > tolerance:
        uneven = max(roughness, _tilt(inner, terrain))
    centre = body.polygon.representative_point()
    floats = max(float(np.percentile(above, 95)), 0.0) if len(above) else None
    return WaterLevel(kind, centre.x, centre.y, body.polygon.area, (low + high) / 2, uneven, floats)


def _surface(polygon: Any, terrain: TerrainMosaic) -> tuple[float, float, float]:
    """Return the lowest and highest cell, and the RMS of the bumps, which a falling surface has none of."""
    low, high, squares, count = math.inf, -math.inf, 0.0, 0
    for square in terrain.squares(Bounds(*polygon.bounds)):
        heights, x, y = terrain.window(*square)
        within = cells_within(np.array([polygon]), x, y) & ~np.isnan(heights)
        if not within.any():
            continue
        low, high = min(low, float(heights[within].min())), max(high, float(heights[within].max()))
        heights = np.where(within, heights, 0)
        bumps = ndimage.grey_closing(heights, 3) - ndimage.grey_opening(heights, 3)
        bumps = bumps[ndimage.minimum_filter(within, 5, mode="constant")]
        squares, count = squares + float(np.sum(bumps**2)), count + len(bumps)
    return low, high, math.sqrt(squares / max(count, 1))


def _stations(polygon: Any, step: float, most: int = _STATIONS) -> tuple[Floats, Floats]:
    """Return places at even steps along the outline, and the unit vector into the water at each."""
    step = max(step, polygon.length / most)
    places, inwards = [], []
    for ring in shapely.get_rings(shapely.get_parts(shapely.orient_polygons(polygon))):
        corners = shapely.get_coordinates(ring)
        along = np.r_[0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T))]
        at = np.arange(min(step, along[-1]) / 2, along[-1], step)
        reach = min(3.0, along[-1] / 8)
        before, here, after = (
            np.column_stack([np.interp((at + shift) % along[-1], along, axis) for axis in corners.T])
            for shift in (-reach, 0, reach)
        )
        ahead = after - before
        places.append(here)
        inwards.append(ahead[:, ::-1] * (-1, 1) / np.maximum(np.hypot(*ahead.T), 1e-9)[:, None])
    return np.concatenate(places), np.concatenate(inwards)


def _tilt(polygon: Any, terrain: TerrainMosaic) -> float:
    """Return the lower quartile of the height differences from bank to bank.

    Many cross-sections run along the flow, as at the ends and in bays, so only a tilt in most counts.
    """
    starts, inwards = _stations(polygon, max(terrain.cell), _SECTIONS)
    reach = 8 * polygon.area / polygon.length  # four mean widths
    lines = shapely.linestrings(np.stack([starts + 0.1 * inwards, starts + reach * inwards], axis=1))
    widths = shapely.distance(shapely.points(starts), shapely.intersection(lines, polygon.boundary))
    crosses = widths > 2 * max(terrain.cell)
    starts, across = starts[crosses], inwards[crosses] * widths[crosses, None]
    middle, along = starts + across / 2, across[:, ::-1] * (-1, 1) / 4
    places = starts, starts + across, middle - along, middle + along
    x, y = np.concatenate(places).T
    near, far, up, down = np.split(terrain.heights_at(x, y, bilinear=True), 4)
    # A section that is askew by up to 14° takes in this much of the river's fall.
    tilts = np.abs(near - far) - np.abs(up - down) / 2
    tilts = tilts[np.isfinite(tilts)]
    return max(float(np.percentile(tilts, 25)), 0.0) if len(tilts) else 0.0
