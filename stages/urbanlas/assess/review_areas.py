"""Review areas: risky cells made into polygons, joined across tiles and put in order."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from urbanlas.assess.terrain_risk import CELL, REACH, REASONS, terrain_risk
from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.core.classes import classes_of, usable
from urbanlas.core.confidence import confidence_of
from urbanlas.core.crs import Units
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.grid import Bounds
from urbanlas.core.models import load_model, save_model
from urbanlas.core.scene import Scene
from urbanlas.formats.vectors import cell_polygons
from urbanlas.kernels import strips
from urbanlas.kernels.graphs import linked_groups, members_of
from urbanlas.kernels.morphology import closing, components
from urbanlas.kernels.patches import area_patches

KIND, VERSION = "urbanlas-review-share", 1
LISTED = 200
"""The most areas that a summary, and so the report, lists."""

_PATCH_BUFFER = REACH + 2 * CELL
_STRIP_SAMPLE = 4
_STRIP_BLOCK = 10  # of the strips' cells
_STEPS = 1000  # Risks are added as whole numbers, so that tiles come to the same sum in any order.


class ReviewArea(NamedTuple):
    """A place to look at, in metres."""

    polygon: Any
    reason: str
    weight: float
    """The area times its mean risk, in m²; for strips, their offset in metres."""
    strips: str = ""
    """The name of the pair, if it is about strips."""


class ReviewShare(NamedTuple):
    """What one tile knows of the review areas, in metres."""

    polygons: Array
    risks: Ints
    """For each polygon and reason, the sum of its cells' risks, in thousandths."""
    is_open: Array
    """Which polygons reach the edge of a tile or a patch, and may go on beyond it."""
    differences: Array
    """The height differences between strips."""
    crs: str
    units: Units

    def save(self, path: str | Path) -> None:
        """Write the tile's file."""
        shapes = shapely.to_wkb(self.polygons).tolist()
        arrays = {name: self.differences[name] for name in strips.DIFFERENCES.names or ()}
        arrays |= {"risks": self.risks, "is_open": self.is_open}
        arrays["shapes"] = np.frombuffer(b"".join(shapes), np.uint8)
        arrays["ends"] = np.cumsum([len(shape) for shape in shapes], dtype=np.int64)
        save_model(path, KIND, VERSION, {"crs": self.crs, "units": self.units}, arrays)

    @classmethod
    def load(cls, path: str | Path) -> "ReviewShare":
        """Read a tile's file."""
        try:
            _, facts, arrays = load_model(path, KIND, VERSION)
            shapes = [shape.tobytes() for shape in np.split(arrays["shapes"], arrays["ends"])[:-1]]
            differences = np.zeros(len(arrays["row"]), strips.DIFFERENCES)
            for name in strips.DIFFERENCES.names or ():
                differences[name] = arrays[name]
            polygons, units = shapely.from_wkb(np.array(shapes, object)), Units(*facts["units"])
            return cls(polygons, arrays["risks"], arrays["is_open"], differences, facts["crs"], units)
        except (UrbanlasError, KeyError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
            raise UrbanlasError(
                f"{path}: a tile's review areas cannot be read. Delete it and run again."
            ) from error


def find_share(scene: Scene, core: Bounds, min_risk: float, min_area: float) -> ReviewShare:
    """Return the polygons of the risky cells that are centred in `core`, and the strips' differences."""
    points = *scene.xyz(), scene.heights(), classes_of(scene), confidence_of(scene), usable(scene)
    found = [
        piece
        for area, patch in area_patches(points, core, _PATCH_BUFFER, CELL)
        if patch[-1].any()
        for piece in _outlines(patch, area, min_risk, min_area)
    ]
    differences = strips.scene_differences(scene, _STRIP_SAMPLE)
    own = core.holds((differences["column"] + 0.5) * strips.CELL, -(differences["row"] + 0.5) * strips.CELL)
    return ReviewShare(
        np.array([polygon for polygon, _, _ in found], object),
        np.array([risks for _, risks, _ in found], np.int64).reshape(-1, len(REASONS)),
        np.array([is_open for _, _, is_open in found], bool),
        differences[own],
        scene.crs.definition,
        scene.units,
    )


def join_shares(shares: Sequence[ReviewShare], min_area: float) -> list[ReviewArea]:
    """Return the areas of one or more shares, most urgent first: strips, then the most terrain at risk."""
    polygons, risks, is_open, differences = (
        np.concatenate([getattr(share, field) for share in shares]) for field in ReviewShare._fields[:4]
    )
    edge = np.flatnonzero(is_open)
    one, other = edge[shapely.STRtree(polygons[edge]).query(polygons[edge], "touches")]
    along_a_side = shapely.relate_pattern(polygons[one], polygons[other], "****1****")
    areas = []
    for members in members_of(linked_groups(len(polygons), one[along_a_side], other[along_a_side])):
        polygon = shapely.union_all(polygons[members]) if len(members) > 1 else polygons[members[0]]
        if polygon.area >= min_area:
            sums = risks[members].sum(axis=0)
            polygon = shapely.simplify(shapely.normalize(polygon), 0)
            areas.append(ReviewArea(polygon, REASONS[sums.argmax()], int(sums.sum()) / _STEPS * CELL**2))
    areas.sort(key=lambda area: (-area.weight, area.polygon.bounds))
    return [_strip_area(pair) for pair in strips.strip_offsets(differences) if pair.exceeds()] + areas


def summarise(areas: Sequence[ReviewArea], units: Units, most: int = LISTED) -> dict[str, Any]:
    """Return the number of `areas`, their `area` in m² and the `first` of them, as JSON values.

    Each of those has `x` and `y`, a place within it in the stored units, and a rough `outline` in metres.
    """
    first = []
    for priority, area in enumerate(areas[:most], 1):
        within = area.polygon.representative_point()
        rough = area.polygon.simplify(area.polygon.length / 500)
        first.append(
            {
                "priority": priority,
                "reason": area.reason,
                "area": round(area.polygon.area, 1),
                "x": round(within.x / units.x, 7 if units.x > 1000 else 1),
                "y": round(within.y / units.y, 7 if units.y > 1000 else 1),
                "weight": area.weight,
                "strips": area.strips,
                "outline": [shapely.get_coordinates(ring).tolist() for ring in shapely.get_rings(rough)],
            }
        )
    return {"areas": len(areas), "area": round(sum(area.polygon.area for area in areas), 1), "first": first}


_Points = tuple[Array, ...]


def _outlines(
    points: _Points, core: Bounds, min_risk: float, min_area: float
) -> Iterator[tuple[Any, Floats, bool]]:
    """Yield each connected group of risky cells in `core`: its polygon, risks and whether it is open."""
    grid, risk, reason, _ = terrain_risk(*points)
    x, y = grid.centres()
    own = core.holds(x[None, :], y[:, None])
    risky = closing(risk >= min_risk, 3)
    labels, count = components(risky & own, diagonal=False)
    inside = labels > 0
    slots = labels[inside].astype(np.int64) * len(REASONS) + reason[inside]
    sums = np.bincount(slots, np.rint(risk[inside] * _STEPS), (count + 1) * len(REASONS))
    areas = np.bincount(labels[inside], minlength=count + 1) * CELL**2
    inner = core.grown(-CELL).holds(x[None, :], y[:, None])
    is_open = np.bincount(labels[~inner], minlength=count + 1) > 0
    inside &= (is_open | (areas >= min_area))[labels]

    for label, polygon in zip(np.unique(labels[inside]), cell_polygons(labels * inside, grid), strict=True):
        yield polygon, sums.reshape(count + 1, -1)[label], bool(is_open[label])


def _strip_area(pair: strips.StripOffset) -> ReviewArea:
    """Return the place where an offset shows best, since the whole overlap would hide all other areas."""
    typical = np.abs(pair.cells["difference"] - pair.offset) <= max(2 * pair.spread, 0.01)
    places = np.column_stack([pair.cells["row"], pair.cells["column"]])[typical]
    _, block, sizes = np.unique(places // _STRIP_BLOCK, axis=0, return_inverse=True, return_counts=True)
    row, column = places[block.ravel() == sizes.argmax()].T * strips.CELL
    polygon = shapely.box(column.min(), -row.max() - strips.CELL, column.max() + strips.CELL, -row.min())
    return ReviewArea(polygon, pair.describe(), round(abs(pair.offset), 3), pair.name)
