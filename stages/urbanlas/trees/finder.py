"""The base of the stages that write `TreeID`."""

import numpy as np

from urbanlas.core.arrays import Array, Ints
from urbanlas.core.classes import BRIDGE_DECK, BUILDING, PYLON, UNCLASSIFIED, WIRES, classes_of, usable
from urbanlas.core.options import Classes, PositiveMetres, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Stage, Summary
from urbanlas.kernels.gridding import look_up
from urbanlas.kernels.patches import by_patch
from urbanlas.trees.candidates import Role, Segmentation, TreePoints
from urbanlas.trees.groups import group_top, in_batches
from urbanlas.trees.ids import id_columns, tree_ids

ON_TRUNK = "_OnTrunk"
"""The private dimension that tells `writers.inventory` which points are on trunks."""
STRENGTH = "_Strength"
"""The private dimension that holds `Segmentation.strengths` at each tree's top; 0 for unknown."""
_RESULT = np.dtype([("id", "u4"), ("on_trunk", "?"), ("is_top", "?"), ("strength", "u1")])


class TreeFinder(Stage):
    """A stage that groups points into trees. This base gives the trees their ids."""

    reads = ("X", "Y", "Z", "Classification", "HeightAboveGround")
    writes = ("TreeID",)

    classes: Classes = option((3, 4, 5), "the classes that trees are made of")
    min_height: PositiveMetres = option(2.5, "the height of the smallest tree")

    def buffer(self) -> float:
        return 30.0

    def find(self, cloud: TreePoints) -> Segmentation:
        """Segment the trees of one patch of the scene."""
        raise NotImplementedError

    def roles(self, scene: Scene) -> Array:
        """Return each point's role in the segmentation, from its class."""
        table = np.full(256, Role.OPEN, np.uint8)
        table[: UNCLASSIFIED + 1] = Role.UNSURE
        table[[BUILDING, BRIDGE_DECK]] = Role.BUILT
        table[[*WIRES, PYLON]] = Role.IGNORED
        table[list(self.classes)] = Role.VEGETATION
        roles = look_up(table, classes_of(scene))
        roles[~(usable(scene) & np.isfinite(scene["HeightAboveGround"]))] = Role.IGNORED
        return roles

    def run(self, scene: Scene) -> Summary:
        return self.number(scene, self.roles(scene))

    def number(self, scene: Scene, roles: Array) -> Summary:
        """Write `TreeID`, and return the counts of this tile's own trees and their points."""
        columns, unique = id_columns(scene.tile.survey if scene.tile else None)
        if not unique:
            scene.warn(
                "the survey's bounds exceed 10,900 km², so two trees far apart can share a TreeID. "
                "Run it in parts, and name a tree by its part and its id."
            )
        if scene.tile is None and (roles == Role.UNSURE).any() and not (roles == Role.VEGETATION).any():
            scene.warn(
                f"{self.name} has no vegetation to work on. That is fine if there are no trees here. If "
                'nothing has classified them, put filters.landcover before it, or set "classes" to 1.'
            )

        def work(*columns_of_cloud: Array) -> Array:
            cloud = TreePoints(*columns_of_cloud)
            result = np.zeros(len(cloud.x), _RESULT)
            if (cloud.roles == Role.VEGETATION).any():
                _fill(result, cloud, self.find(cloud), columns)
            return result

        result = by_patch(work, self.buffer(), *scene.xyz(), scene.heights(), roles, scene.get("Intensity"))
        for name, field in (("TreeID", "id"), (ON_TRUNK, "on_trunk"), (STRENGTH, "strength")):
            scene[name] = result[field].copy()
        own = scene.counted()
        trees = scene["TreeID"][result["is_top"] & own]
        return {
            "trees": len(trees),
            "trunks": int(np.isin(trees, scene["TreeID"][scene[ON_TRUNK]]).sum()),
            "tree_points": int(np.count_nonzero(own & (scene["TreeID"] > 0))),
        }


def _fill(result: Array, cloud: TreePoints, found: Segmentation, columns: int) -> None:
    """Enter a segmentation in an array of `_RESULT`."""

    def highest(members: Ints, sizes: Ints) -> Ints:
        points = found.points[members].astype(np.intp)
        return members[group_top(np.arange(len(sizes)).repeat(sizes), *(axis[points] for axis in cloud[:3]))]

    ids = np.zeros(int(found.trees.max(initial=0)) + 1, np.uint32)
    tops = np.concatenate(in_batches(highest, found.trees.astype(np.int32, copy=False), len(ids)))
    top = found.points[tops]
    ids[found.trees[tops]] = tree_ids(cloud.x[top], cloud.y[top], cloud.z[top], columns)
    result["id"][found.points] = look_up(ids, found.trees)
    result["on_trunk"][found.points[found.on_trunk]] = result["is_top"][top] = True
    if found.strengths is not None:
        result["strength"][top] = found.strengths[tops]
