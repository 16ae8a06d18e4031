"""The places at which water is judged, one to a block of 2 m, and their features."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.threads import side_by_side, thread_map
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.graphs import linked_groups
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import dilate, erode
from urbanlas.kernels.quantise import lengths, log_odds, metres_of, shares
from urbanlas.kernels.unet import ZERO
from urbanlas.kernels.windows import sum_around
from urbanlas.water import rays
from urbanlas.water.cells import BLOCK, USABLE, WaterCells

NEAR = 20
"""A void is judged up to this many metres from a point. Further out it is what its rim is."""
_SEAS = ("calm", "rough")
_CALMEST, _CALM, _ROUGH = 22, 120, 350
"""Tolerances in millimetres. That of calm water follows the scatter at the place, between the first two."""
_OWN = (
    *("void", "from points", "range", "roughness", "slope", "density", "density against most"),
    *("returns against most", "brightness against most", "cell brightness against most"),
)
_FLOORS = (5, 15, 40)
_RINGS = (2, 6, 18)
_LOOKS = ("level", "returns", "brightness", "roughness")
_AROUND = (
    "level water",
    "level",
    "water",
    "wet void",
    "wet earth",
    *(f"{name} against water" for name in _LOOKS),
)
_CONTEXT = (
    "first round",
    *(f"{name} within {reach}" for reach in _RINGS for name in _AROUND),
    *("surface size", "surface water", "surface sure"),
)
FEATURES = (
    *(f"{name} {measure}" for name in _SEAS for measure in rays.MEASURES),
    *(*_OWN, *(f"over floor {reach}" for reach in _FLOORS), *_CONTEXT),
)
_STEEPEST = 50
"""No rays are cast from earth that is this many centimetres over the lowest within 5 m."""
SUSPECT = 0.03
"""A place is judged again if the first round gives it this probability, or its surface this mean."""
_CALM_ROUGHNESS, _DARK = 25, 140
"""In millimetres, and in hundredths of a logarithm: a quarter as bright as the banks."""
_BANK = 8
"""The lowest bank, in centimetres."""
_MIRROR = 40
"""A mirror has this many hundredths of a logarithm fewer pulses than the land nearby."""
_BATCH = 2048


class Places:
    """In each block, its lowest cell on the earth, or if it is void and near points, its first cell.

    Arrays have a value for each place. `levels` are in millimetres.
    """

    def __init__(self, cells: WaterCells) -> None:
        self.cells, earth = cells, cells.earth > 0
        self.shape = cells.grid.rows // BLOCK, cells.grid.columns // BLOCK
        (nearest, _), (_, self.distance) = side_by_side(
            lambda: nearest_cell(earth), lambda: nearest_cell(cells.holding(USABLE))
        )
        surface = np.where(cells.holding(USABLE), rays.COVERED, rays.EMPTY).astype(np.int32)
        np.copyto(surface, cells.heights, where=earth)
        self._rasters = self._for_rays(surface, cells.heights.take(nearest))
        found = np.empty((3, surface.size // BLOCK**2), np.int32)
        rows, columns, levels = found[:, : _choose(surface, self.distance, found)]
        self.void = levels == rays.EMPTY
        levels[self.void] = rays.void_levels(self._rasters, self._rasters.cells(rows, columns)[self.void])
        known = levels != rays.EMPTY
        self.rows, self.columns, self.levels, self.void = (
            v[known] for v in (rows, columns, levels, self.void)
        )
        self.blocks = self.rows // BLOCK * self.shape[1] + self.columns // BLOCK
        self._cells = self._rasters.cells(self.rows, self.columns)
        self._brightness = _logarithm(self.at(cells.intensity), self.at(cells.earth))
        self.judged = np.zeros(len(self), bool)
        """The places whose rays have been cast."""
        self._ray_table = np.full((len(_SEAS), len(rays.MEASURES), len(self)), ZERO, np.uint8)

    def _for_rays(self, surface: Ints, nearest: Ints) -> rays.Rasters:
        cells, edge = self.cells, rays.PADDING
        self.roughness, self.density, self.brightness, top, own_brightness = side_by_side(
            lambda: _roughness(cells, nearest),
            lambda: sum_around(cells.pulses, 2).astype(np.int32),
            lambda: _logarithm(sum_around(cells.intensity, 2), sum_around(cells.earth, 2)),
            lambda: (
                dilate(np.where(cells.holding(USABLE), cells.top // 100, -(1 << 20)), 5).astype(np.int32)
                * 100
            ),
            lambda: _logarithm(cells.intensity, cells.earth),
        )
        return rays.Rasters(
            np.pad(surface, edge, constant_values=rays.EMPTY),
            np.pad(rays.packed(cells.pulses, own_brightness, self.roughness), edge),
            np.pad(nearest, edge, "edge"),
            *(np.pad(values, edge) for values in (top, self.density, self.brightness)),
        )

    def __len__(self) -> int:
        return len(self.levels)

    def raster(self, values: Array, elsewhere: float) -> Array:
        """Return a value of each place as a raster of blocks."""
        raster = np.full(self.shape, elsewhere, values.dtype)
        raster.reshape(-1)[self.blocks] = values
        return raster

    def at(self, raster: Array) -> Array:
        """Return the value at each place of a raster of cells."""
        return raster.take(self.rows * raster.shape[1] + self.columns)

    def first(self, chosen: Bools | None = None) -> dict[str, Ints]:
        """Return the features of each place by itself. Rays are cast for those `chosen`, or for all."""
        table = dict(self._without_rays)
        new = ~self.judged if chosen is None else chosen & ~self.judged
        self.judged |= new
        flat = np.flatnonzero(new & (self.void | (table["over floor 5"] < lengths(np.array(_STEEPEST)))))
        calm = np.clip(10 + 2 * self.at(self.roughness)[flat], _CALMEST, _CALM).astype(np.int32)
        for name, found, tolerance in zip(
            _SEAS, self._ray_table, (calm, np.full_like(calm, _ROUGH)), strict=True
        ):
            found[:, flat] = rays.measure(self._rasters, self._cells[flat], self.levels[flat], tolerance)
            table |= {f"{name} {measure}": row for measure, row in zip(rays.MEASURES, found, strict=True)}
        return table

    @cached_property
    def _without_rays(self) -> dict[str, Ints]:
        table: dict[str, Ints] = {}
        centimetres = self.levels // 10
        on_earth = self.raster(np.where(self.void, np.nan, centimetres).astype(np.float32), np.nan)
        for reach in _FLOORS:
            floor = erode(on_earth, reach // BLOCK * 2 + 1).take(self.blocks)
            table[f"over floor {reach}"] = lengths(np.nan_to_num(centimetres - floor))
        density, most = self.at(self.density), self._most(self.density)
        nearest = self._rasters.nearest
        south, east = (
            nearest.take(self._cells + step) - nearest.take(self._cells - step)
            for step in (nearest.shape[1], 1)
        )
        own = (
            100 * self.void,
            100 * self.at(self.distance),
            self.at(self.cells.ranges) // 10,
            self.at(self.roughness),
            np.hypot(south, east) / 2,
            4 * density,
            100 * np.log((density + 1) / (most + 1)),
            100 * np.log((25 * self.at(self.cells.earth) + 1) / (most + 1)),
            *(
                (values - self._brightest) * (values > 0)
                for values in (self.at(self.brightness), self._brightness)
            ),
        )
        return table | {name: lengths(values) for name, values in zip(_OWN, own, strict=True)}

    def _most(self, raster: Ints) -> Floats:
        """Return a raster's greatest mean over 10 m within 30 m of each place."""
        return dilate(sum_around(self.raster(self.at(raster), 0), 2), 31).take(self.blocks) / 25

    @cached_property
    def _brightest(self) -> Floats:
        return self._most(self.brightness)

    def _measure(self, sea: str, name: str) -> Floats:
        return 100 * metres_of(self._ray_table[_SEAS.index(sea), rays.MEASURES.index(name)])

    def calm(self) -> Bools:
        """Return the places that are as smooth as still water."""
        return self.at(self.roughness) <= _CALM_ROUGHNESS

    def banked(self) -> Bools:
        """Return the `judged` places that have banks."""
        return self._measure("calm", "median bank") > _BANK

    def mirrors(self) -> Bools:
        """Return the places that lose pulses or light. It holds for those that are `judged`."""
        dim = (self._brightness - self._brightest) * (self.at(self.brightness) > 0)
        # The edge of the survey thins the points too, but leaves no gaps among them.
        at_edge = (self._measure("rough", "ends in void") > 30) & (self._measure("rough", "gap share") < 15)
        thin = 100 * np.log((self.at(self.density) + 1) / (self._most(sum_around(self.cells.earth, 2)) + 1))
        return np.asarray(((thin < -_MIRROR) & ~at_edge) | (np.abs(dim) > 2 * _MIRROR))

    def dark_pools(self) -> Bools:
        """Return the `judged` places that are dead level, and far darker than the banks all round."""
        return (
            (self._measure("calm", "brightness against banks") < -_DARK)
            & (self._measure("calm", "narrowest") > 80)
            & (self._measure("calm", "tilt") < 10)
            & (self._measure("calm", "ends higher") > 50)
            & (self._measure("calm", "ends lower") == 0)
        )

    def second(self, table: dict[str, Ints], probability: Floats) -> tuple[Ints, dict[str, Ints]]:
        """Return the places that the first round's `probability` leaves open, and their features.

        The middle of a lake that returns every pulse looks like any level ground, and is known by its rim.
        """
        percent = np.rint(100 * probability).astype(np.int32)
        grid, levels = self.raster(percent, 0), self.raster(self.levels, rays.EMPTY)
        void = self.raster(self.void, False)
        surfaces = _surfaces(levels, void, self.raster(probability > SUSPECT / 3, False)).take(self.blocks)
        size, total, sure = (
            np.bincount(surfaces, weights)[surfaces] for weights in (None, percent, percent > 80)
        )
        near = dilate(grid, 5).take(self.blocks) > 50
        chosen = np.flatnonzero(
            ((probability > SUSPECT) | (total > 100 * SUSPECT * size) | near) & self.judged
        )
        context = [log_odds(probability[chosen])]
        returns = (100 * np.log1p(self.at(sum_around(self.cells.earth, 1)))).astype(np.int32)
        looks = returns, self._brightness, self.at(self.roughness)
        compared = [levels, *(self.raster(values, 0) for values in looks)]
        for reach in _RINGS:
            sums = _around(self.blocks[chosen], reach, grid, void, compared)
            context += [shares(sums[0], 100 * sums[1]), shares(sums[1], 49), shares(sums[2], 4900)]
            context += [shares(sums[3], 49), shares(sums[4], 49)]
            context += [lengths(total // np.maximum(sums[4], 1)) * (sums[4] > 0) for total in sums[5:]]
        context += [
            lengths(np.minimum(size[chosen], 1500)),
            shares(total[chosen], 100 * size[chosen]),
            shares(sure[chosen], size[chosen]),
        ]
        kept = {name: values[chosen] for name, values in table.items()}
        return chosen, kept | dict(zip(_CONTEXT, context, strict=True))


def _roughness(cells: WaterCells, nearest: Ints) -> Ints:
    """Return the mean step in millimetres between cells on the earth, over 5 m, less those of banks."""
    steps = (
        np.abs(np.diff(nearest, axis=0, prepend=nearest[:1])),
        np.abs(np.diff(nearest, prepend=nearest[:, :1])),
    )
    step = np.where(cells.earth > 0, np.minimum((steps[0] + steps[1]) // 2, 150), 0)
    return (sum_around(step, 2) / np.maximum(sum_around(cells.earth > 0, 2), 1)).astype(np.int32)


def _logarithm(total: Ints, count: Ints) -> Ints:
    """Return the mean intensity in hundredths of its natural logarithm, so that its unit does not matter."""
    return (100 * np.log1p((total / np.maximum(count, 1)).astype(np.float32))).astype(np.int32)


@kernel
def _choose(surface: Ints, distance: Floats, found: Ints) -> int:
    """List the row, column and level of each place. Return their number."""
    count = 0
    for top in range(0, surface.shape[0], BLOCK):
        for left in range(0, surface.shape[1], BLOCK):
            row, column, lowest = top, left, rays.EMPTY
            for r in range(top, top + BLOCK):
                for c in range(left, left + BLOCK):
                    height = surface[r, c]
                    if height > rays.COVERED and (lowest <= rays.COVERED or height < lowest):
                        row, column, lowest = r, c, height
                    elif lowest == rays.EMPTY:
                        lowest = height
            if lowest == rays.COVERED or distance[row, column] > NEAR:
                continue
            total = alike = 0
            for r in range(max(row - 2, 0), min(row + 3, surface.shape[0])):
                for c in range(max(column - 2, 0), min(column + 3, surface.shape[1])):
                    rise = surface[r, c] - lowest
                    total, alike = total + rise * (abs(rise) < 100), alike + (abs(rise) < 100)
            found[0, count], found[1, count] = row, column
            found[2, count] = lowest if lowest == rays.EMPTY else lowest + total // alike
            count += 1
    return count


def _alike(one: Ints, one_void: Bools, other: Ints, other_void: Bools, tolerance: int) -> Bools:
    """Return where two levels could be one surface. The water in a void may lie any way under its rim."""
    rise = other - one
    return (other > rays.EMPTY) & ((rise < tolerance) | other_void) & ((rise > -tolerance) | one_void)


def _surfaces(levels: Ints, void: Bools, open_to_doubt: Bools) -> Ints:
    """Return a number for each block that is the same where neighbours `open_to_doubt` are level."""
    blocks, links = np.arange(levels.size).reshape(levels.shape), []
    for one, other in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
        linked = open_to_doubt[one] & open_to_doubt[other]
        linked &= _alike(levels[one], void[one], levels[other], void[other], 60)
        links.append([blocks[one][linked], blocks[other][linked]])
    return linked_groups(levels.size, *np.concatenate(links, axis=1))


def _around(blocks: Ints, reach: int, percent: Ints, void: Bools, looks: Sequence[Ints]) -> Ints:
    """Return the sums for `_AROUND` over 7 × 7 samples within `reach` blocks. `looks[0]` is the level."""
    rows, columns = np.divmod(blocks, percent.shape[1])
    width, near = percent.shape[1] + 2 * reach, np.rint(np.arange(-3, 4) * reach / 3).astype(int)
    blocks, steps = (rows + reach) * width + columns + reach, (near[:, None] * width + near).reshape(-1, 1)
    levels = np.pad(looks[0], reach, constant_values=rays.EMPTY)
    percent, void, *looks = (np.pad(raster, reach) for raster in (percent.astype(np.uint8), void, *looks))

    def sums(start: int) -> Ints:
        here = blocks[start : start + _BATCH]
        there = here + steps
        level, other, chance, in_void = (
            levels.take(here),
            levels.take(there),
            percent.take(there),
            void.take(there),
        )
        alike = _alike(level, void.take(here), other, in_void, 50 + 5 * reach)
        wet = (chance > 70) & ~in_void & (np.abs(other - level) < 1000)
        terms = chance * alike, alike, chance, (chance > 70) & in_void, wet
        sample, place = np.divmod(np.flatnonzero(wet), len(here))
        against = (look.take(here[place]) - look.take(there[sample, place]) for look in looks)
        return np.array(
            [
                *(term.sum(axis=0, dtype=np.int16) for term in terms),
                *(np.bincount(place, each, len(here)) for each in against),
            ],
            np.int32,
        )

    return np.concatenate(thread_map(sums, range(0, max(len(blocks), 1), _BATCH)), axis=1)
