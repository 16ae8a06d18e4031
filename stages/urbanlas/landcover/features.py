"""What the trees are told of each voxel: first what it looks like, then what its surroundings were taken for.

A stored model refers to these features by position. A change to any of them needs a new model version.
"""

import numpy as np

from urbanlas.core.arrays import Bools, Ints
from urbanlas.landcover.cloud import NOT_FIRST, NOT_LAST, Block
from urbanlas.landcover.groups import SIZES, Groups
from urbanlas.landcover.plan import NOTHING, Plan, widened
from urbanlas.landcover.shape import MEASURES, describe
from urbanlas.landcover.table import FULL, Table, levels, signed
from urbanlas.landcover.voxels import Voxels, column_of

FINE, COARSE = 500, 1500
"""The sides of the voxels, in millimetres."""

FIRST_FEATURES, ALL_FEATURES = 75, 103
"""How many features the first round has, and the later ones."""
INTENSITY = 2
"""The position of the one feature whose scale differs from scanner to scanner."""

_CEILING = 30_000 + NOTHING  # Heights taken from this turn the lowest into the highest.


class Features:
    """The features of the voxels that hold the `chosen` points of a block, of which there must be some."""

    def __init__(self, block: Block, chosen: Bools) -> None:
        points = np.flatnonzero(chosen)
        places = block.places.take(points, axis=0)
        self.voxels = Voxels.of(places, block.extent, FINE)
        self.table = Table(len(self.voxels))
        self._coarse = Voxels.of(self.voxels.centres, block.extent, COARSE)
        self._plan = Plan(self.voxels)
        self._heights = self.voxels.mean(block.heights[points])
        self._ones = np.ones(len(self.voxels), np.uint8)
        self._occupied = self._plan.total(self._ones)
        self._add_returns(block.flags[points], block.intensity[points])
        self._add_columns(block)
        self._add_shape(places)
        self._add_wider_shape()
        self.looks = self.table.features
        """The features without those of `add_context`."""

    def _add_returns(self, flags: Ints, intensity: Ints) -> None:
        table, voxels = self.table, self.voxels
        table["height"] = levels(self._heights, 2500)
        table["points"] = np.minimum(np.diff(voxels.first), 8)
        table["intensity"] = voxels.mean(levels(intensity, 65535)) if intensity.any() else np.uint8(0)
        for name, bit in (("not_last", NOT_LAST), ("not_first", NOT_FIRST)):
            table[name] = voxels.mean((flags & bit > 0) * np.uint8(FULL))
            table[f"{name} near"] = voxels.pooled(table[name])
        table["not_last far"] = voxels.pooled(table["not_last near"], 2)
        # Tells a solid roof from a survey that records no second returns.
        table["not_last district"] = self._plan.share(
            self._plan.total(table["not_last"]), self._occupied, 30, 1
        )

    def _add_columns(self, block: Block) -> None:
        table, plan, heights = self.table, self._plan, self._heights
        columns = column_of(block.places, self.voxels.grid)
        on_ground = block.on_ground()
        ground = plan.total(on_ground.view(np.uint8), columns)
        pulses = plan.total((on_ground | (block.flags & NOT_LAST == 0)).view(np.uint8), columns)
        for reach in (0, 1, 3, 8):
            table[f"ground {reach}"] = plan.share(ground, pulses, reach)
        table["density"] = levels(plan.around(pulses, 8), 25 * 8.5**2)
        table["voxels 1"] = np.minimum(plan.around(self._occupied, 1), FULL)
        table["voxels 4"] = levels(plan.around(self._occupied, 4), 1000)
        table["ground near"] = self.voxels.pooled(table["ground 0"])
        table["ground far"] = self.voxels.pooled(table["ground near"], 2)
        top, depth = plan.highest(heights), plan.highest(_CEILING - block.heights, columns)
        floor = np.where(depth == NOTHING, depth, _CEILING - depth)
        table["to ground"] = plan.nearest((floor > NOTHING) & (floor < 30), 10)[1]
        reached = 0
        for reach in (0, 1, 3, 7):
            top, depth, floor = (widened(raster, reach - reached) for raster in (top, depth, floor))
            reached = reach
            table[f"under top {reach}"] = signed(plan.at(top) - heights)
            table[f"over floor {reach}"] = signed(heights - (_CEILING - plan.at(depth)))
            if reach:  # A wall has a column beside it that nothing passes through.
                table[f"under solid {reach}"] = signed(plan.at(floor) - heights)
        table["over floor near"] = self.voxels.pooled(table["over floor 0"], 2)
        table["under top near"] = self.voxels.pooled(table["under top 0"], 2)

    def _add_shape(self, places: Ints) -> None:
        table, voxels = self.table, self.voxels
        shape = describe(voxels, places)
        self._areas, self._faces = shape.areas, Groups(voxels, shape.joins)
        for name, values in zip(MEASURES, shape.measures, strict=True):
            table[name] = values
        for name, values in zip(SIZES, self._faces.sizes(shape.areas), strict=True):
            table[f"face {name}"] = values
        for name in ("roughness", "flatness", "not_last", "ground 0", "lopsided"):
            table[f"face {name}"] = self._faces.mean(table[name])
        for name in ("near_roughness", "flatness", "grain", "bending", "best_fit", "face area"):
            table[f"{name} near"] = voxels.pooled(table[name])
        for name in ("near_roughness", "bending", "face area"):
            table[f"{name} far"] = voxels.pooled(table[f"{name} near"], 2)

    def _add_wider_shape(self) -> None:
        measures = describe(self._coarse, self.voxels.centres).measures
        for name in ("roughness", "breadth", "flatness", "upright", "rise", "bending", "best_fit"):
            self.table[f"wide {name}"] = measures[MEASURES.index(name)].take(self._coarse.owner)
        for name in ("not_last", "near_roughness", "face area", "height"):
            self.table[f"wide mean {name}"] = self._widely(self.table[name], 1)

    def _widely(self, values: Ints, times: int) -> Ints:
        return self._coarse.pooled(self._coarse.mean(values), times).take(self._coarse.owner)

    def add_context(self, building: Ints, vegetation: Ints) -> None:
        """Add or renew the features that rest on an earlier round's probabilities, given as bytes."""
        table, voxels, plan = self.table, self.voxels, self._plan
        for name, chance in (("building", building), ("vegetation", vegetation)):
            table[name] = chance
            table[f"{name} near"] = voxels.pooled(chance)
            table[f"{name} far"] = voxels.pooled(table[f"{name} near"], 3)
            table[f"{name} wide"] = self._widely(chance, 2)
            table[f"{name} face"] = self._faces.mean(chance)
            total = plan.total(chance)
            for reach in (0, 2, 8):
                table[f"{name} plan {reach}"] = plan.share(total, self._occupied, reach, 1)
        self._add_roofs((table["building near"] > 0.6 * FULL) & (building > 0.6 * FULL))
        self._add_objects(building, vegetation)

    def _add_roofs(self, sure: Bools) -> None:
        """Walls, balconies, eaves and chimneys are known by where they are against a roof."""
        table, plan, heights = self.table, self._plan, self._heights
        roofs = plan.highest(np.where(sure & (table["flatness"] > FULL // 2), heights, np.int16(NOTHING)))
        nearest, table["to roof"] = plan.nearest(roofs > NOTHING, 8)
        rise = signed(roofs.reshape(-1).take(nearest) - heights)
        table["under roof"] = rise * (table["to roof"] < FULL)
        reached = 0
        for reach in (1, 3, 6):
            roofs, reached = widened(roofs, reach - reached), reach
            table[f"under roof {reach}"] = signed(plan.at(roofs) - heights)

    def _add_objects(self, building: Ints, vegetation: Ints) -> None:
        """A van is a roof that is too small, and a patch of tree in a roof is too small to be a tree."""
        table, voxels = self.table, self.voxels
        kinds = np.where(building > FULL // 2, np.uint8(2), vegetation > (FULL - building) // 2)
        objects = Groups(voxels, voxels.alike(kinds))
        for name, values in zip(SIZES, objects.sizes(self._areas), strict=True):
            table[f"object {name}"] = values
        small = table["object length"] < FULL  # The means of a larger one would depend on the tiling.
        for name in ("building", "vegetation", "height"):
            table[f"object {name}"] = np.where(small, objects.mean(table[name]), np.uint8(FULL))
