"""Rebuild the model that filters.landcover ships with: `python scripts/train_landcover.py`.

It learns from simulated surveys and from the openly licensed real scenes: LiDAR HD (IGN France) and AHN3
(Actueel Hoogtebestand Nederland), with their producers' classes. Two such scenes are only scored on:
es_sevilla_catedral calls trees buildings and walls vegetation, and fr_town_cir leaves walls unclassified.
"""

import zlib
from collections.abc import Collection, Iterator

import numpy as np

import real_data
from simulation.districts import simulate, simulate_corridor, simulate_wood
from urbanlas.core.arrays import Array
from urbanlas.core.classes import BUILDING, GROUND
from urbanlas.core.scene import Scene
from urbanlas.ground.filters_ground import Ground
from urbanlas.landcover.cloud import Cloud
from urbanlas.landcover.fitting import NOT_BUILDING, UNKNOWN, Example, Rows, examples, fit_round, labels_of
from urbanlas.landcover.model import NONE, SHIPPED, VEGETATION, Model, final_chances, pass_on
from urbanlas.noise.filters_noise import Noise
from urbanlas.terrain.filters_height import Height

CREDIT = "Fitted to simulated surveys, LiDAR HD (IGN France) and AHN3 (Actueel Hoogtebestand Nederland)."

REAL = {
    # For each copy of a scene: the share of its points, the share of its later echoes, and the points drawn.
    "fr_montpellier": [
        (1, 1, 70_000),
        (1, 0, 30_000),
        (0.5, 0.5, 40_000),
        (0.25, 1, 30_000),
        (0.2, 0.3, 25_000),
        (0.2, 0, 15_000),
        (0.07, 1, 15_000),
        (0.07, 0, 15_000),
        (0.02, 1, 5_000),
        (0.02, 0, 5_000),
    ],
    "fr_overhang": [(1, 1, 30_000), (1, 0, 10_000), (0.3, 0.5, 10_000), (0.08, 1, 5_000), (0.04, 0, 3_000)],
    "fr_rural_rgbnir": [(1, 1, 8_000)],
    "nl_delft": [(1, 1, 70_000), (0.5, 0, 25_000), (0.25, 0.5, 25_000), (0.1, 0, 15_000), (0.04, 1, 10_000)],
    "fr_sparse_0292": [(1, 1, 50_000), (1, 0, 25_000)],
}
WITHOUT_VEGETATION = ("nl_delft",)
"""Scenes whose trees are in class 1."""
SIMULATED, DRAWN_FROM_SIMULATED = 64, 7_000
TREES = (40, 100)


def degraded(
    scene: Scene, reference: Array, points: float, echoes: float, seed: int = 0
) -> tuple[Scene, Array]:
    """Return a share of the points, as from a scanner that hears a share of the later echoes.

    With no echoes the points stay, and it is their return numbers and intensity that are cleared.
    """
    random = np.random.default_rng(seed)
    kept = random.random(len(scene)) < points
    scene, number, total = scene.copy(), scene.get("ReturnNumber"), scene.get("NumberOfReturns")
    if not echoes:
        for name in ("ReturnNumber", "NumberOfReturns", "Intensity"):
            scene[name] = np.zeros(len(scene), np.uint8)
    elif echoes < 1:
        deaf = random.random(len(scene)) > echoes
        kept &= ~deaf | (number <= 1)
        scene["NumberOfReturns"] = np.where(deaf, 1, total)
    return scene.select(kept), reference[kept]


def with_heights(scene: Scene) -> Scene:
    """Run the stages that come before filters.landcover."""
    for stage in (Noise(), Ground(), Height()):
        stage.run(scene)
    return scene


def _turned(scene: Scene, random: np.random.Generator) -> Scene:
    """Turn and stretch a scene a little, so that each copy falls into other voxels."""
    x, y, z = scene.xyz()
    plane = (x - x.mean() + 1j * (y - y.mean())) * random.uniform(0.9, 1.15) * np.exp(7j * random.random())
    scene["X"], scene["Y"], scene["Z"] = plane.real, plane.imag, z * random.uniform(0.9, 1.15)
    return scene


def _labels(name: str, reference: Array) -> Array:
    labels = labels_of(reference)
    labels[np.isin(reference, (9, 17, 26, 65, 66, 67))] = UNKNOWN
    labels[np.isin(reference, (GROUND, 64))] = NONE  # 64 is masts, pylons and wires.
    if name in WITHOUT_VEGETATION:
        labels[reference == 1] = NOT_BUILDING
    return labels


def _surveys() -> Iterator[tuple[str, Scene, Array, int]]:
    for name, copies in REAL.items():
        whole, random = real_data.load(name), np.random.default_rng(zlib.crc32(name.encode()))
        for seed, (points, echoes, drawn) in enumerate(copies):
            scene, reference = degraded(*whole, points, echoes, seed)
            yield name, _turned(scene, random), reference, drawn
    for seed, density in enumerate(np.geomspace(0.5, 70, SIMULATED)):
        survey = simulate(seed, density, size=np.clip(230 / density**0.25, 90, 220))
        yield "simulated", *degraded(*survey, 1, echoes=seed % 4 > 0), DRAWN_FROM_SIMULATED
    for seed, density in enumerate(np.geomspace(1.5, 50, 12)):
        for survey in (simulate_wood(seed, density, size=80), simulate_corridor(seed, density, size=80)):
            yield "simulated", *degraded(*survey, 1, echoes=seed % 3 > 0), DRAWN_FROM_SIMULATED // 2


def drawn_from(cloud: Cloud, labels: Array, count: int, random: np.random.Generator) -> Iterator[Example]:
    """Yield at most about `count` of the labelled points above the ground."""
    parts = list(examples(cloud, labels))
    share = count / sum(len(part.labels) for part in parts)
    for features, voxels, found in parts:
        kept = random.random(len(found)) < share
        yield Example(features, voxels[kept], found[kept])


def lessons() -> list[tuple[str, Example]]:
    """Return all that the model learns from, each with the name of its scene."""
    random = np.random.default_rng(0)
    return [
        (name, example)
        for name, scene, reference, count in _surveys()
        for example in drawn_from(
            Cloud.of(with_heights(scene), False), _labels(name, reference), count, random
        )
    ]


def _doubt(example: Example, found: dict[int, Array]) -> Array:
    """Return how much each point has left to teach, from 0.1 to 1."""
    right = np.zeros(len(example.labels), np.float32)
    for code, chance in found.items():
        fits = (example.labels == code) | ((example.labels == NOT_BUILDING) & (code != BUILDING))
        right += chance[example.voxels] * fits
    return np.clip(5 * (1 - right), 0.1, 1)


def fit(taught: list[tuple[str, Example]], without: Collection[str] = ()) -> Model:
    """Fit a model, leaving out some scenes.

    A point that the round before got right is mostly skipped, and weighs more when it is not.
    """
    random, rounds = np.random.default_rng(0), []
    for trees in TREES:
        parts = []
        for example in (example for name, example in taught if name not in without):
            table, doubt = example.features.looks, np.full(len(example.labels), 0.25)
            if rounds:
                found = final_chances(rounds, example.features)
                pass_on(example.features, found)
                table, doubt = example.features.table.features, _doubt(example, found)
            kept = random.random(len(doubt)) < doubt
            parts.append(Rows(table[example.voxels[kept]], example.labels[kept], 1 / doubt[kept]))
        rounds.append(fit_round(Rows.joined(parts), (BUILDING, VEGETATION), trees, random))
    return Model(rounds, [])


if __name__ == "__main__":
    fit(lessons()).save(SHIPPED, credit=CREDIT)
