"""Surveyed checkpoints, and the height of the ground points' TIN at each."""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from urbanlas.acceptance.blocks import cells_of
from urbanlas.acceptance.frame import MapFrame
from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.errors import UrbanlasError
from urbanlas.formats.tables.headings import X_SPELLINGS, Y_SPELLINGS, Z_SPELLINGS
from urbanlas.formats.tables.table import TextTable, read_table

REACH = 20.0
"""In metres. Ground points further from a checkpoint are no part of its TIN."""

_SPELLINGS = {
    "id": "name point label point_id point_name unique_identifier station pt",
    "x": f"source_easting {X_SPELLINGS} longitude lon",
    "y": f"source_northing {Y_SPELLINGS} latitude lat",
    "z": f"source_elevation {Z_SPELLINGS}",
    "cover": "land_cover point_type cover_type type class category vegetation surface code description",
}
_LAYOUTS = (("id", "x", "y", "z"), ("x", "y", "z"))
_BARE = re.compile(r"nva|(non?|un|not).?veg|(low|short).?grass")
_VEGETATED = re.compile(
    r"vva|veg|forest|wood|\btree|brush|bush|shrub|scrub|crop|weed|(tall|high).?grass|^[345]$"
)
_OPEN = re.compile(
    r"open|bare|urban|road|street|asphalt|concrete|pave|gravel|dirt|sand|rock|grass|lawn|hard|^[12]?$"
)
_NEIGHBOURS = 400
_TABLE = 1 << 20


@dataclass(frozen=True)
class Checkpoints:
    """Points of known height, in metres."""

    names: list[str]
    places: Floats
    """Rows of X, Y and Z."""
    vegetated: Bools
    notes: list[str]

    def around(self, x: Floats, y: Floats, z: Floats) -> Floats:
        """Return, as rows, the points that may be within `REACH` of a checkpoint."""
        near = self._slots[_slot(*cells_of(x, y, REACH))]
        return np.column_stack([x[near], y[near], z[near]])

    def nearest(self, ground: Floats) -> Floats:
        """Return the rows of `ground` that a checkpoint's TIN needs."""
        return ground[np.unique(np.concatenate(self._neighbours(ground)))]

    def tin_heights(self, ground: Floats) -> Floats:
        """Return the height of the TIN of `ground` at each checkpoint; NaN where none surrounds it."""
        from scipy.spatial import Delaunay, QhullError

        ground, heights = np.unique(ground, axis=0), np.full(len(self.names), np.nan)
        for number, members in enumerate(self._neighbours(ground)):
            if len(members) < 3:
                continue
            try:
                tin = Delaunay(ground[members, :2] - self.places[number, :2])
            except QhullError:  # They lie in a line.
                continue
            if (triangle := int(tin.find_simplex(np.zeros(2)))) >= 0:
                shares = tin.transform[triangle, :2] @ -tin.transform[triangle, 2]
                heights[number] = (
                    np.r_[shares, 1 - shares.sum()] @ ground[members[tin.simplices[triangle]], 2]
                )
        return heights

    def _neighbours(self, ground: Floats) -> list[Ints]:
        from scipy.spatial import cKDTree

        tree: Any = cKDTree(ground[:, :2], balanced_tree=False)
        found = tree.query(self.places[:, :2], _NEIGHBOURS, distance_upper_bound=REACH)[1]
        return [np.sort(members[members < len(ground)]) for members in found]

    @cached_property
    def _slots(self) -> Bools:
        """A hash table of the cells at and around the checkpoints."""
        row, column = cells_of(self.places[:, 0], self.places[:, 1], REACH)
        slots = np.zeros(_TABLE, bool)
        for down, right in np.ndindex(3, 3):
            slots[_slot(row + down - 1, column + right - 1)] = True
        return slots


def _slot(row: Ints, column: Ints) -> Array:
    return (row * 1021 + column) & _TABLE - 1


def _table(path: str) -> TextTable:
    """With no headings, the columns are id, x, y, z and perhaps the land cover."""
    with suppress(UrbanlasError):
        return read_table(path, _SPELLINGS, [(*_LAYOUTS[0], "cover")], words=("id", "cover"), headless=True)
    return read_table(path, _SPELLINGS, _LAYOUTS, words=("id", "cover"), headless=True)


def read_checkpoints(path: str, frame: MapFrame) -> Checkpoints:
    """Read a table of id, x, y, z and land cover, in the delivery's coordinates."""
    table = _table(path)
    if not len(table):
        raise UrbanlasError(f"{path}: it lists no point.")
    crs = frame.crs
    plan = table.numbers("x", "y") if crs.geographic else table.lengths("x", "y", metres=crs.horizontal)
    places = np.column_stack([plan, table.lengths("z", metres=crs.vertical)]) * frame.units
    names = table.words("id") if table.has("id") else [f"line {line}" for line in table.lines]
    by_name = ["vva" if "vva" in name.lower() else "" for name in names]
    covers = [word.strip().lower() for word in table.words("cover")] if table.has("cover") else by_name
    vegetated = np.array([bool(_VEGETATED.search(word)) and not _BARE.search(word) for word in covers])
    unknown = sorted({word for word in covers if not any(p.search(word) for p in (_BARE, _VEGETATED, _OPEN))})
    notes = table.notes()
    if unknown:
        listed = ", ".join(f'"{word[:40]}"' for word in unknown[:8])
        notes.append(f"{path}: the land cover {listed} is taken as non-vegetated. If it is not, write VVA.")
    return Checkpoints(names, places, vegetated, notes)
