import numpy as np

from urbanlas.core.classes import usable
from urbanlas.core.dimensions import LAYER
from urbanlas.core.layer import Layer
from urbanlas.core.options import PositiveMetres, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Stage, Summary
from urbanlas.fusion.examples import SURFACES
from urbanlas.fusion.surfaces import FEATURES, describe_surfaces
from urbanlas.kernels.extent import cells_within
from urbanlas.kernels.returns import is_return


class Surfaces(Stage):
    """Compute planarity and multiple-return features from the points, as layers.

    A 3 × 3 window of a height raster sees mostly copies of one point when the survey is sparse, and mostly
    noise when it is dense. These layers come from planes fitted to the points themselves, so they mean the
    same at any density. They add to the features of Esfahani and Mohammadzadeh (2016) for `raster.samples`
    and `raster.svm`.

    The last returns over 1 m high are thinned to the lowest in 0.5 m, and a plane is fitted to each eight.
    Planes whose points scatter by less than `threshold` join into patches where they bend by less than 20°.

    | layer | value |
    |---|---|
    | `surface_height` | log₂(1 + the top point's height, up to 15 m), so that the first metres weigh most |
    | `surface_patch` | log₂(1 + the area in m², up to 32, of the patch that the cell's top point lies on) |
    | `surface_smooth` | the share of raised cells nearby that lie on a patch of 3 m² or more |
    | `surface_echoes` | the share of raised cells nearby whose pulse had several returns |
    | `surface_smooth_wide`, `surface_echoes_wide` | the same within about 2 m, not 0.6 m |
    | `surface_raised` | the share of cells nearby that are over 1 m high |
    | `roof` | the height above ground of the patch in the cell, also under a crown; else nodata |

    The layers have the grid of `ndsm`.
    """

    name = "raster.surfaces"
    reads = ("X", "Y", "Z", "HeightAboveGround", "layer:ndsm")
    writes = tuple(LAYER + name for name in (*FEATURES, "roof"))
    example = SURFACES

    threshold: PositiveMetres = option(0.06, "the most that the points of a plane scatter about it (RMS)")

    def buffer(self) -> float:
        return 15.0

    def run(self, scene: Scene) -> Summary:
        ndsm = scene.layer("ndsm")
        chosen = cells_within(ndsm.grid, *scene.xyz()[:2], usable(scene)) >= 0
        layers = describe_surfaces(
            ndsm.grid,
            scene.xyz(chosen),
            scene.heights(chosen),
            is_return(scene, "last")[chosen],
            scene.get("NumberOfReturns")[chosen] <= 1,
            self.threshold,
        )
        for name, values in layers.items():
            known = np.where(np.isnan(ndsm.values), np.nan, values)
            scene.layers[name] = Layer(known, ndsm.grid, "height" if name == "roof" else "value")
        smooth = np.isfinite(scene.layers["roof"].values).sum() * ndsm.grid.cell**2
        return {"smooth_area": round(float(smooth), 1)}
