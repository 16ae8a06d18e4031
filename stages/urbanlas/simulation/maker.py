"""The random choices that shape one landscape."""

import math
from collections.abc import Mapping
from random import Random
from typing import TypeVar

import numpy as np

from urbanlas.simulation.solids import Site

Choice = TypeVar("Choice")


class Maker:
    """Dice, and what the things of one landscape share: a season, a kind of foliage, a level of detail.

    Small things are left out where a survey of `density` pulses/m² would hardly see them.
    """

    def __init__(self, seed: int = 0, density: float = 10.0) -> None:
        # Python's generator draws one number several times faster than NumPy's.
        dice, self.random = Random(int(seed)), np.random.default_rng(seed)
        self.between, self.pick, self.whole, self._unit = dice.uniform, dice.choice, dice.randint, dice.random
        self.detail = min(0.25 + density / 5, 1.0)
        self.leaf_off = self.pick([0.0, 0.0, 0.0, 0.3, 0.85])
        self.palms = self.pick([0.0, 0.0, 0.0, 0.05, 0.3])
        self.opaque, self.cluttered = self.between(0.25, 0.95), self.between(0.2, 1.2)

    def chance(self, share: float) -> bool:
        """Return True that share of the time."""
        return self._unit() < share

    def scale(self, low: float, high: float) -> float:
        """Return a log-uniform number."""
        return low * (high / low) ** self._unit()

    def count(self, mean: float) -> int:
        """Return a Poisson count."""
        return int(self.random.poisson(max(mean, 0)))

    def weighted(self, weights: Mapping[Choice, float]) -> Choice:
        """Return a key, with a probability in proportion to its value."""
        left = self._unit() * sum(weights.values())
        return next(
            (key for key, weight in weights.items() if (left := left - weight) <= 0), next(iter(weights))
        )

    def heading(self) -> float:
        """Return any heading."""
        return self._unit() * 2 * math.pi

    def somewhere(self, site: Site, length: float, width: float, turned: bool = False) -> Site:
        """Return a site within a rectangle."""
        u, v = (self._unit() - 0.5) * length, (self._unit() - 0.5) * width
        return site.at(u, v, self.heading() if turned else 0)


def spaced(length: float, step: float) -> list[float]:
    """Return the centres of as many equal parts of a centred `length` as are at least `step` long, or one."""
    count = max(int(length / step), 1)
    return [((i + 0.5) / count - 0.5) * length for i in range(count)]
