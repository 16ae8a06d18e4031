"""Scan labelling (Zarea and Mohammadzadeh, 2019): slope tests along scan lines, and a local regression."""

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.ground.published import TIE, LowestPoints
from urbanlas.kernels.jit import kernel

LONGEST_STRIDE = 3.0
"""Cap in metres on a slope's run, or the drop from a roof across its occlusion would seem gentle."""
LEAST_SIGMA = 0.01
"""Floor in metres on the standard deviation, so that a flat window does not reject tiny residuals."""


def object_votes(surface: LowestPoints, slope: float, directions: int, window: float | None) -> Ints:
    """Count, for each cell, the scan directions that label it an object (non-ground).

    `directions` is 2 for rows, both ways, or 4 for columns too. A line is split into segments at steps
    steeper than `slope` (rise over run). A segment that is entered by a step up is an object, unless it is
    longer than `window` metres.
    """
    longest = int(window / surface.grid.cell) if window else max(surface.grid.shape)
    votes = np.zeros(surface.grid.shape, np.uint8)
    for transposed in range(directions // 2):
        slopes = _slopes(surface, transposed)
        steps = np.ascontiguousarray(np.sign(slopes) * (np.abs(slopes) > slope + TIE), np.int8)
        found = np.zeros(votes.T.shape if transposed else votes.shape, np.uint8)
        in_parallel(_scan_lines, len(found), steps, longest, found, least=100)
        votes += found.T if transposed else found
    return votes


def regrown(surface: LowestPoints, ground: Bools, barred: Bools, slope: float, distance: float) -> Bools:
    """Return the mask `ground` after region growing along rows and columns for `distance` metres.

    It crosses steps no steeper than `slope` (rise over run), and never enters a `barred` cell.
    """
    ground = ground.copy()
    lines = [
        (cells, (np.abs(_slopes(surface, transposed)) <= slope + TIE) & ~closed[:, 1:] & ~closed[:, :-1])
        for transposed, (cells, closed) in enumerate([(ground, barred), (ground.T, barred.T)])
    ]
    for _ in range(min(round(distance / surface.grid.cell), sum(ground.shape))):
        for cells, gentle in lines:
            joined = gentle & (cells[:, 1:] | cells[:, :-1])
            cells[:, 1:] |= joined
            cells[:, :-1] |= joined
    return ground


def _slopes(surface: LowestPoints, transposed: int) -> Floats:
    """Return the signed slope between the points of adjacent cells, along rows or, transposed, columns."""
    x, y, z = (values.T if transposed else values for values in (surface.x, surface.y, surface.z))
    cell = surface.grid.cell
    return np.diff(z) / np.clip(np.hypot(np.diff(x), np.diff(y)), cell, max(cell, LONGEST_STRIDE))


def off_the_line(heights: Floats, ground: Bools, size: int, sigmas: float) -> Bools:
    """Return a mask of the ground cells that are outliers of a moving-window linear regression.

    Around each ground cell, height is fitted by least squares against distance from that cell, over the
    ground in `size` by `size` cells. A residual above `sigmas` standard deviations in any window is an
    outlier.
    """
    offsets = np.arange(size) - size // 2
    outliers = np.zeros(ground.shape, bool)
    distances = np.hypot(offsets[:, None], offsets)
    in_parallel(_regress, len(ground), heights, ground, distances, sigmas, outliers, least=20)
    return outliers


@kernel
def _scan_lines(start: int, stop: int, steps: Ints, longest: int, votes: Ints) -> None:
    """Scan each line both ways. `steps` is 1 for a steep rise, -1 for a steep drop and otherwise 0."""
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
                        radius = distances[r - row + half, c - column + half]
                        height = heights[r, c] - heights[row, column]
                        count, d, z = count + 1, d + radius, z + height
                        dd, dz, zz = dd + radius * radius, dz + radius * height, zz + height * height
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
