"""The base of the stages that drop points."""

from collections.abc import Iterator

from urbanlas.core.arrays import Bools
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Stage, Summary


class Selection(Stage):
    """A filter that selects points. Each of its masks gives one output scene, PDAL's point view."""

    def masks(self, scene: Scene) -> Iterator[Bools]:
        """Yield a boolean mask of the points for each output scene."""
        raise NotImplementedError

    def apply(self, scenes: list[Scene]) -> tuple[list[Scene], list[Summary]]:
        parts = [scene.select(mask) for scene in scenes for mask in self.masks(scene)]
        return parts, [{"points": int(part.own().sum())} for part in parts]
