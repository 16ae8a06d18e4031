from typing import Annotated

from pydantic import Field

from urbanlas.core.examples import LABELLED, TREE_OUTPUT
from urbanlas.core.options import option
from urbanlas.trees.candidates import Segmentation, TreePoints
from urbanlas.trees.finder import TreeFinder
from urbanlas.trees.segmentation import segment


class Trees(TreeFinder):
    """Segment individual trees at any density, leaf-on or leaf-off, and write `TreeID` (0 for none).

    1. A small U-Net reads a canopy height model (CHM) of 0.5 m cells, with the canopy's relief, depth and
       density. It marks the centres of crowns, and gives each cell the way to its crown's centre, that
       crown's radius, and whether it is part of a tree at all. Unclassified points among the vegetation count
       as vegetation.
    2. A distinct centre is a tree, and a faint one if it stands alone. Each cell joins the centre that it
       points to, unless it lies far outside that crown's radius.
    3. Trunks are upright lines of four or more returns with free space around them. A crown must be centred
       on its trunk: one over two trunks is divided, and a branch without a trunk joins the tree that bears
       it. A trunk with a small crown under a large one is a tree of its own.
    4. What is as thin as a pole, or as long and narrow as a hedge or a crane's jib, is no tree; nor is
       a small crown that clings to a building.

    An id comes from the position of the tree's highest point. It is the same in every tile and on every run,
    unique over 10,900 km², and not consecutive.

    A tree under another is found only if its trunk has returns, which takes dense leaf-off points.
    """

    name = "filters.trees"
    example = (*LABELLED, {"type": "filters.trees"}, TREE_OUTPUT)

    scale: Annotated[float, Field(ge=0.1, le=10)] = option(
        1.0, "raise it, to 1.5 say, if crowns are split; lower it if neighbours are joined"
    )

    def find(self, cloud: TreePoints) -> Segmentation:
        return segment(cloud, self.min_height, self.scale)
