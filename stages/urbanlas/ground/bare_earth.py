"""Find the bare earth among points: the steps of `filters.ground`, in their order."""

from collections.abc import Sequence

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.threads import in_parallel, thread_map
from urbanlas.ground import openings
from urbanlas.ground.continuity import even_surfaces, pooled, undermined
from urbanlas.ground.hypotheses import evidence
from urbanlas.ground.low_roofs import low_roofs
from urbanlas.ground.model import LOWEST, OUTPUTS, GroundModel
from urbanlas.ground.segments import PIT_DEPTH, pits
from urbanlas.ground.surface import Z
from urbanlas.ground.surroundings import built, density, surroundings
from urbanlas.ground.terrain_fit import TerrainFit
from urbanlas.kernels.columns import Columns
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.named_trees import sigmoid
from urbanlas.kernels.quantise import ODDS_STEPS, log_odds, metres_of
from urbanlas.kernels.unet import ZERO, UNet, softmax

BUFFER = 64.0
"""The U-Net sees 90 m and a wall counts anywhere, but what is this far off seldom changes a class."""

SPARSE_ODDS, SPARSE, DENSE = 0.7, 1.5, 4.0
"""Added to the log odds of ground up to this many points/m², and fading until that many. Where points are
few, a bank is easily taken for a bush, and a lost ground point costs more."""

_BATCH = 50_000
_LIKELY = 80
"""The percent for a verdict that no model gave."""
_ON_FLOOR = 0.4
"""A point this near the terrain, in metres, does not move it. A pit that is, is a courtyard's floor."""


def ground_probability(columns: Columns, model: GroundModel, blurred: bool = False) -> Array:
    """Return the percent probability that each point is ground; 0 for those in no column.

    In a `blurred` surface, as from image matching, mounds are objects whatever the model says.
    """
    columns, sunken = without_pits(columns)
    table = evidence(columns)
    outputs = network_outputs(columns, table, model.channels, model.network)
    table = with_outputs(columns, table, outputs)
    barred, surfaces = built(columns, table), even_surfaces(columns, table)
    if blurred:
        barred |= columns.at(openings.mounds(columns.surface(columns.bottom) / 100))
    lenience = np.interp(density(columns), (SPARSE, DENSE), (SPARSE_ODDS, 0)).astype(np.float32)

    first = TerrainFit(columns, pooled(surfaces, outputs[0]) * ~barred)
    trees = model.columns.log_odds(table | first.column_features())
    network = (table[OUTPUTS[0]] - np.float32(ZERO)) / ODDS_STEPS
    lowest = pooled(surfaces, sigmoid((trees + network) / 2 + lenience)) * ~barred
    del first, trees, network

    terrain = TerrainFit(columns, lowest)
    roofs = low_roofs(columns, terrain.surface, np.maximum(barred, outputs[LOWEST.index("building")]))
    if roofs.any():
        del terrain
        barred, lowest = barred | roofs, lowest * ~roofs
        terrain = TerrainFit(columns, lowest)
    of_barred = as_percent(outputs[0, barred] / 2)
    del outputs
    percent, doubtful, owners = terrain.settle(table)

    def judge(start: int) -> None:
        points, column = doubtful[start : start + _BATCH], owners[start : start + _BATCH]
        features = terrain.point_features(points, column, table, model.points.features)
        found = sigmoid(model.points.log_odds(features) + lenience[column])
        height, own = metres_of(features["height"]), lowest[column]
        # On an even surface, all within the scatter of the survey goes with the lowest point.
        level = (
            (surfaces[column] > 0) & (height < terrain.scatter(column)) & (features["point not last"] == 0)
        )
        found = np.where(level, np.maximum(found, own), found)
        # One point wrongly taken high above the terrain would lift all around it.
        found = np.where((height > _ON_FLOOR) | barred[column], np.minimum(found, own), found)
        percent[points] = as_percent(found)

    thread_map(judge, range(0, len(doubtful), _BATCH))
    percent[columns.lowest[barred]] = of_barred
    x, y, z = columns.places(sunken).T
    percent[sunken] = np.where(np.abs(z - terrain.surface.tin.at(x, y)) < _ON_FLOOR, _LIKELY, 100 - _LIKELY)
    points, column = columns.members(undermined(columns, table, lowest > 0.5))
    depth = columns.top[column] / 100 - columns.points[Z][points]
    percent[points] = np.where(depth < _ON_FLOOR, _LIKELY, 100 - _LIKELY)
    if percent.max() <= 50:  # Something has to be the ground.
        percent[columns.lowest[terrain.surface.members]] = 51
    return percent


def without_pits(columns: Columns) -> tuple[Columns, Ints]:
    """Return the columns less the points in pits, and those points.

    All around a few false low returns, the ground would seem to stand on walls.
    """
    (points, column), z = columns.members(pits(columns)), columns.points[Z]
    sunken = z[points] < z[columns.lowest[column]] + PIT_DEPTH
    return columns.without(points[sunken], column[sunken]) if sunken.any() else columns, points[sunken]


def network_outputs(
    columns: Columns, table: dict[str, Ints], channels: Sequence[str], network: UNet
) -> Floats:
    """Return the U-Net's `OUTPUTS` as probabilities, a row each. The first is that of ground."""
    logits = network.logits(columns.channels([table[name] for name in channels]), columns.occupied)

    def normalise(start: int, stop: int) -> None:
        for part in np.split(logits[:, start:stop], [len(LOWEST)]):
            part[:] = softmax(part)

    in_parallel(normalise, len(columns), least=20_000)
    return logits


def with_outputs(columns: Columns, table: dict[str, Ints], outputs: Floats) -> dict[str, Ints]:
    """Return `table` with the U-Net's outputs, and the surroundings as it sees them."""
    around = surroundings(columns, table, outputs[0], outputs[LOWEST.index("building")])
    return table | dict(zip(OUTPUTS, thread_map(log_odds, outputs), strict=True)) | around


def as_percent(probability: Floats) -> Ints:
    """Return probabilities in percent, so that those above one half are above 50."""
    return np.maximum(np.rint(100 * probability), 51 * (probability > 0.5)).astype(np.uint8)


def widest_gap(occupied: Bools) -> float:
    """Return the width in cells of the largest empty circle that has occupied cells on opposite sides."""
    between = np.zeros_like(occupied)
    for axis in (0, 1):
        after = np.flip(np.logical_or.accumulate(np.flip(occupied, axis), axis), axis)
        between |= np.logical_or.accumulate(occupied, axis) & after
    return 2 * float(nearest_cell(occupied)[1][between].max())
