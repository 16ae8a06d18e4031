"""Points binned into columns of 1 m, and the statistics of each column that the U-Nets start from."""

from copy import copy
from functools import cached_property

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.elementwise import elementwise
from urbanlas.core.grid import Bounds
from urbanlas.core.threads import in_parallel, thread_map
from urbanlas.kernels import gridding
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.intrinsics import prefetch
from urbanlas.kernels.jit import inline_kernel, kernel
from urbanlas.kernels.quantise import OFF_LATTICE, centimetres, lengths, shares
from urbanlas.kernels.unet import ZERO, aligned_grid, covered
from urbanlas.kernels.windows import sum_around

NOT_LAST, NOT_FIRST = 4, 8
"""The bits that mark a point's place in its pulse."""

_AHEAD = 48
_LAYER = 300
"""Points within this many millimetres of a column's lowest or highest are at its bottom or top."""
_PLANE_POINTS, _PLANE_REACH = 6, 5
"""A plane goes through the cells around one, in as many rings as hold this many points, up to a limit."""
_TALLY = ("not last", "not first", "at bottom", "at top", "mean", "thickness")
PROFILE = ("points", "span", "mean over bottom", "thickness", *_TALLY[:4])
PLANE = ("residual", "roughness", "slope", "drop", "rise", "spacing")


def return_flags(number: Ints, total: Ints) -> Ints:
    """Return `NOT_LAST` and `NOT_FIRST` from the return numbers. An unnumbered point has neither."""

    def flags(own: Ints, last: Ints) -> Ints:
        return ((own > 0) & (own < last)) * np.uint8(NOT_LAST) | (own > 1) * np.uint8(NOT_FIRST)

    return elementwise(flags, number, total)


class Columns:
    """The points in `mask`, at least one, by cell. Arrays have a value an occupied cell, in reading order."""

    def __init__(self, x: Floats, y: Floats, z: Floats, flags: Ints, mask: Bools) -> None:
        self.points, self.flags = (x, y, z), flags
        self.grid = aligned_grid(Bounds.of(x, y, mask))
        self.order, starts = gridding.sort_by_cell(self.grid, gridding.cell_index(self.grid, x, y, mask))
        counts = np.diff(starts)
        self._number(np.flatnonzero(counts), counts[counts > 0])
        self._ends = np.empty((2, len(self)), np.int32)
        self._tally = np.empty((len(_TALLY), len(self)), np.int32)
        in_parallel(self._measure, len(self), least=5000)
        self._find_ends()

    def _number(self, cells: Ints, counts: Ints) -> None:
        self.cells, self.counts = cells, counts
        self.starts = np.append(0, counts).cumsum(dtype=np.int32)
        """Column `c` holds the points `order[starts[c]:starts[c + 1]]`."""
        self.numbers = np.full(self.grid.shape, -1, np.int32)
        """The column of each cell, or -1."""
        self.numbers.reshape(-1)[cells] = np.arange(len(self), dtype=np.int32)
        self.occupied = self.numbers >= 0
        self.covered = covered(self.occupied)
        self._covered_within: dict[int, Ints] = {}

    def _measure(self, start: int, stop: int) -> None:
        _tally(start, stop, self.order, self.starts, *self.points, self.flags, self._ends, self._tally)

    def _find_ends(self) -> None:
        self.lowest, self.highest = self._ends
        self.lowest_places = self.places(self.lowest)
        self.bottom = centimetres(self.lowest_places[:, 2])
        self.top = centimetres(gridding.look_up(self.points[2], self.highest))

    def without(self, points: Ints, owners: Ints) -> "Columns":
        """Return these columns less some `points`, not all, which lie in the columns `owners`."""
        rest = copy(self)
        vars(rest).pop("_nearest", None)
        places = self._places_in_order(np.unique(owners))
        rest.order = np.delete(self.order, places[np.isin(self.order[places], points)])
        counts = self.counts - np.bincount(owners, minlength=len(self)).astype(np.int32)
        kept = counts > 0
        rest._number(self.cells[kept], counts[kept])
        rest._ends, rest._tally = (table.compress(kept, axis=1) for table in (self._ends, self._tally))
        for column in np.flatnonzero((counts < self.counts)[kept]).tolist():
            rest._measure(column, column + 1)
        rest._find_ends()
        return rest

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def _nearest(self) -> Ints:
        """The column nearest to each covered cell, in reading order."""
        if self.occupied.all():
            return self.numbers.ravel()
        return self.numbers.take(nearest_cell(self.occupied)[0][self.covered])

    def _spread(self, values: Array, elsewhere: float) -> Array:
        """Return a raster in which a covered cell has the nearest column's value."""
        if len(self._nearest) == self.covered.size:
            return values.take(self._nearest).reshape(self.grid.shape)
        raster = np.full(self.grid.shape, elsewhere, values.dtype)
        raster[self.covered] = values.take(self._nearest)
        return raster

    def places(self, chosen: Ints) -> Floats:
        """Return x, y and z of some points, a row a point."""
        places = np.empty((len(chosen), 3))
        in_parallel(
            _gather, len(chosen), chosen.astype(np.int32, copy=False), *self.points, places, least=60_000
        )
        return places

    def members(self, chosen: Ints) -> tuple[Ints, Ints]:
        """Return the points of the `chosen` columns, and the column of each."""
        return self.order[self._places_in_order(chosen)], np.repeat(chosen, self.counts[chosen])

    def _places_in_order(self, chosen: Ints) -> Ints:
        counts = self.counts[chosen]
        return np.repeat(self.starts[chosen + 1] - counts.cumsum(), counts) + np.arange(counts.sum())

    def surface(self, values: Array) -> Floats:
        """Return a raster in which an empty cell has the nearest column's value; NaN far from any."""
        return self._spread(values.astype(np.float32), np.nan)

    def at(self, raster: Array) -> Array:
        """Return a raster's value at each column."""
        return raster.take(self.cells)

    def mean_around(self, values: Ints, reach: int) -> Ints:
        """Return the mean of `surface(values)` within `reach` cells of each column, in a square."""
        total = sum_around(self._spread(values, 0), reach)
        if reach not in self._covered_within:
            self._covered_within[reach] = self.at(sum_around(self.covered, reach))
        return self.at(total) // self._covered_within[reach]

    def channels(self, measures: list[Ints]) -> Ints:
        """Return bytes of each column as the input of a U-Net, after one channel that marks the occupied."""
        rasters = np.empty((len(measures) + 1, *self.grid.shape), np.uint8)
        rasters[0] = shares(self.occupied)
        thread_map(lambda k: np.copyto(rasters[k + 1], self._spread(measures[k], ZERO)), range(len(measures)))
        return rasters

    def profile(self) -> dict[str, Ints]:
        """Return, as bytes, how the points and the returns are spread from bottom to top."""
        tally = dict(zip(_TALLY, self._tally, strict=True))
        return {
            "points": lengths(10 * (self.counts - 1)),
            "span": lengths(self.top - self.bottom),
            "mean over bottom": lengths(tally.pop("mean")),
            "thickness": lengths(tally.pop("thickness")),
            **{name: shares(count, self.counts) for name, count in tally.items()},
        }

    def planes(self, chosen: Ints, prefix: str) -> dict[str, Ints]:
        """Compare each column's `chosen` point with the least-squares plane through those around it."""
        found = np.empty((len(PLANE), len(self)), np.int32)
        in_parallel(_fit_planes, len(self), self.cells, self.numbers, self.places(chosen), found, least=5000)
        return {f"{prefix} {name}": lengths(values) for name, values in zip(PLANE, found, strict=True)}


@kernel
def fit_plane(sums: Floats, damping: float) -> tuple[float, float, float, float]:
    """Return the height at the origin, the rise eastward and northward, and the RMS residual of a plane.

    `sums` are the weighted sums of 1, x, y, z, xx, xy, yy, xz, yz and zz. `damping`, a squared length, levels
    the plane across points that lie in a line.
    """
    x, y, z = sums[1] / sums[0], sums[2] / sums[0], sums[3] / sums[0]
    xx, xy, yy = (
        sums[4] / sums[0] - x * x + damping,
        sums[5] / sums[0] - x * y,
        sums[6] / sums[0] - y * y + damping,
    )
    xz, yz, zz = sums[7] / sums[0] - x * z, sums[8] / sums[0] - y * z, sums[9] / sums[0] - z * z
    east, north = (xz * yy - yz * xy) / (xx * yy - xy * xy), (yz * xx - xz * xy) / (xx * yy - xy * xy)
    left = zz - east * xz - north * yz - damping * (east * east + north * north)
    return z - east * x - north * y, east, north, np.sqrt(max(left, 0.0))


@kernel
def add_to_plane(sums: Floats, weight: float, x: float, y: float, z: float) -> None:
    """Add a point to the sums of `fit_plane`."""
    wx, wy, wz = weight * x, weight * y, weight * z
    sums[0] += weight
    sums[1] += wx
    sums[2] += wy
    sums[3] += wz
    sums[4] += wx * x
    sums[5] += wx * y
    sums[6] += wy * y
    sums[7] += wx * z
    sums[8] += wy * z
    sums[9] += wz * z


@inline_kernel
def fetch_ahead(order: Ints, k: int, x: Floats, y: Floats, z: Floats, flags: Ints) -> int:
    """Start fetching a point that comes soon after `order[k]`, and return its number."""
    point = np.uint32(order[np.uint64(min(k + _AHEAD, len(order) - 1))])
    prefetch(x, point)
    prefetch(y, point)
    prefetch(z, point)
    prefetch(flags, point)
    return int(point)


@kernel
def _gather(start: int, stop: int, chosen: Ints, x: Floats, y: Floats, z: Floats, places: Floats) -> None:
    for k in range(np.uint64(start), np.uint64(stop)):
        i = np.uint32(chosen[k])
        places[k, 0], places[k, 1], places[k, 2] = x[i], y[i], z[i]


@kernel
def _tally(
    start: int,
    stop: int,
    order: Ints,
    starts: Ints,
    x: Floats,
    y: Floats,
    z: Floats,
    flags: Ints,
    ends: Ints,
    tally: Ints,
) -> None:
    sums = np.empty(10)
    for column in range(start, stop):
        members = order[starts[column] : starts[column + 1]]
        low = high = np.uint32(members[0])
        least = most = z[low]
        for member in members:  # Without branches, which random heights would keep mispredicting.
            least, most = min(least, z[np.uint32(member)]), max(most, z[np.uint32(member)])
        span, west, north = np.rint(min(most - least, 500.0) * 1000), np.floor(x[low]), np.ceil(y[low])
        not_last = not_first = at_bottom = at_top = 0
        sx = sy = sz = xx = xy = yy = xz = yz = zz = 0.0
        for k in range(starts[column], starts[column + 1]):
            i = np.uint32(order[np.uint32(k)])
            fetch_ahead(order, k, x, y, z, flags)
            # Ties go by place and flags, so that the order of the points does not matter.
            if z[i] == least and (z[i], x[i], y[i], flags[i]) < (z[low], x[low], y[low], flags[low]):
                low = i
            if z[i] == most and (z[i], x[i], y[i], flags[i]) > (z[high], x[high], y[high], flags[high]):
                high = i
            # Whole millimetres add up alike in any order.
            u, v = np.rint((x[i] - west) * 1000), np.rint((y[i] - north) * 1000)
            up = np.rint(min(z[i] - least, 500.0) * 1000)
            sx, sy, sz, xx, xy, yy = sx + u, sy + v, sz + up, xx + u * u, xy + u * v, yy + v * v
            xz, yz, zz = xz + u * up, yz + v * up, zz + up * up
            not_last += flags[i] & NOT_LAST > 0
            not_first += flags[i] & NOT_FIRST > 0
            at_bottom += up < _LAYER + 5
            at_top += span - up < _LAYER + 5
        count = float(len(members))
        for k, term in enumerate((count, sx, sy, sz, xx, xy, yy, xz, yz, zz)):
            sums[k] = term
        ends[0, column], ends[1, column] = low, high
        for k, tallied in enumerate((not_last, not_first, at_bottom, at_top)):
            tally[k, column] = tallied
        tally[4, column] = sz / count / 10 + OFF_LATTICE
        tally[5, column] = fit_plane(sums, 2000.0)[3] * 0.4 * np.sqrt(count / (count - 3)) if count > 3 else 0


@kernel
def _fit_planes(start: int, stop: int, cells: Ints, numbers: Ints, places: Floats, found: Ints) -> None:
    rows, columns = numbers.shape
    sums = np.empty(10)
    for own in range(start, stop):
        row, column = divmod(cells[own], columns)
        sums[:] = 0
        count, drop, rise, reach = 0, 0.0, 0.0, 0
        while count < _PLANE_POINTS and reach < _PLANE_REACH:
            reach += 1
            for r in range(max(row - reach, 0), min(row + reach + 1, rows)):
                for c in range(column - reach, column + reach + 1, 1 if abs(r - row) == reach else 2 * reach):
                    if 0 <= c < columns and numbers[r, c] >= 0:
                        other = numbers[r, c]
                        dx, dy = places[other, 0] - places[own, 0], places[other, 1] - places[own, 1]
                        dz = min(max(places[other, 2] - places[own, 2], -100.0), 100.0)
                        weight = 1 / (dx * dx + dy * dy + 0.5)
                        add_to_plane(sums, weight, dx, dy, dz)
                        slope = dz * np.sqrt(weight)
                        count, drop, rise = count + 1, max(drop, -slope), max(rise, slope)
        height, east, north, rms = fit_plane(sums, 0.03) if count else (0.0, 0.0, 0.0, 0.0)
        found[0, own], found[1, own] = np.floor(0.45 - 100 * height), 200 * rms + 0.45
        found[2, own] = 100 * np.sqrt(east * east + north * north) + 0.45
        found[3, own], found[4, own] = 100 * drop + 0.45, 100 * rise + 0.45
        found[5, own] = 30 * np.sqrt(count / sums[0]) if count else 300
