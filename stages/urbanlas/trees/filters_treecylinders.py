from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from urbanlas.core.classes import BUILDING, GROUND, classes_of
from urbanlas.core.examples import LABELLED, TREE_OUTPUT
from urbanlas.core.options import Degrees, InputFile, Metres, NonNegative, Positive, PositiveMetres, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.formats.vectors import inside, read_polygons
from urbanlas.trees.candidates import Role, Segmentation, TreePoints
from urbanlas.trees.cylinders import CylinderSettings, segment
from urbanlas.trees.finder import TreeFinder


class TreeCylinders(TreeFinder):
    """Find single trees from their trunks, by safe regions, and write `TreeID` (0 for none).

    The method of Moradi, Satari and Momeni (2018), for dense leaf-off points. Strong returns at
    trunk height are clustered by OPTICS, trimmed and merged, and each cluster's first principal component is
    a trunk's axis. Trunks that share a Delaunay edge divide the room between them in proportion to their
    diameters: by cylinders if their axes are parallel or diverge, by cut cylinders if they meet, and by
    truncated cones if they pass each other. A point outside both regions goes to the nearer boundary.

    Where the paper is open:

    - OPTICS works in plan. A valley is split at a peak twice as high as the floors beside it.
    - The intensity limit is the mean of the tree points within 10 m. The cluster size is the paper's 8 at
      65 points/m², and follows the square root of the density within 10 m, from 4 to 32.
    - A trunk's diameter is twice the root mean square distance of its returns from the axis. A lean within
      the returns' scatter counts as none, and so does one over 40°.
    - The break plane is upright, as in the paper, when the two leans balance, and otherwise tilts so as to
      pass through the axes' meeting point. It bounds the regions in all four cases, so they never overlap.
    - A point goes to the trunk that loses it to the fewest neighbours, and then to the nearest axis.

    Beyond the paper, and left out of `pipelines/tree-cylinders-paper.json`:

    - `shape_test`: a cluster that leans over 40°, is squat or is over 1.5 m thick loses its upper half, which
      may be a low crown, until a trunk is left or nothing. A tree as thin as a pole is dropped.
    - `understory`: a young tree keeps its crown, and its region ends at the gap under the crown above.

    A tree whose trunk has no returns is missed, or joins a neighbour that it touches. `filters.trees` has no
    such limit, and gives ids in the same way.
    """

    name = "filters.treecylinders"
    gdal = True
    example = (*LABELLED, {"type": "filters.treecylinders"}, TREE_OUTPUT)

    polygons: InputFile | None = option(
        None, "a vector or .wkt file of areas in which all but ground and buildings is tree, for `classes`"
    )
    trunk_bottom: Metres = option(1.4, "the lowest height of a trunk's returns")
    trunk_top: PositiveMetres = option(4.5, "the greatest height of a trunk's returns")
    min_intensity: NonNegative | None = option(
        None, "the intensity above which a return is wood; else it adapts"
    )
    min_points: Annotated[int, Field(ge=3, le=1000)] | None = option(
        None, "the fewest returns within `radius` that start a cluster; else it adapts"
    )
    radius: Annotated[PositiveMetres, Field(le=5)] = option(0.5, "the neighbourhood of OPTICS")
    sigmas: Positive = option(2.0, "drop returns this many standard deviations farther out than the mean")
    min_spacing: Metres = option(1.5, "trunks closer than this are one")
    parallel_angle: Degrees = option(5.0, "axes within this angle are parallel")
    max_radius: Annotated[PositiveMetres, Field(le=50)] = option(12.0, "a crown's reach from its axis")
    shape_test: bool = option(True, "keep only the clusters that are shaped like a trunk")
    understory: bool = option(True, "end a young tree's region under the crown above it")

    @model_validator(mode="after")
    def _band_has_room(self) -> Self:
        if self.trunk_top <= self.trunk_bottom:
            raise ValueError('"trunk_top" must be above "trunk_bottom"')
        return self

    def buffer(self) -> float:
        return max(super().buffer(), 2.5 * self.max_radius)

    def find(self, cloud: TreePoints) -> Segmentation:
        return segment(cloud, CylinderSettings(*(getattr(self, name) for name in CylinderSettings._fields)))

    def run(self, scene: Scene) -> Summary:
        roles = self.roles(scene)
        if self.polygons is not None:
            roles[roles != Role.IGNORED] = Role.OPEN
            classes = classes_of(scene)
            free = (roles == Role.OPEN) & (classes != GROUND) & (classes < BUILDING)
            within = inside(read_polygons(self.polygons, scene).geometries, *scene.xyz(free)[:2])
            roles[np.flatnonzero(free)[within]] = Role.VEGETATION
            if scene.tile is None and not within.any():
                scene.warn(f"{self.polygons} covers no point above the ground. Is it of the same place?")
        summary = self.number(scene, roles)

        crowns = (roles == Role.VEGETATION) & (scene.heights() > self.trunk_top) & scene.own()
        if np.count_nonzero(scene["TreeID"][crowns]) < 0.7 * crowns.sum():
            scene.warn(
                f"{self.name} found too few trunk returns: much of the canopy is in no tree. It needs dense "
                "leaf-off points. Use filters.trees, which works at any density."
            )
        return summary
