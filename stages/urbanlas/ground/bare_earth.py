"""Find the bare earth among points: the steps of `filters.ground`, in their order."""

from collections.abc import Sequence

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.threads import thread_map
from urbanlas.ground import openings
from urbanlas.ground.hypotheses import evidence
from urbanlas.ground.model import LOWEST, OUTPUTS, GroundModel
from urbanlas.ground.surroundings import surroundings
from urbanlas.ground.terrain_fit import TerrainFit
from urbanlas.kernels.columns import Columns
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.quantise import log_odds
from urbanlas.kernels.unet import UNet, softmax

BUFFER = 64.0
"""The U-Net sees 90 m and a wall counts anywhere, but what is this far off seldom changes a class."""

_BATCH = 200_000


def ground_probability(columns: Columns, model: GroundModel, blurred: bool = False) -> Array:
    """Return the percent probability that each point is ground; 0 for those in no column.

    In a `blurred` surface, as from image matching, mounds are objects whatever the model says.
    """
    table = evidence(columns)
    outputs = network_outputs(columns, table, model.channels, model.network)
    table = with_outputs(columns, table, outputs)
    second = model.columns.probability(table | TerrainFit(columns, outputs[0]).column_features())
    if blurred:
        second[columns.at(openings.mounds(columns.surface(columns.bottom) / 100))] = 0
    terrain = TerrainFit(columns, second)
    percent, doubtful, owners = terrain.settle(table)

    def judge(start: int) -> None:
        points, column = doubtful[start : start + _BATCH], owners[start : start + _BATCH]
        features = terrain.point_features(points, column, table, model.points.features)
        found = model.points.probability(features)
        percent[points] = as_percent(found * (second[column] > 0) if blurred else found)

    thread_map(judge, range(0, len(doubtful), _BATCH))
    if percent.max() <= 50:  # Something has to be the ground.
        percent[columns.lowest[terrain.surface.members]] = 51
    return percent


def network_outputs(columns: Columns, table: dict[str, Ints], channels: Sequence[str], network: UNet) -> Floats:
    """Return the U-Net's `OUTPUTS` as probabilities, a row each. The first is that of ground."""
    logits = network.logits(columns.channels([table[name] for name in channels]), columns.occupied)
    return np.concatenate([softmax(logits[: len(LOWEST)]), softmax(logits[len(LOWEST) :])])


def with_outputs(columns: Columns, table: dict[str, Ints], outputs: Floats) -> dict[str, Ints]:
    """Return `table` with the U-Net's outputs, and the surroundings as it sees them."""
    around = surroundings(columns, table, outputs[0], outputs[LOWEST.index("building")])
    return table | dict(zip(OUTPUTS, log_odds(outputs), strict=True)) | around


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
