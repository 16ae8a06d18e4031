"""What lies around a column. A rough mass on walls is a cathedral in a town, and a crag in the wild."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.threads import side_by_side
from urbanlas.kernels.columns import Columns
from urbanlas.kernels.morphology import components
from urbanlas.kernels.quantise import lengths, log_odds, metres_of
from urbanlas.kernels.unet import ZERO
from urbanlas.kernels.windows import sum_around

NEAR = ("ground near", "ground far", "building near")
WIDE = (
    *("walls 36", "parallel walls 36", "square walls 36", "square walls 12"),
    *("building 12", "building 40", "raised building 25", "raised ground 25", "raised ground 8", "raised 25"),
    *("seed slope 30", "seed roughness 30", "seed ground 30", "raised roughness 12", "sheer 25"),
)
"""Means within a radius in metres. Seeds are what the terrain hypotheses leave; the rest is raised."""

_STEP, _WALL = lengths(np.array([100, 400]))
"""The slopes, in percent, of a step and of a sheer wall."""
_RAISED, _HIGH = 2.0, 6.0
"""Metres over the nearest seed."""
_MASONRY = 0.7
"""The least sum of the shares of a mass's walls that are sheer and that are square to each other."""
_SETTLED, _DECK = 0.02, 0.2
"""The least share of buildings around it, or of bridge in it: a quarry is sheer and straight too."""


def surroundings(
    columns: Columns, table: Mapping[str, Ints], ground: Floats, building: Floats
) -> dict[str, Ints]:
    """Return `NEAR` and `WIDE`, given the probabilities that each lowest point is ground and building."""

    def means(among: Bools, reach: int, *measures: Array) -> list[Ints]:
        count = np.maximum(total_around(columns, among, reach), 1)
        return [
            (total_around(columns, values * among, reach) // count).astype(np.uint8) for values in measures
        ]

    seeds, everywhere, full = table["to seed"] == ZERO, np.ones(len(columns), bool), np.uint8(254)
    is_ground, is_building = ((254 * values).astype(np.uint8) for values in (ground, building))
    slope, roughness, drop = (table[f"lowest {name}"] for name in ("slope", "roughness", "drop"))
    parts = side_by_side(
        partial(_wall_directions, columns),
        partial(means, everywhere, 12, is_building),
        partial(means, everywhere, 40, is_building),
        partial(means, ~seeds, 25, is_building, is_ground),
        partial(means, ~seeds, 8, is_ground),
        partial(means, everywhere, 25, ~seeds * full),
        partial(means, seeds, 30, slope, roughness, is_ground),
        partial(means, ~seeds, 12, roughness),
        partial(means, drop > _STEP, 25, (drop > _WALL) * full),
    )
    wide = [values for found in parts for values in found]
    near = (
        columns.mean_around(log_odds(values), reach).astype(np.uint8)
        for values, reach in ((ground, 2), (ground, 8), (building, 3))
    )
    return dict(zip(NEAR + WIDE, (*near, *wide), strict=True))


def built(columns: Columns, table: Mapping[str, Ints]) -> Bools:
    """Return the columns that stand high on sheer walls at right angles, among buildings: rock hardly does.

    No model learns how rare that is, from surveys in which cliffs are as common as cathedrals.
    """
    over_seed = metres_of(table["over seed"])
    raised = columns.surface(over_seed) > _RAISED
    masses = columns.at(components(raised)[0])
    shares = [table[name] for name in ("square walls 36", "sheer 25", "building 40")]
    square, sheer, buildings, deck = (
        np.bincount(masses, values) / (254 * np.bincount(masses).clip(1))
        for values in (*shares, 254 * (table["lowest is bridge"] > ZERO))
    )
    settled = (buildings > _SETTLED) | (deck > _DECK)
    return (over_seed > _HIGH) & ((square + sheer > _MASONRY) & settled)[masses]


def density(columns: Columns) -> Floats:
    """Return the points a square metre within 12 m of each column."""
    return total_around(columns, columns.counts, 12) / columns.at(sum_around(columns.covered, 12))


def _wall_directions(columns: Columns) -> list[Ints]:
    """Return how much wall there is, and how well its directions agree modulo 180 and 90 degrees."""
    # Sums of whole numbers, so that they do not depend on where the raster starts.
    surface = np.nan_to_num(columns.surface(columns.bottom)).astype(np.int32)
    smooth = sum_around(sum_around(surface, 1), 1)
    south, east = (columns.at(rise).astype(np.float32) / 8100 for rise in np.gradient(smooth))
    inside = columns.at(sum_around(columns.covered, 3)) == 49
    slope = np.hypot(east, south)
    weight = inside * 100 * np.clip(slope - 0.7, 0, 1.5)
    twice = ((east + 1j * south) / (slope + 1e-6)) ** 2

    def agreement(turns: Array, reach: int, walls: Ints) -> Ints:
        parts = (total_around(columns, weight * part, reach) for part in (turns.real, turns.imag))
        return (254 * np.minimum(np.hypot(*parts) / (walls + 100 * reach), 1)).astype(np.uint8)

    far, near = (total_around(columns, weight, reach) for reach in (36, 12))
    share = lengths(10 * far // total_around(columns, inside, 36).clip(1))
    return [share, agreement(twice, 36, far), agreement(twice**2, 36, far), agreement(twice**2, 12, near)]


def total_around(columns: Columns, values: Array, reach: int) -> Ints:
    """Return the sum of whole `values` over the columns within `reach` cells of each."""
    raster = np.zeros(columns.grid.shape, np.int32)
    raster.reshape(-1)[columns.cells] = values
    return columns.at(sum_around(raster, reach))
