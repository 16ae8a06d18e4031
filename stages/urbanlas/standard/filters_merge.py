"""`filters.merge`."""

from urbanlas.core.scene import Scene
from urbanlas.core.stage import Stage, Summary


class Merge(Stage):
    """Join several scenes into one, end to end, as PDAL does.

    Without it, each reader's points pass through the later filters apart. The result has the first scene's
    CRS; nothing is reprojected. A dimension that one scene lacks is 0 for its points.
    """

    name = "filters.merge"
    example = ("input.laz", {"type": "filters.merge"}, "out.laz")

    def apply(self, scenes: list[Scene]) -> tuple[list[Scene], list[Summary]]:
        merged = Scene.join(scenes)
        return [merged], [{"points": int(merged.own().sum())}]
