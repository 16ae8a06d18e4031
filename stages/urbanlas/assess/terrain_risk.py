"""The risk, for each cell of 2 m, that the terrain under classified points is over 1 m wrong."""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.classes import BUILDING, EARTH, HIGH_VEGETATION, LOW_VEGETATION
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.threads import side_by_side
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.gridding import cell_index, count, highest, is_among, lowest_point, only
from urbanlas.kernels.morphology import closing, dilate, erode, opening
from urbanlas.kernels.windows import shifted

CELL = 2.0
REACH = 34.0
"""No point further from a cell than this many metres changes its risk."""
REASONS = (
    "no ground returns here",
    "ground or roof",
    "ground or vegetation",
    "steep or broken ground",
    "rock face or building",
)

_FARTHEST_GROUND = 20.0
_OPENING = 9  # cells


class TerrainRisk(NamedTuple):
    """Rasters on one grid, which is anchored to the map and runs some cells past the points."""

    grid: Grid
    risk: Floats
    """From 0 to 1; 0 where there are no points."""
    reason: Ints
    """The place in `REASONS` of the greatest risk."""
    measures: dict[str, Array]
    """What the risk was judged from: see `cell_measures`."""


def terrain_risk(
    x: Floats,
    y: Floats,
    z: Floats,
    heights: Floats,
    classes: Array,
    confidence: Array,
    good: Bools | None = None,
) -> TerrainRisk:
    """Judge the terrain under one or more `good` points, which are no noise; by default all.

    Coordinates and `heights` above the ground are in metres, and `confidence` is in percent.
    """
    grid = Grid.covering(Bounds.of(x, y, good), CELL).padded(_OPENING // 2 + 1)
    measures = cell_measures(grid, cell_index(grid, x, y, good), x, y, z, heights, classes, confidence)
    risks = risks_by_reason(measures)
    risk = np.where(measures["covered"], risks.max(axis=0), 0)
    return TerrainRisk(grid, risk, risks.argmax(axis=0).astype(np.uint8), measures)


def cell_measures(
    grid: Grid,
    cells: Ints,
    x: Floats,
    y: Floats,
    z: Floats,
    heights: Floats,
    classes: Array,
    confidence: Array,
) -> dict[str, Array]:
    """Return named rasters, with lengths in metres. An empty cell is measured as the nearest with points.

    | name | meaning |
    |---|---|
    | `covered` | it has points, or lies in a gap of under 6 m |
    | `is_ground`, `is_vegetation`, `is_building` | the class of its lowest point |
    | `lowest_height`, `top_height` | the height above the ground of its lowest and highest point |
    | `confidence` | that of its lowest point, from 0 to 1 |
    | `doubt` | the mean of 1 - `confidence` over 6 m |
    | `ground_distance` | to the nearest cell with a ground point, up to 20 m |
    | `building_share`, `vegetation_share` | of the cells over 6 m, by their lowest point |
    | `slope` | of the terrain over 6 m, as a ratio |
    | `roughness` | how far the terrain is from its mean over 6 m |
    | `step` | the terrain's greatest drop from one cell to the next, over 14 m |
    | `prominence` | how far the terrain stands above its morphological opening of 18 m |
    | `base_slope` | the slope of that opening |
    """
    earth = is_among(classes, EARTH)
    rasters: list[Array] = side_by_side(
        lambda: lowest_point(grid, cells, x, y, z),
        lambda: highest(grid, cells, heights),
        lambda: count(grid, only(cells, earth)),
    )
    first, top, ground_points = rasters
    nearest = nearest_cell(first >= 0)[0]
    low, covered = first.ravel()[nearest], closing(first >= 0, 3)
    kinds: dict[str, Bools] = {
        "ground": earth[low],
        "vegetation": (classes[low] >= LOW_VEGETATION) & (classes[low] <= HIGH_VEGETATION),
        "building": classes[low] == BUILDING,
    }
    terrain = (z[low] - heights[low]).astype(np.float32)
    known = np.where(covered, terrain, np.float32(np.nan))
    base = np.where(covered, opening(known, _OPENING), known)
    sure = confidence[low] / np.float32(100)
    return {
        "covered": covered,
        **{f"is_{name}": mask for name, mask in kinds.items()},
        **{f"{name}_share": _mean(kinds[name].astype(np.float32)) for name in ("vegetation", "building")},
        "lowest_height": heights[low].astype(np.float32),
        "top_height": top.ravel()[nearest],
        "confidence": sure,
        "doubt": _mean(1 - sure),
        "ground_distance": np.minimum(nearest_cell(ground_points > 0)[1] * CELL, _FARTHEST_GROUND),
        "slope": _slope(terrain),
        "roughness": np.abs(terrain - _mean(terrain)),
        "step": np.nan_to_num(dilate(known - erode(known, 3), 7)),
        "prominence": np.nan_to_num(known - base),
        "base_slope": np.nan_to_num(dilate(base, 3) - erode(base, 3)) / (2 * CELL),
    }


def risks_by_reason(measures: dict[str, Array]) -> Floats:
    """Return a raster of risks from 0 to 1 for each of `REASONS`."""
    ground, vegetation, building = (measures[f"is_{name}"] for name in ("ground", "vegetation", "building"))
    slope, height, prominence = measures["slope"], measures["lowest_height"], measures["prominence"]
    # A lone doubtful cell is the edge of a roof or a bush, which the terrain does not feel.
    doubt = _ramp(np.minimum(measures["doubt"], 1 - measures["confidence"]), 0.15, 0.45)
    # Doubt matters only where the other answer would move the terrain.
    raised = ground * _ramp(prominence, 0.3, 1.2)
    rejected = _ramp(height, 0.5, 1.5)
    wooded = (measures["vegetation_share"] > measures["building_share"]) | (measures["top_height"] > 1)
    wooded &= measures["building_share"] == 0

    interpolation_error = measures["ground_distance"] * (0.05 + 0.35 * slope)
    no_returns = (vegetation & (measures["building_share"] == 0)) * _ramp(interpolation_error, 0.4, 1.4)
    on_walls = ground * _ramp(prominence, 1.5, 3) * _ramp(measures["step"], 1.5, 3)
    on_walls *= 1 - _ramp(measures["base_slope"], 0.1, 0.4)
    roof = np.maximum(on_walls, doubt * (building * rejected + ~wooded * raised))
    # A few points of a roof that are taken for ground lift the terrain under the rest of it.
    roof = np.maximum(roof, building * _ramp(prominence, 0.4, 1.2))
    undergrowth = doubt * (vegetation * rejected * (1 - _ramp(height, 4, 8)) + wooded * raised)
    broken = ~building * np.maximum(_ramp(measures["roughness"], 0.5, 1.5), _ramp(slope, 1, 2))
    rock = building * _ramp(slope + 0.4 * doubt, 0.45, 0.95)
    tilted = building & (slope > 0.2)
    risks = np.stack([no_returns, roof, undergrowth, broken, rock]) * measures["covered"]
    # Where the terrain is interpolated, it shares the risk of the ground that it hangs on.
    return np.stack([np.where(tilted, dilate(r, 11), np.where(ground, r, dilate(r, 3))) for r in risks])


def _ramp(values: Floats, start: float, end: float) -> Floats:
    """Return 0 up to `start`, 1 from `end`, and a straight line between."""
    return np.clip((values - start) / (end - start), 0, 1)


def _mean(values: Floats) -> Floats:
    """Return the mean of 3 × 3 cells. A running sum would round differently in each tile."""
    return np.asarray(sum(shifted(values, 0), values) / 9)


def _slope(heights: Floats) -> Floats:
    return np.asarray(np.hypot(*np.gradient(_mean(heights), CELL)))
