"""The places at which water is judged, one to a block of 2 m, and their features."""

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.threads import side_by_side
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import dilate, erode, unite
from urbanlas.kernels.quantise import lengths, log_odds, metres_of, shares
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
_SUSPECT = 0.03
_CALM_ROUGHNESS, _DARK = 25, 140
"""In millimetres, and in hundredths of a logarithm: a quarter as bright as the banks."""
_BANK = 8
"""The lowest bank, in centimetres."""
_MIRROR = 40
"""A mirror has this many hundredths of a logarithm fewer pulses than the land nearby."""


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
        self._rasters = self._stacked(surface, cells.heights.take(nearest))
        rows, columns, levels = _choose(surface, self.distance)
        self.void = levels == rays.EMPTY
        padded = rows[self.void] + rays.PADDING, columns[self.void] + rays.PADDING
        levels[self.void] = rays.void_levels(self._rasters, *padded)
        known = levels != rays.EMPTY
        self.rows, self.columns, self.levels, self.void = (
            v[known] for v in (rows, columns, levels, self.void)
        )
        self.blocks = self.rows // BLOCK * self.shape[1] + self.columns // BLOCK

    def _stacked(self, surface: Ints, nearest: Ints) -> Ints:
        cells, edge = self.cells, rays.PADDING
        self.roughness = _roughness(cells, nearest)
        self.density = sum_around(cells.pulses, 2)
        self.brightness = _logarithm(sum_around(cells.intensity, 2), sum_around(cells.earth, 2))
        top = dilate(np.where(cells.holding(USABLE), cells.top // 100, -(1 << 20)), 5).astype(np.int32) * 100
        rasters = np.zeros((cells.grid.rows + 2 * edge, cells.grid.columns + 2 * edge, 8), np.int32)
        rasters[..., rays.HEIGHT], rasters[..., rays.NEAREST] = rays.EMPTY, np.pad(nearest, edge, "edge")
        inner = rasters[edge:-edge, edge:-edge]
        inner[..., rays.HEIGHT], inner[..., rays.PULSES], inner[..., rays.TOP] = surface, cells.pulses, top
        inner[..., rays.BRIGHTNESS] = _logarithm(cells.intensity, cells.earth)
        inner[..., rays.DENSITY], inner[..., rays.BRIGHTNESS_AROUND] = self.density, self.brightness
        inner[..., rays.ROUGHNESS] = self.roughness
        return rasters

    def __len__(self) -> int:
        return len(self.levels)

    def raster(self, values: Array, elsewhere: float) -> Array:
        """Return a value of each place as a raster of blocks."""
        raster = np.full(self.shape, elsewhere, values.dtype)
        raster.reshape(-1)[self.blocks] = values
        return raster

    def first(self) -> dict[str, Ints]:
        """Return the features of each place by itself.

        Note too which are `mirrors`, that lose pulses or light; which are `calm` or `banked`; and which lie
        in `dark_pools`, dead level and far darker than the banks all round.
        """
        at = self.rows, self.columns
        table: dict[str, Ints] = {}
        centimetres = self.levels // 10
        on_earth = self.raster(np.where(self.void, np.nan, centimetres).astype(np.float32), np.nan)
        for reach in _FLOORS:
            floor = erode(on_earth, reach // BLOCK * 2 + 1).take(self.blocks)
            table[f"over floor {reach}"] = lengths(np.nan_to_num(centimetres - floor))
        flat = self.void | (table["over floor 5"] < lengths(np.array(_STEEPEST)))
        calm = np.clip(10 + 2 * self.roughness[at], _CALMEST, _CALM).astype(np.int32)
        for name, tolerance in zip(_SEAS, (calm, np.full_like(calm, _ROUGH)), strict=True):
            padded = self.rows + rays.PADDING, self.columns + rays.PADDING
            found = lengths(rays.measure(self._rasters, *padded, self.levels, tolerance * flat))
            table |= {
                f"{name} {measure}": values for measure, values in zip(rays.MEASURES, found, strict=True)
            }
        density, brightness = self.density[at], self.brightness[at]
        most, brightest = (
            dilate(sum_around(self.raster(values, 0), 2), 31).take(self.blocks) / 25
            for values in (density, brightness)
        )
        thin = 100 * np.log((density + 1) / (most + 1))
        dim = (self._own(rays.BRIGHTNESS) - brightest) * (brightness > 0)
        # The edge of the survey thins the points too, but leaves no gaps among them.
        at_edge = (_value(table, "rough ends in void") > 30) & (_value(table, "rough gap share") < 15)
        on_land = (
            dilate(sum_around(self.raster(sum_around(self.cells.earth, 2)[at], 0), 2), 31).take(self.blocks)
            / 25
        )
        self.banked = _value(table, "calm median bank") > _BANK
        self.mirrors = ((100 * np.log((density + 1) / (on_land + 1)) < -_MIRROR) & ~at_edge) | (
            np.abs(dim) > 2 * _MIRROR
        )
        self.calm = self.roughness[at] <= _CALM_ROUGHNESS
        self.dark_pools = (
            (_value(table, "calm brightness against banks") < -_DARK)
            & (_value(table, "calm narrowest") > 80)
            & (_value(table, "calm tilt") < 10)
            & (_value(table, "calm ends higher") > 50)
            & (_value(table, "calm ends lower") == 0)
        )
        own = (
            100 * self.void,
            100 * self.distance[at],
            self.cells.ranges[at] // 10,
            self.roughness[at],
            self._slopes(),
            4 * density,
            thin,
            100 * np.log((25 * self.cells.earth[at] + 1) / (most + 1)),
            *((values - brightest) * (values > 0) for values in (brightness, self._own(rays.BRIGHTNESS))),
        )
        return table | {name: lengths(values) for name, values in zip(_OWN, own, strict=True)}

    def _own(self, raster: int, down: int = 0, right: int = 0) -> Ints:
        return self._rasters[self.rows + rays.PADDING + down, self.columns + rays.PADDING + right, raster]

    def _slopes(self) -> Floats:
        """Return the slope over 2 m in thousandths."""
        south, east = (
            self._own(rays.NEAREST, *step) - self._own(rays.NEAREST, *-step) for step in np.eye(2, dtype=int)
        )
        return np.hypot(south, east) / 2

    def second(self, table: dict[str, Ints], probability: Floats) -> tuple[Ints, dict[str, Ints]]:
        """Return the places that the first round's `probability` leaves open, and their features.

        The middle of a lake that returns every pulse looks like any level ground, and is known by its rim.
        """
        percent = np.rint(100 * probability).astype(np.int32)
        grid, levels = self.raster(percent, 0), self.raster(self.levels, rays.EMPTY)
        void = self.raster(self.void, False)
        surfaces = _surfaces(levels, void, self.raster(probability > _SUSPECT / 3, False)).take(self.blocks)
        size, total, sure = (
            np.bincount(surfaces, weights)[surfaces] for weights in (None, percent, percent > 80)
        )
        near = dilate(grid, 5).take(self.blocks) > 50
        chosen = np.flatnonzero((probability > _SUSPECT) | (total > 100 * _SUSPECT * size) | near)
        context = [log_odds(probability[chosen])]
        at = self.rows, self.columns
        returns = (100 * np.log1p(sum_around(self.cells.earth, 1)[at])).astype(np.int32)
        looks = self.levels, returns, self._own(rays.BRIGHTNESS), self.roughness[at]
        compared = np.stack([self.raster(values.astype(np.int32), 0) for values in looks], axis=-1)
        rows, columns = np.divmod(self.blocks[chosen], self.shape[1])
        for reach in _RINGS:
            sums = _around(rows, columns, reach, grid, levels, void, compared)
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


def _value(table: dict[str, Ints], name: str) -> Floats:
    return 100 * metres_of(table[name])


def _roughness(cells: WaterCells, nearest: Ints) -> Ints:
    """Return the mean step in millimetres between cells on the earth, over 5 m, less those of banks."""
    steps = (
        np.abs(np.diff(nearest, axis=0, prepend=nearest[:1])),
        np.abs(np.diff(nearest, prepend=nearest[:, :1])),
    )
    step = np.where(cells.earth > 0, np.minimum((steps[0] + steps[1]) // 2, 150), 0)
    return sum_around(step, 2) // np.maximum(sum_around(cells.earth > 0, 2), 1)


def _logarithm(total: Ints, count: Ints) -> Ints:
    """Return the mean intensity in hundredths of its natural logarithm, so that its unit does not matter."""
    return (100 * np.log1p((total / np.maximum(count, 1)).astype(np.float32))).astype(np.int32)


@kernel
def _choose(surface: Ints, distance: Floats) -> tuple[Ints, Ints, Ints]:
    found, count = np.empty((3, surface.size // BLOCK**2), np.int32), 0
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
                    if abs(surface[r, c] - lowest) < 100:
                        total, alike = total + surface[r, c] - lowest, alike + 1
            found[0, count], found[1, count] = row, column
            found[2, count] = lowest if lowest == rays.EMPTY else lowest + total // alike
            count += 1
    return found[0, :count].copy(), found[1, :count].copy(), found[2, :count].copy()


@kernel
def _alike(levels: Ints, void: Bools, one: tuple[int, int], two: tuple[int, int], tolerance: int) -> bool:
    """Return whether two blocks could be one surface. The water in a void may lie any way under its rim."""
    rise = levels[two] - levels[one]
    return (
        min(levels[one], levels[two]) > rays.EMPTY
        and (rise < tolerance or void[two])
        and (-rise < tolerance or void[one])
    )


@kernel
def _surfaces(levels: Ints, void: Bools, open_to_doubt: Bools) -> Ints:
    """Return a number for each block that is the same where neighbours `open_to_doubt` are level."""
    rows, columns = levels.shape
    parents = np.arange(levels.size, dtype=np.int32)
    for row in range(rows):
        for column in range(columns):
            for r, c in ((row - 1, column), (row, column - 1)):
                linked = min(r, c) >= 0 and open_to_doubt[row, column] and open_to_doubt[r, c]
                if linked and _alike(levels, void, (row, column), (r, c), 60):
                    unite(parents, row * columns + column, r * columns + c)
    for block in range(len(parents)):
        parents[block] = parents[parents[block]]
    return parents


@kernel
def _around(
    rows: Ints, columns: Ints, reach: int, percent: Ints, levels: Ints, void: Bools, looks: Ints
) -> Ints:
    """Return the sums for `_AROUND` over 7 × 7 samples within `reach` blocks."""
    sums = np.zeros((5 + looks.shape[2], len(rows)), np.int32)
    for place in range(len(rows)):
        here = int(rows[place]), int(columns[place])
        for down in range(-3, 4):
            for right in range(-3, 4):
                r = rows[place] + int(np.rint(down * reach / 3))
                c = columns[place] + int(np.rint(right * reach / 3))
                if 0 <= r < levels.shape[0] and 0 <= c < levels.shape[1]:
                    alike = _alike(levels, void, here, (r, c), 50 + 5 * reach)
                    sums[0, place] += percent[r, c] * alike
                    sums[1, place] += alike
                    sums[2, place] += percent[r, c]
                    if percent[r, c] > 70 and void[r, c]:
                        sums[3, place] += 1
                    elif percent[r, c] > 70 and abs(levels[r, c] - levels[here]) < 1000:
                        sums[4, place] += 1
                        for look in range(looks.shape[2]):
                            sums[5 + look, place] += looks[here][look] - looks[r, c, look]
    return sums
