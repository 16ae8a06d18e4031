"""The rules on the terrain model."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from urbanlas.acceptance.blocks import SIDE, Block, centres
from urbanlas.acceptance.coverage import STATE
from urbanlas.acceptance.file_rules import describe_crs, has_heights
from urbanlas.acceptance.findings import RuleFinding, UnmeasurableError, at_most, faulty_files, several
from urbanlas.acceptance.flight_rules import accuracy, needs_control
from urbanlas.acceptance.measuring import MeasuredDelivery
from urbanlas.acceptance.spikes import find_spikes
from urbanlas.acceptance.terrain_files import TerrainFile, TerrainMosaic
from urbanlas.acceptance.voids import OUTSIDE, UNEXPLAINED, cause_map
from urbanlas.core.map_scale import TOLERANCE
from urbanlas.core.threads import thread_map
from urbanlas.core.wkt import is_in_feet
from urbanlas.formats.specification import (
    CountRule,
    FlatWaterRule,
    PercentileRule,
    RmseRule,
    ShoreRule,
    SpikeRule,
    TerrainCellRule,
    TerrainFormatRule,
)

_FRINGE = 2
"""Cells along the survey's edge, which a terrain model need not reach."""


def terrain_nonvegetated_accuracy(found: MeasuredDelivery, rule: RmseRule) -> RuleFinding:
    """Terrain in the open (NVA), RMSE."""
    _terrain(found)
    needs_control(found)
    return accuracy(found, found.terrain_errors, False, rule.rmse)


def terrain_vegetated_accuracy(found: MeasuredDelivery, rule: PercentileRule) -> RuleFinding:
    """Terrain under vegetation (VVA), 95th percentile."""
    _terrain(found)
    needs_control(found)
    return accuracy(found, found.terrain_errors, True, rule.percentile_95)


def terrain_cell(found: MeasuredDelivery, rule: TerrainCellRule) -> RuleFinding:
    """Terrain cell size."""
    crs, units = found.frame.crs, found.frame.units
    limit = round(rule.feet * crs.horizontal if is_in_feet(crs) and rule.feet else rule.metres, 4)
    if crs.geographic or units.x != crs.horizontal:  # The ground size of such a cell drifts across a survey.
        limit = round(limit * (1 + TOLERANCE), 4)
    sizes = {tile.path: max(tile.cell[0] * units.x, tile.cell[1] * units.y) for tile in _terrain(found).tiles}
    details = [
        {"file": path, "text": f"{size:.4g} m"} for path, size in sizes.items() if round(size, 4) > limit
    ]
    return at_most(max(sizes.values()), limit, "m", details=details)


def terrain_format(found: MeasuredDelivery, rule: TerrainFormatRule) -> RuleFinding:
    """Terrain with a wrong format, nodata or CRS."""
    ours = found.frame.crs

    def faults(tile: TerrainFile) -> Iterator[str]:
        if (tile.driver, tile.dtype) != ("GTiff", "float32"):
            yield f"it is {tile.dtype} {tile.driver}, not a float32 GeoTIFF"
        if rule.nodata is not None and (
            tile.nodata is None or np.float32(tile.nodata) != np.float32(rule.nodata)
        ):
            stated = "not set" if tile.nodata is None else f"{tile.nodata:.9g}"
            yield f"its nodata value is {stated}, and should be {rule.nodata:.9g}"
        if ours.definition and not tile.crs.definition:
            yield "it states no CRS"
        elif not found.is_placed(tile) or (tile.crs.vertical_stated and not found.frame.admits(tile.crs)):
            yield f"it has {describe_crs(tile.crs)}, and the points {describe_crs(ours)}"
        elif ours.definition and has_heights(ours) and not has_heights(tile.crs):
            yield "its CRS lacks the points' vertical part"

    if not found.tiles:
        _terrain(found)
    return faulty_files({tile.path: faults(tile) for tile in found.tiles})


def terrain_gaps(found: MeasuredDelivery, rule: CountRule) -> RuleFinding:
    """Terrain with no height amid the points."""
    terrain = _terrain(found)
    if not found.coverage.blocks:
        raise UnmeasurableError("There are no points to show where the terrain should be.")
    gaps = sorted(thread_map(partial(_gap, found, terrain), found.coverage.blocks), reverse=True)
    details = [
        {"text": f"{area:,} m² near here", "area": area} | found.frame.place(x, y)
        for area, x, y in gaps
        if area
    ]
    return at_most(sum(area for area, _, _ in gaps), rule.most, "m²", details=details)


def spikes(found: MeasuredDelivery, rule: SpikeRule) -> RuleFinding:
    """Spikes and pits in the terrain."""
    count, greatest = find_spikes(_terrain(found), rule.height)
    _terrain(found)  # Only now is it known whether its cells can be read.
    details = [
        {"text": f"a {'spike' if rise > 0 else 'pit'} of {abs(rise):.2f} m", "height": round(rise, 3)}
        | found.frame.place(x, y)
        for x, y, rise in greatest.tolist()
    ]
    return at_most(count, rule.most, "", f"Over {rule.height:g} m beyond the cells around them.", details)


def flat_water(found: MeasuredDelivery, rule: FlatWaterRule) -> RuleFinding:
    """Unevenness of water in the terrain."""
    _terrain(found)
    outlined, others, missed = found.water_levels
    note = f" {missed:,} more are too narrow to measure, or have no heights." * bool(missed)
    if not outlined + others:
        cause = (
            f"No breakline has water to measure, and no body of class 9 reaches {rule.least_area:,.0f} m²."
        )
        raise UnmeasurableError(cause + note)
    details = [
        {"text": f"a {body.kind} of {body.area:,.0f} m² is uneven by {body.uneven:.3f} m", "kind": body.kind}
        | {"area": round(body.area), "uneven": round(body.uneven, 4), "level": round(body.level, 3)}
        | {"excused": round(body.uneven, 4) <= rule.tolerance}
        | found.frame.place(body.x, body.y)
        for body in sorted(outlined + others, key=lambda body: -body.uneven)
    ]
    note = f"The worst of {len(outlined):,} with breaklines and {len(others):,} found by class 9.{note}"
    return at_most(max(body.uneven for body in outlined + others), rule.tolerance, "m", note, details)


def shores(found: MeasuredDelivery, rule: ShoreRule) -> RuleFinding:
    """Water above its shore."""
    _terrain(found)
    bodies = [body for body in found.water_levels[0] if body.floats is not None]
    if not bodies:
        raise UnmeasurableError(
            "No breakline has a shore to measure." if found.files.breaklines else "Give --breaklines."
        )
    details = [
        {"text": f"a {body.kind} of {body.area:,.0f} m² is {body.floats:.3f} m above its shore"}
        | {"height": round(body.floats, 4), "excused": round(body.floats, 4) <= rule.tolerance}
        | found.frame.place(body.x, body.y)
        for body in sorted(bodies, key=lambda body: -body.floats)
    ]
    return at_most(
        max(body.floats for body in bodies),
        rule.tolerance,
        "m",
        f"The worst of {several(len(bodies), 'outline')}.",
        details,
    )


def _terrain(found: MeasuredDelivery) -> TerrainMosaic:
    if found.terrain and any(tile.path not in found.errors for tile in found.terrain.tiles):
        return found.terrain
    if found.tiles and not found.terrain:
        raise UnmeasurableError("The terrain is not in the points' CRS.")
    raise UnmeasurableError(
        "The terrain cannot be read." if found.files.terrain else "No terrain found: give --terrain."
    )


def _gap(found: MeasuredDelivery, terrain: TerrainMosaic, block: Block) -> tuple[int, float, float]:
    """Return the area of a block that lies within the survey and has no height, and a place in it."""
    from scipy import ndimage

    within = np.zeros((3 * SIDE, 3 * SIDE), bool)
    for down, right in np.ndindex(3, 3):
        other = block[0] + down - 1, block[1] + right - 1
        if len(state := found.store.read("state", other, STATE)):
            causes = cause_map(found.coverage.voids, other, state["gap"].reshape(SIDE, SIDE))
            # A void that is not on water may well be left without heights.
            is_dry_void = (causes == OUTSIDE) | (causes == UNEXPLAINED)
            within[down * SIDE : (down + 1) * SIDE, right * SIDE : (right + 1) * SIDE] = ~is_dry_void
    fringe = _FRINGE + min(int(max(terrain.cell) / found.frame.cell), SIDE - _FRINGE)
    near = within[SIDE - fringe : 2 * SIDE + fringe, SIDE - fringe : 2 * SIDE + fringe]
    rows, columns = np.nonzero(ndimage.minimum_filter(near, 2 * fringe + 1)[fringe:-fringe, fringe:-fringe])
    x, y = centres(block, found.frame.cell)
    empty = np.flatnonzero(np.isnan(terrain.heights_at(x[columns], y[rows])))
    if not len(empty):
        return 0, 0.0, 0.0
    middle = empty[len(empty) // 2]
    return math.ceil(len(empty) * found.frame.cell**2), x[columns[middle]], y[rows[middle]]
