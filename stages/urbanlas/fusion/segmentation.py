"""Multiresolution segmentation (Baatz and Schäpe, 2000).

Every round merges all the pairs of neighbours that are each other's best fit. A round reads only the
round before it, so there is no order of visits, and a tile finds the segments that the whole scene finds.
"""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.grid import Grid
from urbanlas.core.threads import in_parallel
from urbanlas.fusion.cell_labels import cell_hashes, cell_ids
from urbanlas.kernels.graphs import roots
from urbanlas.kernels.jit import kernel

Scale = Annotated[float, Field(gt=0, le=1e6)]

GREYS_PER_METRE = 100
"""What a metre of height counts for, beside image bands that run to 255."""

# A region is one row of a table: these columns, then a mean and a sum of squared deviations for each layer.
_CELLS, _PERIMETER, _TOP, _BOTTOM, _LEFT, _RIGHT, _HETEROGENEITY, _LAYERS = range(8)


def segment(
    layers: Sequence[Floats], valid: Bools, grid: Grid, scale: float, shape: float, compactness: float
) -> Ints:
    """Return each cell's segment, numbered by the position of its first cell; 0 where it is not `valid`.

    The layers come multiplied by their weights. Neighbours merge while the merged region's heterogeneity,
    less that of its parts, stays under `scale` squared.
    """
    cells = np.flatnonzero(valid)
    weights = np.array([1 - shape, shape * compactness, shape * (1 - compactness)])
    regions = np.zeros((len(cells), _LAYERS + 2 * len(layers)), np.float32)
    regions[:, :_LAYERS] = (1, 4, 0, 0, 0, 0, 4 * weights[1] + weights[2])
    regions[:, _TOP] = regions[:, _BOTTOM] = cells // grid.columns
    regions[:, _LEFT] = regions[:, _RIGHT] = cells % grid.columns
    for index, layer in enumerate(layers):
        regions[:, _LAYERS + 2 * index] = layer.ravel()[cells]

    borders = _borders(valid)
    costs = np.full(len(borders), np.nan, np.float32)
    draws = (cell_hashes(grid, cells) >> np.uint64(33)).astype(np.int32)
    parent = np.arange(len(cells), dtype=np.int32)
    best, merged = np.full(len(cells), -1, np.int32), np.zeros(len(cells), np.bool_)
    slots = np.empty(1 << int(2 * len(borders)).bit_length(), np.int32)
    while True:
        in_parallel(_merge_costs, len(borders), regions, borders, weights, costs, least=50_000)
        _choose(borders, costs, draws, scale**2, best)
        if not _merge(regions, borders, weights, best, parent, merged):
            break
        left = _redraw(borders, costs, parent, merged, best, slots[: 1 << int(2 * len(borders)).bit_length()])
        merged[:] = False
        borders, costs = borders[:left], costs[:left]

    labels = np.zeros(grid.shape, np.int32)
    labels.ravel()[cells] = cell_ids(grid, cells)[roots(parent)]
    return labels


def _borders(valid: Bools) -> Ints:
    """Return a row (lower region, higher region, shared length) for each two valid cells side by side."""
    number = (np.cumsum(valid, dtype=np.int32) - 1).reshape(valid.shape)
    across, down = valid[:, :-1] & valid[:, 1:], valid[:-1] & valid[1:]
    borders = np.ones((across.sum() + down.sum(), 3), np.int32)
    borders[:, 0] = np.concatenate([number[:, :-1][across], number[:-1][down]])
    borders[:, 1] = np.concatenate([number[:, 1:][across], number[1:][down]])
    return borders


@kernel
def _joint_heterogeneity(regions: Floats, a: int, b: int, shared: int, weights: Floats) -> float:
    cells = regions[a, _CELLS] + regions[b, _CELLS]
    balance = regions[a, _CELLS] * regions[b, _CELLS] / cells
    colour = 0.0
    for column in range(_LAYERS, regions.shape[1], 2):
        gap = regions[a, column] - regions[b, column]
        colour += math.sqrt(cells * (regions[a, column + 1] + regions[b, column + 1] + balance * gap * gap))
    perimeter = regions[a, _PERIMETER] + regions[b, _PERIMETER] - 2 * shared
    height = max(regions[a, _BOTTOM], regions[b, _BOTTOM]) - min(regions[a, _TOP], regions[b, _TOP]) + 1
    width = max(regions[a, _RIGHT], regions[b, _RIGHT]) - min(regions[a, _LEFT], regions[b, _LEFT]) + 1
    compact, smooth = perimeter * math.sqrt(cells), cells * perimeter / (2 * (height + width))
    return weights[0] * colour + weights[1] * compact + weights[2] * smooth


@kernel
def _merge_costs(
    start: int, stop: int, regions: Floats, borders: Ints, weights: Floats, costs: Floats
) -> None:
    """Work out the cost of merging across each border whose cost is NaN."""
    for i in range(start, stop):
        if math.isnan(costs[i]):
            a, b = borders[i, 0], borders[i, 1]
            joint = _joint_heterogeneity(regions, a, b, borders[i, 2], weights)
            costs[i] = joint - (regions[a, _HETEROGENEITY] + regions[b, _HETEROGENEITY])


@kernel
def _choose(borders: Ints, costs: Floats, draws: Ints, limit: float, best: Ints) -> None:
    """Note each region's cheapest border under the limit. Hashes break ties, so flat areas merge evenly."""
    for i in range(len(borders)):
        if costs[i] < limit:
            for side in range(2):
                region = borders[i, side]
                rival = best[region]
                if rival < 0 or costs[i] < costs[rival]:
                    best[region] = i
                elif costs[i] == costs[rival]:
                    draw = draws[borders[i, 0]] ^ draws[borders[i, 1]]
                    if draw < draws[borders[rival, 0]] ^ draws[borders[rival, 1]]:
                        best[region] = i


@kernel
def _merge(regions: Floats, borders: Ints, weights: Floats, best: Ints, parent: Ints, merged: Bools) -> int:
    """Merge across each border that is the best of both its regions. Return how many there were."""
    count = 0
    for i in range(len(borders)):
        a, b = borders[i, 0], borders[i, 1]
        if best[a] != i or best[b] != i:
            continue
        regions[a, _HETEROGENEITY] = _joint_heterogeneity(regions, a, b, borders[i, 2], weights)
        share = regions[b, _CELLS] / (regions[a, _CELLS] + regions[b, _CELLS])
        for column in range(_LAYERS, regions.shape[1], 2):
            gap = regions[b, column] - regions[a, column]
            regions[a, column] += share * gap
            regions[a, column + 1] += regions[b, column + 1] + regions[a, _CELLS] * share * gap * gap
        regions[a, _CELLS] += regions[b, _CELLS]
        regions[a, _PERIMETER] += regions[b, _PERIMETER] - 2 * borders[i, 2]
        for column in (_TOP, _LEFT):
            regions[a, column] = min(regions[a, column], regions[b, column])
            regions[a, column + 1] = max(regions[a, column + 1], regions[b, column + 1])
        parent[b] = a
        merged[a] = True
        count += 1
    return count


@kernel
def _redraw(borders: Ints, costs: Floats, parent: Ints, merged: Bools, best: Ints, slots: Array) -> int:
    """Move the borders between the merged regions to the front, each once. Return how many are left.

    `slots` is a hash table, a power of two long, that finds a border which has already been met.
    """
    slots[:] = -1
    mask = len(slots) - 1
    left = 0
    for i in range(len(borders)):
        a, b = parent[borders[i, 0]], parent[borders[i, 1]]
        a, b = min(a, b), max(a, b)
        shared, cost = borders[i, 2], costs[i]
        best[a] = best[b] = -1
        if a == b:
            continue
        if merged[a] or merged[b]:
            cost = np.nan
            slot = (4 * a + ((b * 2654435761 >> 16) & 63)) & mask  # near its neighbours', for the cache
            while slots[slot] >= 0 and (borders[slots[slot], 0] != a or borders[slots[slot], 1] != b):
                slot = (slot + 1) & mask
            if slots[slot] >= 0:
                borders[slots[slot], 2] += shared
                continue
            slots[slot] = left
        borders[left, 0], borders[left, 1], borders[left, 2] = a, b, shared
        costs[left] = cost
        left += 1
    return left
