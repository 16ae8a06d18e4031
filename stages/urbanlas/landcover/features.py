"""The features of each voxel: shape, returns, the U-Net's outputs, and its neighbours' classes."""

from functools import partial

import numpy as np

from urbanlas.core.arrays import Bools, Ints
from urbanlas.core.threads import side_by_side
from urbanlas.kernels.columns import NOT_FIRST, NOT_LAST
from urbanlas.landcover import names
from urbanlas.landcover.cloud import Block
from urbanlas.landcover.plan_view import NOTHING, PlanView, widened
from urbanlas.landcover.segments import Segments
from urbanlas.landcover.shape import MEASURES, describe
from urbanlas.landcover.sheets import find_sheets
from urbanlas.landcover.table import FULL, Table, levels, signed
from urbanlas.landcover.voxels import Voxels, column_of

_FINE, _COARSE = 500, 1500  # The sides of the voxels, in millimetres.
_ON_ROOF = 0.12  # Metres from a face. Wider than the noise of a survey and the step between two strips.
_ON_FACADE = 0.4  # Takes in sills and recesses.
_CEILING = 30_000 + NOTHING  # Heights taken from this turn the lowest into the highest.
_SURE = 0.6 * FULL


class Features:
    """The features of the voxels that hold the `chosen` points of a block, of which there must be some."""

    def __init__(self, block: Block, chosen: Bools) -> None:
        places = block.places.compress(chosen, axis=0)
        self.voxels = Voxels.of(places, block.extent, _FINE)
        self.table = Table(names.ALL, len(self.voxels))
        self._plan = PlanView(self.voxels)
        self._heights = self.voxels.mean(block.heights.compress(chosen))
        self._occupied = self._plan.total(np.ones(len(self.voxels), np.uint8))
        side_by_side(
            partial(self._add_shape, places),
            partial(self._add_columns, block),
            self._add_sheets,
            partial(self._add_wider_shape, block.extent),
            partial(self._add_returns, block, chosen),
        )
        side_by_side(self._add_face_means, self._add_other_means)

    def add_network(self, probabilities: Ints) -> None:
        """Add the U-Net's bytes, a row for each chosen point, and the context that they give."""
        for name, values in zip(names.NETWORK, probabilities.T.copy(), strict=True):
            self.table[name] = self.voxels.mean(values)
        self.add_context(self.table["network building"], self.table["network vegetation"])

    def _add_returns(self, block: Block, chosen: Bools) -> None:
        table, voxels, plan = self.table, self.voxels, self._plan
        table["height"] = levels(self._heights, 2500)
        if block.intensity.any():
            table["intensity"] = voxels.mean(levels(block.intensity.compress(chosen), 65535))
        flags = block.flags.compress(chosen)
        for name, bit in (("not_last", NOT_LAST), ("not_first", NOT_FIRST)):
            table[name] = voxels.mean((flags & bit > 0) * np.uint8(FULL))
            table[f"{name} near"] = voxels.pooled(table[name])
        table["not_last far"] = voxels.pooled(table["not_last near"], 2)
        # Tells a solid roof from a survey that records no second returns.
        table["not_last district"] = plan.share(plan.total(table["not_last"]), self._occupied, 30, 1)

    def _add_columns(self, block: Block) -> None:
        table, plan, heights = self.table, self._plan, self._heights
        columns, on_ground = column_of(block.places, self.voxels.grid), block.on_ground()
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
        for reach, step in ((0, 0), (1, 1), (3, 2), (7, 4)):
            top, depth, floor = (widened(raster, step) for raster in (top, depth, floor))
            table[f"under top {reach}"] = signed(plan.at(top) - heights)
            table[f"over floor {reach}"] = signed(heights - (_CEILING - plan.at(depth)))
            if reach:  # A wall has a column beside it that nothing passes through.
                table[f"under solid {reach}"] = signed(plan.at(floor) - heights)
        table["over floor near"] = self.voxels.pooled(table["over floor 0"], 2)
        table["under top near"] = self.voxels.pooled(table["under top 0"], 2)

    def _add_shape(self, places: Ints) -> None:
        table, voxels = self.table, self.voxels
        self._areas, joins = describe(voxels, places, _ON_ROOF, table.rows(MEASURES[0], len(MEASURES)))
        self._faces = Segments(voxels, joins)
        for name, values in self._faces.sizes(self._areas):
            table[f"face {name}"] = values
        for name in names.NEAR_MEANS:
            table[f"{name} near"] = voxels.pooled(table[name])
        for name in names.FAR_MEANS:
            table[f"{name} far"] = voxels.pooled(table[f"{name} near"], 2)
        table["points"] = np.minimum(np.diff(voxels.first), 8)
        table["points far"] = voxels.pooled((table["points"] > 3) * np.uint8(FULL), 2)
        thickness = voxels.pooled(table["thickness"], 2) / (table["points far"] + np.float32(8))
        table["thickness far"] = np.minimum(thickness, 1) * FULL

    def _add_sheets(self) -> None:
        table, voxels = self.table, self.voxels
        table["support"], table["sheet flatness"], joins = find_sheets(voxels)
        self._sheets = Segments(voxels, joins)
        for name, values in self._sheets.sizes(np.zeros(len(voxels), np.uint16)):
            if name != "area":
                table[f"sheet {name}"] = values
        for name in ("support", "sheet count"):
            table[f"{name} near"] = voxels.pooled(table[name])
            table[f"{name} far"] = voxels.pooled(table[f"{name} near"], 2)

    def _add_wider_shape(self, extent: tuple[int, int]) -> None:
        self._coarse = coarse = Voxels.of(self.voxels.centres, extent, _COARSE)
        measures = np.empty((len(MEASURES), len(coarse)), np.uint8)
        areas, joins = describe(coarse, self.voxels.centres, _ON_FACADE, measures)
        for name in names.WIDE_MEASURES:
            self.table[f"wide {name}"] = coarse.spread(measures[MEASURES.index(name)])
        self._wide_faces = Segments(coarse, joins)
        self.table["wide face area"] = coarse.spread(dict(self._wide_faces.sizes(areas))["area"])

    def _add_face_means(self) -> None:
        for name in names.FACE_MEANS:
            self.table[f"face {name}"] = self._faces.mean(self.table[name])

    def _add_other_means(self) -> None:
        for name in ("support", "thickness"):
            self.table[f"sheet {name}"] = self._sheets.mean(self.table[name])
        for name in names.WIDE_MEANS:
            self.table[f"wide mean {name}"] = self._widely(self.table[name], 1)

    def _widely(self, values: Ints, times: int) -> Ints:
        return self._coarse.spread(self._coarse.pooled(self._coarse.mean(values), times))

    def add_context(self, building: Ints, vegetation: Ints) -> None:
        """Add or renew the features that rest on an earlier round's probabilities, given as bytes."""
        for name, probability in (("building", building), ("vegetation", vegetation)):
            self.table[name], self.table[f"{name} near"] = probability, self.voxels.pooled(probability)
        side_by_side(
            self._add_objects,
            self._add_roofs,
            partial(self._add_votes, "building"),
            partial(self._add_votes, "vegetation"),
        )
        small = self.table["object length"] < FULL  # The means of a larger one would depend on the tiling.
        for name in names.OBJECT_MEANS:
            self.table[f"object {name}"] = np.where(
                small, self._objects.mean(self.table[name]), np.uint8(FULL)
            )

    def _add_votes(self, name: str) -> None:
        table, coarse, probability = self.table, self._coarse, self.table[name]
        table[f"{name} far"] = self.voxels.pooled(table[f"{name} near"], 3)
        table[f"{name} wide"] = self._widely(probability, 2)
        table[f"{name} face"] = self._faces.mean(probability)
        table[f"{name} sheet"] = self._sheets.mean(probability)
        table[f"{name} wide face"] = coarse.spread(self._wide_faces.mean(coarse.mean(probability)))
        total = self._plan.total(probability)
        for reach in (0, 2, 8):
            table[f"{name} plan {reach}"] = self._plan.share(total, self._occupied, reach, 1)

    def _add_roofs(self) -> None:
        """Walls, balconies, eaves and chimneys are known by where they are against a roof."""
        table, plan, heights = self.table, self._plan, self._heights
        is_roof = (np.minimum(table["building"], table["building near"]) > _SURE) & (
            table["flatness"] > FULL / 2
        )
        roofs = plan.highest(np.where(is_roof, heights, np.int16(NOTHING)))
        nearest, table["to roof"] = plan.nearest(roofs > NOTHING, 8)
        table["under roof"] = signed(roofs.reshape(-1).take(nearest) - heights) * (table["to roof"] < FULL)
        # All of a facade is close to the roof, but only one side of the tree in front of it.
        table["to roof far"] = self.voxels.pooled(table["to roof"], 3)
        table["to roof wide"] = self._widely(table["to roof"], 2)
        table["roof cover"] = levels(plan.around(plan.total(is_roof.view(np.uint8)), 5), 200)
        for reach, step in ((1, 1), (3, 2), (6, 3)):
            roofs = widened(roofs, step)
            table[f"under roof {reach}"] = signed(plan.at(roofs) - heights)

    def _add_objects(self) -> None:
        """A van is a roof that is too small, and a patch of tree in a roof is too small to be a tree."""
        building, vegetation = self.table["building"], self.table["vegetation"]
        kinds = np.where(building > FULL // 2, np.uint8(2), vegetation > (FULL - building) // 2)
        self._objects = Segments(self.voxels, self.voxels.alike(kinds))
        for name, values in self._objects.sizes(self._areas):
            self.table[f"object {name}"] = values
