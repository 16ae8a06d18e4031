"""The stage `filters.dsla`."""

from urbanlas.core.arrays import Bools
from urbanlas.core.options import Metres, option
from urbanlas.core.scene import Scene
from urbanlas.ground.published import LowestPoints
from urbanlas.ground.walking import WalkingFilter
from urbanlas.kernels.morphology import opening, window_cells


class Dsla(WalkingFilter):
    """Label ground by scan labelling along the rows and columns of the last-return surface.

    This is DSLA (Zarea and Mohammadzadeh, 2019), and SLA with `"directions": 2`. Each row and column of the
    raster of lowest last returns is scanned both ways. A step steeper than `slope` begins an object if it
    goes up and ground if it goes down; a gentler one keeps the label. Outliers of a linear regression of
    height on distance in the `regression` window then become objects too. A morphological opening of the
    ground mask may follow.

    As printed, one terrace flags the whole rest of a row, and a roof between two higher ones is missed. The
    defaults therefore differ from the paper:

    | option | paper | default | why |
    |---|---|---|---|
    | `cell` | 0.25 | 1 | serves sparse data too; slopes are taken between the cells' actual points |
    | `votes` | 1 | 2 | a terrace has a step on one side only |
    | `window` | 0 | 150 | a longer segment is terrain; this also lets tiles agree |
    | `regrow` | 0 | 15 | region growing recovers cells that join the ground smoothly |
    | `rounds` | 1 | 3 | lower roofs stand out once the higher are gone; later rounds need one more vote |
    | `regression` | 1.75 | 7 | both are 7 cells |
    | `opening` | 2.25 | 0 | it erases real ground between trees |
    | `passes` | 0 | 2 | TIN densification recovers points near the ground cells |

    A scan that starts on a roof takes it for ground, and the opposite scan votes against it. Voids are filled
    by nearest neighbour, and the slope of the step in a void's middle is taken over a run of at most 3 m.

    Run `filters.noise` first: low outliers make pits. Steep natural ground, such as a quarry's rim, is lost
    in part. `pipelines/dsla-paper.json` has the printed form.
    """

    name = "filters.dsla"
    example = ("input.laz", {"type": "filters.noise"}, {"type": "filters.dsla"}, "output.laz")

    opening: Metres = option(0.0, "the width of the square that opens the ground mask; 0 for no opening")

    def reach(self) -> float:
        return super().reach() + self.opening

    def ground_cells(self, surface: LowestPoints, scene: Scene) -> Bools:
        return opening(super().ground_cells(surface, scene), window_cells(self.opening, self.cell))
