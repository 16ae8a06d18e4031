"""Tracing a block of roof cells into building footprints, which neither overlap nor leave gaps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
import shapely.affinity

from urbanlas.buildings.regularisation import main_directions, regularise_ring, wall_penalty
from urbanlas.buildings.rings import rings_of
from urbanlas.buildings.roofs import CELL, ELEVATION, HEIGHT, TO_GROUND, TO_ROOF, RoofFragment, as_rasters
from urbanlas.buildings.splitting import split_by_height
from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.grid import Grid
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.morphology import components, dilate

_BEYOND = 8  # The cells by which a building's region passes the block's outline before it is cut to it.
_LEAST_COURTYARD = 6.0
_GRAIN = 1e-3


class Building(NamedTuple):
    """A footprint, in metres."""

    polygon: Any
    ground_level: float
    roof_height: float
    max_height: float


def outline_block(
    fragments: Sequence[RoofFragment], min_area: float, step: float, squared: bool
) -> list[Building]:
    """Return the buildings of one block. With a `step` of 0 it is not split."""
    if sum(len(fragment.places) for fragment in fragments) * CELL**2 < min_area / 2:
        return []
    grid, values = as_rasters(fragments, _BEYOND + 2)
    seen = ~np.isnan(values[ELEVATION])
    spacing = 2 * float(values[TO_ROOF][seen].mean(dtype=np.float64)) + CELL / 2
    holes = _false_holes(seen, values[TO_GROUND], spacing)
    roof = seen | holes
    if holes.any():
        values[:, holes] = values.reshape(4, -1)[:, nearest_cell(seen)[0][holes]]
    # Where points are far apart, a pitched roof climbs in steps of its own.
    labels = (
        split_by_height(values[ELEVATION], CELL, max(step, 1.5 * spacing)) if step else roof.astype(np.int32)
    )

    penalty, rings = wall_penalty(spacing), _rings(roof)
    tracer = _Tracer(main_directions(rings, penalty) if squared else None, penalty)
    block = tracer.polygon(rings)
    boxes = _boxes(labels)
    shapes = _divided(block, labels, boxes, tracer) if len(boxes) > 1 else [block]

    buildings = []
    for number, (shape, box) in enumerate(zip(shapes, boxes, strict=True), 1):
        own = labels[box] == number
        elevation, height = values[ELEVATION][box][own], values[HEIGHT][box][own]
        figures = *_quantiles(elevation - height, 0.5), *_quantiles(height, 0.5, 0.995)
        for polygon in _placed(shape, grid):
            if polygon.area >= min_area:
                buildings.append(Building(polygon, *figures))
    return buildings


def _boxes(labels: Ints) -> list[tuple[slice, slice]]:
    """Return the rows and columns that each label from 1 spans. Loading SciPy for it would take longer."""
    spans = []
    for places in (np.arange(labels.shape[0])[:, None], np.arange(labels.shape[1])):
        present = np.zeros((labels.max() + 1, places.size), bool)
        present[labels, places] = True
        firsts, ends = present.argmax(axis=1), places.size - present[:, ::-1].argmax(axis=1)
        spans.append(map(slice, firsts[1:].tolist(), ends[1:].tolist()))
    return list(zip(*spans, strict=True))


def _quantiles(values: Floats, *shares: float) -> list[float]:
    """As `np.quantile`, which takes far longer to begin than to sort a roof."""
    ordered, found = np.sort(values), []
    for share in shares:
        rank, part = divmod(share * (len(values) - 1), 1)
        found.append(
            float(ordered[int(rank)] + part * (ordered[int(rank) + (part > 0)] - ordered[int(rank)]))
        )
    return found


def _false_holes(roof: Bools, to_ground: Floats, spacing: float) -> Bools:
    """Return the holes that are no courtyards: small ones, and dark roofs with no ground in sight."""
    labels, count = components(~roof)
    if count == 1:
        return np.zeros_like(roof)
    near_ground = dilate(roof & (to_ground < 1.5 + spacing), 3)
    courtyard = np.bincount(labels[near_ground], minlength=count + 1) > 0
    courtyard &= np.bincount(labels.ravel()) * CELL**2 >= max(_LEAST_COURTYARD, 6 * spacing**2)
    courtyard[[0, labels[0, 0]]] = True
    return ~courtyard[labels]


def _rings(mask: Bools, corner: tuple[int, int] = (0, 0)) -> list[Floats]:
    """Return the outlines of a mask, in metres east and south of the grid's corner."""
    return [(ring + corner + 0.5)[:, ::-1] * CELL for ring in rings_of(mask)]


class _Tracer(NamedTuple):
    """Regularises rings to one block's main directions. With no directions it only simplifies."""

    directions: list[float] | None
    penalty: float

    def polygon(self, rings: Sequence[Floats]) -> Any:
        """Return the area within an odd number of the rings."""
        outer: list[Any] = []
        holes: list[Any] = []
        for ring in rings:
            traced = shapely.Polygon(ring)
            (outer if traced.exterior.is_ccw else holes).append(self._traced(ring, traced))
        return shapely.difference(shapely.union_all(outer), shapely.union_all(holes))

    def _traced(self, ring: Floats, traced: Any) -> Any:
        corners = () if self.directions is None else regularise_ring(ring, self.directions, self.penalty)
        if len(corners) >= 3:
            drawn = shapely.make_valid(shapely.Polygon(corners), method="structure", keep_collapsed=False)
            if abs(drawn.area - traced.area) < 0.25 * traced.area:
                return drawn
        # Too small for any wall to outweigh its penalty.
        box = shapely.oriented_envelope(traced)
        if self.directions is not None and traced.area > 0.6 * box.area:
            return shapely.affinity.scale(box, *[(traced.area / box.area) ** 0.5] * 2)
        return shapely.simplify(traced, 0.6 * self.penalty ** (1 / 3))


def _divided(block: Any, labels: Ints, boxes: Sequence[tuple[slice, ...]], tracer: _Tracer) -> list[Any]:
    """Return the part of `block` that belongs to each label.

    Buildings take their share in turn, the smallest first. Each one's region runs on into the open and into
    the shares already taken, so that every party wall is drawn once.
    """
    order = np.argsort(np.bincount(labels.ravel())[1:], kind="stable")
    turn = np.append(-1, np.argsort(order))
    regions = []
    for index in order[:-1]:
        rows, columns = (slice(side.start - _BEYOND, side.stop + _BEYOND) for side in boxes[index])
        near = labels[rows, columns]
        to_own = nearest_cell(near == index + 1, _BEYOND)[1]
        to_later = nearest_cell(turn[near] > turn[index + 1], _BEYOND)[1]
        regions.append(tracer.polygon(_rings(to_own < to_later, (rows.start, columns.start))))

    lines = shapely.union_all(shapely.boundary([block, *regions]), grid_size=_GRAIN)
    faces = shapely.get_parts(shapely.polygonize([lines]))
    spots = shapely.point_on_surface(faces)
    within = shapely.contains(block, spots)
    faces, spots = faces[within], spots[within]
    owner = np.full(len(faces), order[-1])
    for index, region in zip(order[-2::-1], regions[::-1], strict=True):
        owner[shapely.contains(region, spots)] = index
    shapes = [shapely.union_all(faces[owner == index]) for index in range(len(order))]
    # Lines that ended up inside one building have left points in the middle of straight walls.
    return list(shapely.coverage_simplify(_without_slivers(shapes), 0.15))


def _without_slivers(shapes: list[Any]) -> list[Any]:
    """Keep the largest polygon of each shape, and merge the slivers into their neighbours."""
    parts = [sorted(shapely.get_parts(shape), key=lambda part: part.area) for shape in shapes]
    kept = [own.pop() if own else shapely.Polygon() for own in parts]
    for index, own in enumerate(parts):
        for sliver in own:
            shared = shapely.length(shapely.intersection(sliver, kept))
            host = shared.argmax() if shared.any() else index
            kept[host] = shapely.union(kept[host], sliver)
    return kept


def _placed(shape: Any, grid: Grid) -> list[Any]:
    """Return the valid polygons of a shape in map coordinates, to the millimetre."""
    west, _, _, north = grid.bounds
    moved = shapely.transform(shape, lambda xy: (xy * (1, -1) + (west, north)).round(3))
    valid = shapely.make_valid(moved, method="structure", keep_collapsed=False)
    return [part for part in shapely.get_parts(valid) if not part.is_empty]


def in_order(buildings: Sequence[Building]) -> list[Building]:
    """Return buildings from north to south, trimmed where regularisation made close neighbours overlap."""
    ordered = sorted(buildings, key=lambda each: (-each.polygon.bounds[3], each.polygon.bounds[0]))
    polygons = np.array([building.polygon for building in ordered], object)
    for one, other in shapely.STRtree(polygons).query(polygons, predicate="overlaps").T:
        if one > other:
            parts = shapely.get_parts(shapely.difference(polygons[one], polygons[other]))
            polygons[one] = max(parts, key=lambda part: part.area, default=polygons[one])
    polygons = shapely.orient_polygons(polygons)
    return [building._replace(polygon=polygon) for building, polygon in zip(ordered, polygons, strict=True)]
