"""Joining the voids of neighbouring blocks, and telling what may have caused each."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from urbanlas.acceptance.blocks import Block
from urbanlas.core.arrays import Array, Ints
from urbanlas.kernels.graphs import linked_groups

CAUSES = ("unexplained", "small", "water", "shadow", "edge")
UNEXPLAINED, SMALL, ON_WATER, SHADOW, OUTSIDE = range(len(CAUSES))
SUMS = np.dtype(
    [(name, "f8") for name in ("cells", "narrow", "row", "column", "rim", "wet", "bank", "wall", "edge")]
)
"""Sums over a void's cells, and over those on its rim. `narrow` counts its cells that lie near points."""

_LARGEST_SHADOW = 2_500.0
_STEPS = ((-1, 0), (1, 0), (0, -1), (0, 1))


class BlockGaps(NamedTuple):
    """The gaps in one block."""

    labels: Ints
    """Those that are large, or may go on in another gap."""
    sums: Array
    sides: Ints
    """The labels along the north, south, west and east sides."""
    touching: Ints
    """Two rows of labels, of a narrow gap and a wide one that meet."""
    settled: Ints
    """The number and the cells of the other gaps, by cause."""


class JoinedVoids(NamedTuple):
    """A delivery's voids."""

    totals: Ints
    """Their number and their cells, by cause."""
    sums: Array
    causes: Ints
    by_block: dict[Block, tuple[Ints, Ints]]
    """A block's labels, and the cause of each. Other labels are of small voids."""
    land_cells: int
    """The cells that count against density and distribution."""


def causes_of(sums: Array, cell: float, excused_area: float) -> Ints:
    """Return the likely cause of each void, from what lies on its rim."""
    area, rim = sums["cells"] * cell**2, np.maximum(sums["rim"], 1)
    tests = (
        (sums["wet"] >= 0.25 * rim, ON_WATER),
        # A notch opens widely to the outside; a gap between strips only at its ends.
        (sums["edge"] >= 0.2 * rim, OUTSIDE),
        (area <= excused_area, SMALL),
        # Even on a slope, the land rises from no more than half of a dry void's rim.
        (sums["bank"] >= 0.6 * rim, ON_WATER),
        ((sums["wall"] >= 0.3 * rim) & (area <= _LARGEST_SHADOW), SHADOW),
    )
    return np.select([holds for holds, _ in tests], [cause for _, cause in tests], UNEXPLAINED)


def join_gaps(
    gaps: Mapping[Block, BlockGaps], settled: Ints, cell: float, excused_area: float
) -> JoinedVoids:
    """Return the voids. A wide gap that leads out of the blocks is no void, but the survey's outside."""
    # Node 0 is all that lies beyond the blocks.
    starts = dict(zip(gaps, np.cumsum([1, *(len(each.labels) for each in gaps.values())]), strict=False))
    sums = np.concatenate([np.zeros(1, SUMS), *(each.sums for each in gaps.values())])

    def nodes(block: Block, labels: Ints) -> Ints:
        return starts[block] + np.searchsorted(gaps[block].labels, labels)

    links: list[Array] = [np.zeros((2, 0), np.int64)]
    for block, own in gaps.items():
        links.append(nodes(block, own.touching))
        for side, (down, right) in enumerate(_STEPS):
            other, here = (block[0] + down, block[1] + right), own.sides[side]
            if other not in gaps:
                links.append(nodes(block, here[here > 0]) * np.array([[1], [0]]))
            elif other > block:
                there = gaps[other].sides[side ^ 1]
                both = (here > 0) & (there > 0)
                links.append(np.stack([nodes(block, here[both]), nodes(other, there[both])]))
    one, two = np.concatenate(links, axis=1)
    wide = (sums["narrow"][one] == 0) & (sums["narrow"][two] == 0)
    outside = linked_groups(len(sums), one[wide], two[wide]) == 0
    meets = outside[one] != outside[two]
    sums["edge"] = np.bincount(np.where(outside[one], two, one)[meets], minlength=len(sums))
    group = linked_groups(len(sums), one[~meets], two[~meets])

    joined = np.zeros(group.max() + 1, SUMS)
    for name in SUMS.names or ():
        joined[name] = np.bincount(group, sums[name])
    causes = causes_of(joined, cell, excused_area)
    causes[0] = OUTSIDE
    by_block = {block: (own.labels, causes[group[nodes(block, own.labels)]]) for block, own in gaps.items()}
    joined, causes = joined[1:], causes[1:]
    totals = np.array(
        [np.bincount(causes, each, len(CAUSES)) for each in (None, joined["cells"])], np.int64
    ).T
    land = int(joined["narrow"][causes <= SMALL].sum() + settled[SMALL, 1])
    return JoinedVoids(totals + settled, joined, causes, by_block, land)


def cause_map(voids: JoinedVoids, block: Block, labels: Ints) -> Ints:
    """Return the cause of the gap in each of a block's cells; -1 where there is none."""
    table = np.full(int(labels.max()) + 1, SMALL, np.int8)
    table[0] = -1
    kept, causes = voids.by_block[block]
    table[kept] = causes
    return table[labels]
