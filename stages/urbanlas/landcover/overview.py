"""The land cover as a U-Net sees it from above: context over some 40 m, for trees that see only a few."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.columns import NOT_LAST, PLANE, PROFILE, Columns
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import erode
from urbanlas.kernels.quantise import centimetres, lengths, log_odds, shares
from urbanlas.kernels.unet import UNet, softmax
from urbanlas.landcover.cloud import ON_GROUND, USABLE, Cloud
from urbanlas.landcover.names import OVERVIEW_CLASSES

SLICES = (0.5, 1.5, 2.5, 5.0, 10.0)
"""The heights above the ground, in metres, at which a column's points are counted off."""
UPPER = SLICES[2]
OUTPUTS = tuple(
    f"{part} is {name}" for part in ("top", "upper part", "lower part") for name in OVERVIEW_CLASSES
)
"""What the U-Net says of a column's highest point, and of its non-ground points over and under `UPPER`."""
CHANNELS = (
    *PROFILE,
    *(f"highest {name}" for name in PLANE),
    *("top over mean 1", "top over mean 4", "terrain over mean 3", "top height", "bottom height"),
    *("lowest object", "highest last return", "ground share"),
    *(f"share under {height:g} m" for height in SLICES),
)
SURE_CANOPY = 0.93
"""Where the U-Net is this sure of vegetation in a column and all beside it, the trees need not be asked."""
CANOPY_CONFIDENCE = 99
"""In percent. Nine columns that agree are right more often than the least sure of them."""


class Overview(NamedTuple):
    """What the U-Net found in a cloud."""

    column: Ints
    """The column of each usable point."""
    outputs: Ints
    """`OUTPUTS` as bytes of log odds, a row each and a value a column."""
    canopy: Bools
    """Which points are surely the crown of a tree."""

    @classmethod
    def of(cls, cloud: Cloud, channels: Sequence[str], network: UNet) -> "Overview":
        """Run a network with these input `channels` on a compact cloud that has usable points."""
        columns = columns_of(cloud)
        table = measures(cloud, columns)
        logits = network.logits(columns.channels([table[name] for name in channels]), columns.occupied)
        top, upper, lower = (softmax(part) for part in np.split(logits, 3))
        # A column with nothing above `UPPER` has no say.
        vegetation = np.where(cloud.heights[columns.highest] >= UPPER, np.minimum(top[0], upper[0]), 1)
        sure = columns.at(erode(columns.surface(vegetation), 3)) > SURE_CANOPY
        column, canopy = np.zeros(len(cloud.x), np.int32), np.zeros(len(cloud.x), bool)
        tables = columns.order, columns.starts, cloud.heights, cloud.flags, sure
        in_parallel(_spread, len(columns), *tables, column, canopy, least=5000)
        return cls(column, log_odds(np.concatenate([top, upper, lower])), canopy)


def columns_of(cloud: Cloud) -> Columns:
    """Return the columns of a cloud's usable points."""
    return Columns(cloud.x, cloud.y, cloud.z, cloud.flags, cloud.flags & USABLE > 0)


def measures(cloud: Cloud, columns: Columns) -> dict[str, Ints]:
    """Return `CHANNELS`, a byte a column."""
    counts, extremes = np.zeros((len(SLICES) + 2, len(columns)), np.int32), np.zeros((2, len(columns)))
    tables = columns.order, columns.starts, cloud.heights, cloud.flags
    in_parallel(_slice, len(columns), *tables, counts, extremes, least=5000)
    top, bottom = (
        centimetres(np.nan_to_num(cloud.heights[ends])) for ends in (columns.highest, columns.lowest)
    )
    terrain = columns.bottom - bottom
    return {
        **columns.profile(),
        **columns.planes(columns.highest, "highest"),
        **{
            f"top over mean {reach}": lengths(columns.top - columns.mean_around(columns.top, reach))
            for reach in (1, 4)
        },
        "terrain over mean 3": lengths(terrain - columns.mean_around(terrain, 3)),
        "top height": lengths(top),
        "bottom height": lengths(bottom),
        "lowest object": lengths(centimetres(extremes[0])),
        "highest last return": lengths(centimetres(extremes[1])),
        **{
            name: shares(count, columns.counts)
            for name, count in zip(CHANNELS[-len(SLICES) - 1 :], counts, strict=False)
        },
    }


@kernel
def _slice(
    start: int,
    stop: int,
    order: Ints,
    starts: Ints,
    heights: Floats,
    flags: Ints,
    counts: Ints,
    extremes: Floats,
) -> None:
    for column in range(start, stop):
        lowest, solid = np.inf, 0.0
        for k in range(starts[column], starts[column + 1]):
            height, flag, part = heights[order[k]], flags[order[k]], 0
            if not flag & ON_GROUND:
                part = 1
                for limit in SLICES:
                    part += height >= limit
                lowest = height if height < lowest else lowest
                solid = height if height > solid and not flag & NOT_LAST else solid
            counts[part, column] += 1
        extremes[0, column], extremes[1, column] = lowest if lowest < np.inf else 0.0, solid


@kernel
def _spread(
    start: int,
    stop: int,
    order: Ints,
    starts: Ints,
    heights: Floats,
    flags: Ints,
    sure: Bools,
    owner: Ints,
    canopy: Bools,
) -> None:
    for column in range(start, stop):
        for k in range(starts[column], starts[column + 1]):
            i = order[k]
            owner[i], canopy[i] = column, sure[column] and heights[i] >= UPPER and not flags[i] & ON_GROUND
