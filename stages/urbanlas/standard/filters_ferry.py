"""`filters.ferry`."""

import re

import numpy as np
from pydantic import field_validator

from urbanlas.core.dimensions import TYPES, held_as, written_as
from urbanlas.core.options import option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Stage, Summary
from urbanlas.standard.values import NAME, column, dimension, listed, quoted, store


def _pair(text: str) -> tuple[str, str]:
    match = re.fullmatch(rf"({NAME})?\s*=>?\s*({NAME})", text)
    if not match:
        raise ValueError(f"{quoted(text)} is not a copy. Write one as Z=>Elevation, or as =>Empty")
    return dimension(match[1] or ""), dimension(match[2])


class Ferry(Stage):
    """Copy one dimension to another, or add an empty one, as PDAL does.

    `HeightAboveGround=>Z` overwrites `Z`. `Z=>Elevation` makes a dimension of the same type, and `=>Score`
    one of doubles, all 0. Copies run in order, and each sees the results of those before it.
    """

    name = "filters.ferry"
    example = ("input.laz", {"type": "filters.ferry", "dimensions": "Z=>Elevation"}, "out.laz")

    dimensions: tuple[str, ...] = option(..., "the copies, as a list or with commas between them")

    @field_validator("dimensions")
    @classmethod
    def _parsed(cls, dimensions: tuple[str, ...]) -> tuple[str, ...]:
        targets = set()
        for source, target in map(_pair, listed(dimensions) or [""]):
            if source == target:
                raise ValueError(f"{target} cannot be copied to itself")
            if target in targets:
                raise ValueError(f"two dimensions are copied to {target}")
            targets.add(target)
        return tuple(listed(dimensions))

    def needs(self) -> tuple[str, ...]:
        needed, made = [], {""}
        for source, target in map(_pair, self.dimensions):
            needed += [] if held_as(source, made) in made else [source]
            made.add(target)
        return tuple(needed)

    def gives(self) -> tuple[str, ...]:
        return tuple(
            f"{target}={TYPES[source]}" if source in TYPES and target not in TYPES else target
            for source, target in map(_pair, self.dimensions)
        )

    def run(self, scene: Scene) -> Summary:
        for source, target in map(_pair, self.dimensions):
            if source:
                store(scene, target, column(scene, source))
            elif written_as(target, scene.names) not in scene:
                scene[target] = np.zeros(len(scene))
        return {}
