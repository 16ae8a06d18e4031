"""Merging and splitting crowns so that each is centred on its trunk, and finding understory trees."""

from collections.abc import Iterator

import numpy as np

from urbanlas.core.arrays import Floats, Ints
from urbanlas.core.grid import Grid
from urbanlas.kernels.gridding import sort_by_cell
from urbanlas.trees.crowns import Crowns, Pairs
from urbanlas.trees.groups import breadths

_SAPLING_REACH = 3.0
_LEAST_SPACING = 2.0
_GAP = 1.0
_OVERTOPPED = 0.65


def merge_branches(crowns: Crowns, places: Floats, parts: Ints) -> None:
    """Merge a crown that has no trunk into a neighbour whose trunk stands under their joint centre.

    `places` are where trunks enter the canopy, and `parts` the part of a crown over each.
    """

    def cost(crowns: Crowns, pairs: Pairs) -> Floats:
        above = crowns.crown_of[parts]
        trunks = np.bincount(above, minlength=crowns.count)
        trunk = np.zeros((crowns.count, 2))
        trunk[above] = places
        parent = np.where(trunks[pairs.tall] > 0, pairs.tall, pairs.short)
        branch = pairs.tall + pairs.short - parent
        area = crowns.area[parent] + crowns.area[branch]
        shift = (crowns.centre[branch] - crowns.centre[parent]) * (crowns.area[branch] / area)[:, None]
        before = crowns.centre[parent] - trunk[parent]
        after = np.hypot(*(before + shift).T)
        possible = (
            (trunks[parent] == 1)
            & (trunks[branch] == 0)
            & (after < 0.35 * np.sqrt(area / np.pi))
            & (crowns.height[pairs.short] > 0.6 * crowns.height[pairs.tall])
            & (np.hypot(*(crowns.centre[branch] - trunk[parent]).T) < 0.45 * crowns.height[parent])
        )
        return np.where(possible, after - np.hypot(*before.T), 1.0)

    crowns.join(cost)


def split_crown(cells: Floats, trunks: Floats, radius: float) -> tuple[Ints, Ints]:
    """Split a crown among its trunks. Return the trunks that get a part, and each cell's part.

    `cells` and `trunks` are n × 2. Several trunks share the crown only if together they explain its centre
    better than any one does, and each is under the middle of its part: a lamp post under a tree is not.
    """
    centre = cells.mean(0)
    offsets = np.hypot(*(trunks - centre).T)
    order = np.argsort(offsets, kind="stable")
    spaced = [order[0]]
    for trunk in order[1:]:
        if np.hypot(*(trunks[spaced] - trunks[trunk]).T).min() >= _LEAST_SPACING:
            spaced.append(trunk)
    bearing = np.array(spaced)
    while len(bearing) > 1:
        part = np.linalg.norm(cells[:, None] - trunks[bearing], axis=2).argmin(1)
        sizes = np.bincount(part, minlength=len(bearing))
        sums = np.column_stack([np.bincount(part, values, len(bearing)) for values in cells.T])
        misfit = np.hypot(*(sums / np.maximum(sizes, 1)[:, None] - trunks[bearing]).T)
        misfit /= radius * np.sqrt(np.maximum(sizes, 0.1) / len(cells))
        joint = np.hypot(*(sizes @ trunks[bearing] / len(cells) - centre))
        # The middle one of three in a row explains the centre by itself.
        enough = max(offsets.min() - 0.15 * radius, 0.1 * radius * (len(bearing) > 2))
        if misfit.max() < 0.5 and joint < enough:
            return bearing, part
        bearing = np.delete(bearing, misfit.argmax())
    return order[: int(offsets.min() < 0.6 * radius + 0.5)], np.zeros(len(cells), int)


def understory_trees(
    grid: Grid, cells: Ints, x: Floats, y: Floats, heights: Floats, trunk_tops: Floats, overhead: Floats
) -> Iterator[tuple[int, Ints]]:
    """Yield each trunk that has a small crown of its own under a taller canopy, and that crown's points.

    `trunk_tops` has a row of x, y and height for each trunk, and `overhead` the canopy's height around it.
    """
    rows, columns = grid.locate(trunk_tops[:, 0], trunk_tops[:, 1])
    order, starts = sort_by_cell(grid, cells)
    reach = int(_SAPLING_REACH / grid.cell)
    for trunk in np.flatnonzero(trunk_tops[:, 2] < _OVERTOPPED * overhead).tolist():
        middles = (rows[trunk] + np.arange(-reach, reach + 1)) * grid.columns + columns[trunk]
        spans = starts[np.clip(np.add.outer(middles, (-reach, reach + 1)), 0, len(starts) - 1)]
        near = np.concatenate([order[start:stop] for start, stop in spans.tolist()])
        east, north, top = trunk_tops[trunk]
        crown = _small_crown(x[near] - east, y[near] - north, heights[near], top, overhead[trunk])
        if len(crown):
            yield trunk, near[crown]


def _small_crown(x: Floats, y: Floats, heights: Floats, trunk_top: float, overhead: float) -> Ints:
    """Return the points from a trunk's top, which is at x = y = 0, to a gap, if they are a crown."""
    out = np.hypot(x, y)
    column = np.sort(heights[(out < 1.25) & (heights >= trunk_top - 0.01)])
    above = np.diff(column, append=np.inf)
    for last in np.flatnonzero(above >= _GAP):
        top = column[last]
        if top > _OVERTOPPED * overhead:
            break
        near = out < min(0.75 + 0.35 * top, _SAPLING_REACH)
        crown = np.flatnonzero(near & (heights <= top + _GAP / 2) & (heights > trunk_top - _GAP / 2))
        # Any crown can be hollow, but it then goes on upwards around the hollow.
        ends = np.count_nonzero(near & (np.abs(heights - top - _GAP) < _GAP / 2)) < 0.1 * len(crown)
        if ends and len(crown) >= 12:
            breadth = breadths(np.array([len(crown)]), x[crown], y[crown])[0]
            if breadth > max(0.3, np.hypot(x[crown].mean(), y[crown].mean())):
                return crown
        if above[last] > 2.5 * _GAP:
            break
    return np.empty(0, int)
