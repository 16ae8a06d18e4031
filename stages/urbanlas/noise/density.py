"""Noise judged against the density of the real surfaces around it, by two rounds of boosted trees."""

from functools import cache
from pathlib import Path

import numpy as np

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.kernels.gridding import look_up
from urbanlas.kernels.named_trees import NamedTrees, TwoRounds
from urbanlas.kernels.quantise import lengths, log_odds, shares
from urbanlas.kernels.unet import ZERO
from urbanlas.kernels.windows import sum_around
from urbanlas.noise.isolation import HIGH, LOW, STRAY
from urbanlas.noise.profiles import MEASURES, ONE, REACH, SCALES, VoxelColumns

SHIPPED = Path(__file__).with_name("default.model")
BUFFER = 2.0 * REACH
STRAY_POINTS, STRAY_REACH = 10, 4
"""So few points, with none other within this many columns of the middle scale, are strays."""

KIND = "urbanlas noise"
SOLID = 4
_LOW = lengths(np.array(180))
"""A voxel of `SOLID` points, up to 18 m over the lowest around it, is real. Profiles count in decimetres."""
_FAR_UNDER = lengths(np.array(-100))
_SUSPECT, _SUSPECT_COMPONENT = 0.05, 0.12
"""A voxel is judged again if the first round gives it this probability, or its component this mean."""
_PROFILES = {"points": SCALES, "real": SCALES, "noise": SCALES[1:]}
FEATURES = (
    *(
        f"{kind} {width} m {name}"
        for kind, scales in _PROFILES.items()
        for width, _ in scales
        for name in MEASURES
    ),
    *("first round", "component noise", "component size"),
)


@cache
def shipped() -> TwoRounds:
    """Return the built-in model. Its second round sees apart what the first took for real and for noise."""
    return TwoRounds.load(SHIPPED, KIND, FEATURES)


class NoiseFeatures:
    """The features of the voxels of one or more points in metres."""

    def __init__(self, x: Floats, y: Floats, z: Floats) -> None:
        self.voxels = VoxelColumns.of(x, y, z)
        self.weights = self.voxels.total()
        self._coarser = {width: self.voxels.coarser(width, steps) for width, steps in SCALES[1:]}

    def first(self) -> tuple[Ints, dict[str, Ints]]:
        """Return the voxels that the first round judges, and their features.

        They are those that are thinly filled, or lie under or far above the bulk of the points.
        """
        widest = self._coarser[SCALES[-1][0]]
        profiles = widest.profiles(widest.total(self.weights), SCALES[-1][1], np.arange(len(widest.levels)))
        over_floor = profiles[MEASURES.index("over 2 %")].take(widest.owner)
        chosen = np.flatnonzero((self.weights < SOLID * ONE) | (over_floor < ZERO) | (over_floor > _LOW))
        return chosen, self._profiles("points", self.weights, chosen)

    def first_round(self, trees: NamedTrees) -> Floats:
        """Return each voxel's probability of being noise."""
        probability, (chosen, table) = np.zeros(len(self.weights), np.float32), self.first()
        probability[chosen] = trees.probability(table)
        return probability

    def second(self, probability: Floats) -> tuple[Ints, dict[str, Ints]]:
        """Return the voxels that the first round's `probability` leaves suspect, and their features.

        The middle of a dense cloud looks like a surface, and is known by its connected component.
        """
        noise = np.rint(probability * ONE).astype(np.int64) * (self.weights // ONE)
        middle = self._coarser[SCALES[1][0]]
        component = middle.components()[middle.owner]
        false, size = (np.bincount(component, weights)[component] for weights in (noise, self.weights))
        suspect = np.flatnonzero((probability > _SUSPECT) | (false > _SUSPECT_COMPONENT * size))
        return suspect, {
            **self._profiles("points", self.weights, suspect),
            **self._profiles("real", self.weights - noise, suspect),
            **self._profiles("noise", noise, suspect),
            "first round": log_odds(probability[suspect]),
            "component noise": shares(
                np.maximum(false[suspect], _SUSPECT_COMPONENT * size[suspect]), size[suspect]
            ),
            "component size": lengths(np.minimum(size[suspect] // ONE, 500)),
        }

    def strays(self) -> Array:
        """Return which voxels lie far beside all others."""
        middle = self._coarser[SCALES[1][0]]
        cells = middle.cells()
        counts = np.bincount(cells, middle.total(self.weights) // ONE, len(middle.starts) - 1).astype(
            np.int64
        )
        return (sum_around(counts.reshape(middle.grid.shape), STRAY_REACH) <= STRAY_POINTS).take(cells)[
            middle.owner
        ]

    def _profiles(self, kind: str, weights: Ints, chosen: Ints) -> dict[str, Ints]:
        found: dict[str, Ints] = {}
        for width, steps in _PROFILES[kind]:
            coarse = self._coarser.get(width)
            if coarse is None:
                rows = self.voxels.profiles(weights, steps, chosen)
            else:
                rows = coarse.profiles(coarse.total(weights), steps, coarse.owner[chosen])
            found |= {f"{kind} {width} m {name}": row for name, row in zip(MEASURES, rows, strict=True)}
        return found


def _level_patch(table: dict[str, Ints]) -> Array:
    """Return which voxels are in a thin, level patch of some points, far from what is over it.

    That is how a courtyard or a gap in a canopy shows the ground. `filters.ground` tells a false one.
    """
    near, wider = (
        np.expm1(np.array([table[f"points {width} m {name}"] for name in ("own", "beside")]) / 20).sum(0) / 4
        for width in (2, 6)
    )
    return (near > 3.5) & (wider > 7) & (table["real 6 m over 20 %"] < _FAR_UNDER)


def find_noise(x: Floats, y: Floats, z: Floats, model: TwoRounds) -> Array:
    """Return two bytes a point: `LOW`, `HIGH`, `STRAY` or 0, and its percent probability."""
    features = NoiseFeatures(x, y, z)
    probability = features.first_round(model.first)
    suspect, table = features.second(probability)
    found = model.second.probability(table)
    low = table["real 6 m over share"] > table["real 6 m under share"]
    probability[suspect] = np.where(low & _level_patch(table), np.minimum(found, 0.4), found)
    verdicts, noise = np.zeros((len(probability), 2), np.uint8), probability[suspect] > 0.5
    verdicts[suspect, 0] = noise * np.where(low, LOW, HIGH)
    verdicts[:, 1] = np.rint(100 * np.maximum(probability, 1 - probability))
    verdicts[features.strays()] = STRAY, 100
    return look_up(verdicts.view(np.uint16), features.voxels.owner).view(np.uint8).reshape(-1, 2)
