"""What the models of `filters.water` and `filters.bridges` learn from."""

import numpy as np

from scoring import run
from training.corpus import SIMULATED, Copy
from training.flooded import COPIES, real_waterside
from training.watersides import FLOODED, SMALL, UNSURVEYED, Waterside, waterside
from urbanlas.core.arrays import Bools, Floats
from urbanlas.core.classes import BRIDGE_DECK, GROUND, WATER
from urbanlas.kernels import gridding
from urbanlas.kernels.filling import nearest_cell
from urbanlas.structures.decks import Raised
from urbanlas.structures.hard_surface import HardSurface
from urbanlas.water.cells import WaterCells, point_flags
from urbanlas.water.evidence import Places

TESTED = range(10_000, 10_112)
"""The simulated surveys that are kept for scoring."""


def copies(small: int = 0) -> list[Copy]:
    """Return the surveys to learn from, with so many `small` ones."""
    real = [Copy(site, 1, variant) for site, count in COPIES.items() for variant in range(count)]
    return [
        *(Copy(SIMULATED, seed, 0) for seed in (*range(TESTED.stop, 11_120), *range(SMALL, SMALL + small))),
        *real,
    ]


def _survey(copy: Copy, flood: bool) -> Waterside:
    return waterside(copy.seed) if copy.site == SIMULATED else real_waterside(copy, flood)


def water_example(copy: Copy) -> tuple[Places, Bools, Floats]:
    """Return a survey's places for `filters.water`, which of them are wet, and the cost of a mistake."""
    made = _survey(copy, flood=True)
    scene = made.scene
    places = Places(WaterCells.of(*scene.xyz(), point_flags(scene), scene["Intensity"]))
    cells, (x, y) = places.cells, places.cells.grid.centres()
    cover = made.cover_at(x[places.columns], y[places.rows])
    wet = gridding.count(cells.grid, np.where(made.classes == WATER, cells.cells, -1)) * 2 > cells.earth
    answers = np.where(places.void, cover == FLOODED, wet[places.rows, places.columns])
    # A large lake teaches little more than a small one.
    fewer = np.where(answers, min(1, np.sqrt(600 / max(answers.sum(), 1))), 1)
    return places, answers, fewer * ((cover != UNSURVEYED) | ~places.void)


def bridge_example(copy: Copy) -> tuple[Raised, Bools, Floats]:
    """Return a survey's raised cells for `filters.bridges`, which are decks, and each mistake's cost."""
    scene, classes, _ = _survey(copy, flood=False)
    if np.random.default_rng([copy.seed, copy.variant]).random() < 0.4:
        # On real surveys the ground filter often leaves a deck in the terrain.
        scene["Classification"] = np.where(classes == BRIDGE_DECK, GROUND, scene["Classification"])
    run(scene, "filters.water")
    raised = Raised(surface := HardSurface.of(*scene.xyz(), point_flags(scene)))
    level = np.abs(100 * scene["Z"] - surface.heights.take(surface.cells)) < 30
    decks, others = (
        gridding.count(surface.grid, np.where(level & mask, surface.cells, -1))
        for mask in (classes == BRIDGE_DECK, classes != BRIDGE_DECK)
    )
    answers = raised.at((decks > others).take(nearest_cell(decks + others > 0)[0]))
    return raised, answers, np.where(answers, min(3, np.sqrt(800 / max(answers.sum(), 1))), 1)
