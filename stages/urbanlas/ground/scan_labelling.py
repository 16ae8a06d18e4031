"""Scan labelling (Zarea and Mohammadzadeh, 2019): walks along rows and columns, and a regression."""

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.ground.published import TIE, LowestPoints
from urbanlas.kernels.jit import kernel

LONGEST_STRIDE = 3.0
"""A step across a gap counts as no longer, or the drop from a roof over its shadow would be gentle."""
LEAST_SIGMA = 0.01
"""Heights are no finer than this, so a window of equal heights does not reject the least difference."""


def object_votes(surface: LowestPoints, slope: float, directions: int, window: float | None) -> Ints:
    """Return for each cell how many walks, of 2 along rows or 4 along columns too, call it an object.

    A stretch that begins with a steep step up is an object, unless it goes on for more than `window` metres.
    """
    longest = int(window / surface.grid.cell) if window else max(surface.grid.shape)
    votes = np.zeros(surface.grid.shape, np.uint8)
    for turned in range(directions // 2):
        slopes = _slopes(surface, turned)
        steps = np.ascontiguousarray(np.sign(slopes) * (np.abs(slopes) > slope + TIE), np.int8)
        found = np.zeros(votes.T.shape if turned else votes.shape, np.uint8)
        in_parallel(_walk, len(found), steps, longest, found, least=100)
        votes += found.T if turned else found
    return votes


def regrown(surface: LowestPoints, ground: Bools, barred: Bools, slope: float, distance: float) -> Bools:
    """Return `ground` spread for `distance` metres over steps no steeper than `slope`, unless `barred`."""
    ground = ground.copy()
    lines = [
        (cells, (np.abs(_slopes(surface, turned)) <= slope + TIE) & ~closed[:, 1:] & ~closed[:, :-1])
        for turned, (cells, closed) in enumerate([(ground, barred), (ground.T, barred.T)])
    ]
    for _ in range(min(round(distance / surface.grid.cell), sum(ground.shape))):
        for cells, gentle in lines:
            joined = gentle & (cells[:, 1:] | cells[:, :-1])
            cells[:, 1:] |= joined
            cells[:, :-1] |= joined
    return ground


def _slopes(surface: LowestPoints, turned: int) -> Floats:
    """Return the slope from each cell's point to the next one's in its row or, if `turned`, its column."""
    x, y, z = (values.T if turned else values for values in (surface.x, surface.y, surface.z))
    cell = surface.grid.cell
    return np.diff(z) / np.clip(np.hypot(np.diff(x), np.diff(y)), cell, max(cell, LONGEST_STRIDE))


def off_the_line(heights: Floats, ground: Bools, size: int, sigmas: float) -> Bools:
    """Return the ground cells that lie off the line of height against distance of some window around."""
    offsets = np.arange(size) - size // 2
    outliers = np.zeros(ground.shape, bool)
    distances = np.hypot(offsets[:, None], offsets)
    in_parallel(_regress, len(ground), heights, ground, distances, sigmas, outliers, least=20)
    return outliers


@kernel
def _walk(start: int, stop: int, steps: Ints, longest: int, votes: Ints) -> None:
    """Both walks along each line, stretch by stretch: one that is entered upwards gets that walk's vote."""
    cells = votes.shape[1]
    for line in range(start, stop):
        first, entered = 0, 0
        for last in range(cells):
            if last < cells - 1 and steps[line, last] == 0:
                continue
            left = steps[line, last] if last < cells - 1 else 0
            if last - first < longest:
                for i in range(first, last + 1):
                    votes[line, i] = int(entered > 0) + int(left < 0)
            first, entered = last + 1, left


@kernel
def _regress(
    start: int, stop: int, heights: Floats, ground: Bools, distances: Floats, sigmas: float, outliers: Bools
) -> None:
    rows, columns = ground.shape
    half = len(distances) // 2
    for row in range(start, stop):
        for column in range(columns):
            if not ground[row, column]:
                continue
            top, bottom = max(row - half, 0), min(row + half + 1, rows)
            left, right = max(column - half, 0), min(column + half + 1, columns)
            count = d = z = dd = dz = zz = 0.0
            for r in range(top, bottom):
                for c in range(left, right):
                    if ground[r, c]:
                        away = distances[r - row + half, c - column + half]
                        up = heights[r, c] - heights[row, column]
                        count, d, z = count + 1, d + away, z + up
                        dd, dz, zz = dd + away * away, dz + away * up, zz + up * up
            if count < 3:
                continue
            rise = (count * dz - d * z) / (count * dd - d * d)
            base = (z - rise * d) / count
            limit = sigmas * np.sqrt(max((zz - base * z - rise * dz) / (count - 2), LEAST_SIGMA**2))
            for r in range(top, bottom):
                for c in range(left, right):
                    line = heights[row, column] + base + rise * distances[r - row + half, c - column + half]
                    if ground[r, c] and abs(heights[r, c] - line) > limit:
                        outliers[r, c] = True
