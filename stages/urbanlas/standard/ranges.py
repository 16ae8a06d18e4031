"""PDAL's ranges, such as `Z[0:100)` and `Classification![7:7]`."""

import re
import sys
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Bools
from urbanlas.core.dimensions import held_as
from urbanlas.core.scene import Scene
from urbanlas.standard.values import NAME, NUMBER, column, dimension, quoted

_BOUND = rf"\s*(?:([-+]?{NUMBER})\s*)?"
_RANGE = re.compile(rf"\s*({NAME})\s*(!?)([\[(]){_BOUND}:{_BOUND}([\])])\s*")


class Range(NamedTuple):
    """An interval of one dimension, or if `negated` its complement. `has_low` and `has_high` close it."""

    name: str
    low: float
    high: float
    has_low: bool
    has_high: bool
    negated: bool

    def holds(self, scene: Scene) -> Bools:
        """Return which points pass. NaN is in no interval."""
        values = column(scene, self.name)
        low, high = np.float64(self.low), np.float64(self.high)  # so that float32 is compared in full
        inside = values >= low if self.has_low else values > low
        inside &= values <= high if self.has_high else values < high
        return inside != self.negated


def parse_range(text: str) -> Range:
    """Return the range, or raise `ValueError`."""
    match = _RANGE.fullmatch(text)
    if not match:
        raise ValueError(f"{quoted(text)} is not a range. Write one as Z[0:100), Z(:50] or Z![7:7]")
    name, negation, opening, low, high, closing = match.groups()
    return Range(
        dimension(name),
        float(low) if low else -sys.float_info.max,
        float(high) if high else sys.float_info.max,
        opening == "[",
        closing == "]",
        bool(negation),
    )


def within(ranges: Iterable[Range], scene: Scene) -> Bools:
    """Return which points pass at least one range of every dimension named."""
    by_name: dict[str, Bools] = {}
    for each in ranges:
        name = held_as(each.name, scene.names)
        by_name[name] = each.holds(scene) | by_name.get(name, False)
    return np.logical_and.reduce(list(by_name.values()))
