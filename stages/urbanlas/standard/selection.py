"""The base of the stages that drop points."""

from collections.abc import Iterator

from urbanlas.core.arrays import Bools
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Stage, Summary


class Selection(Stage):
    """A stage that makes one scene for each of its masks."""

    def masks(self, scene: Scene) -> Iterator[Bools]:
        """Give the points of each outgoing scene."""
        raise NotImplementedError

    def apply(self, scenes: list[Scene]) -> tuple[list[Scene], list[Summary]]:
        parts = [scene.select(mask) for scene in scenes for mask in self.masks(scene)]
        return parts, [{"points": int(part.own().sum())} for part in parts]
