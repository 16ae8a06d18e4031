"""The stage `filters.geodesic`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from urbanlas.core.arrays import Bools, Floats
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.options import Metres, Positive, PositiveMetres, Share, SquareMetres, option
from urbanlas.core.scene import Scene
from urbanlas.ground.domes import DomeTree, border
from urbanlas.ground.published import TIE, LowestPoints, gradient
from urbanlas.ground.walking import WalkingFilter
from urbanlas.kernels.filling import fill_median

MAX_OFFSETS = 10_000


class Geodesic(WalkingFilter):
    """Label ground by progressive geodesic dilation combined with scan labelling.

    After Bigdeli, Amini Amirkolaee and Pahlavani (2018). It needs no return numbers, so it suits clouds from
    image matching too. The minimum-Z raster is the mask of a morphological reconstruction by dilation, and
    the same raster lowered by an offset is the marker. Each connected component above the reconstruction is a
    candidate. It is an object if its mean height is over `min_height`, it is not too large, and its boundary
    (rim) is mostly steep. The scan labelling of `filters.dsla` adds the objects that merge into a slope. A
    point is then ground if its height above a TIN of the remaining cells is at most `threshold` plus `scalar`
    times the terrain's slope.

    All offsets share one max-tree of the raster, so each costs a linear pass and trying all costs no more
    than one. The paper's offsets and its limit on area depend on the extent of the data, so tiles would
    disagree; the defaults are absolute:

    | option | paper | default | why |
    |---|---|---|---|
    | `offsets` | `relief` | `all` | independent of the tile; objects cut by its edge count too |
    | `max_share` | 0.3 or 0.6 | 1 | `max_area` takes its place |
    | `max_area`, `window` | 0, 0 | 1000, 150 | a wooded hill's rim is steep too; scans find large roofs |
    | `cell` | the point spacing | 1 | one setting for all densities |
    | `fill` | `median` | `nearest` | a void's median is not local |
    | `slope`, `votes` | 1 or 1.73, 1 | 0.6, 2 | finds lower objects, and spares terraces |
    | `regrow`, `rounds`, `regression` | 0, 1, 0 | 15, 3, 7 | as in `filters.dsla` |
    | `threshold`, `passes` | 0.5, 1 | 0.3, 2 | keeps low vegetation out |

    With `relief`, offsets run from a sixth to three quarters of the raster's trimmed range of heights, and
    the marker equals the raster on its border. The paper's first step is `filters.noise` with
    `"method": "quantile"`; the default method of that stage is safer. Steep-sided embankments are taken for
    objects. `pipelines/geodesic-paper.json` has the printed form.
    """

    name = "filters.geodesic"
    example = ("input.laz", {"type": "filters.noise"}, {"type": "filters.geodesic"}, "output.laz")

    fill: Literal["nearest", "median"] = option("nearest", "how voids of more than a cell are filled")
    offsets: Literal["all", "relief"] = option("all", "every offset, or steps set by the height range")
    offset_step: PositiveMetres = option(1.0, "the step between the offsets of relief")
    min_height: Metres = option(0.5, "the least mean height of an object above its reconstruction")
    max_area: SquareMetres = option(1000.0, "the largest area of an object of the dilation; 0 for no limit")
    max_share: Share = option(1.0, "the largest share of the raster that an object covers")
    rim_slope: Positive = option(0.5, "the slope, as a ratio, above which a boundary cell is steep")
    rim_share: Share = option(0.75, "the share of an object's boundary that must be steep")

    def ground_cells(self, surface: LowestPoints, scene: Scene) -> Bools:
        if self.fill == "median":
            gaps = surface.distance > 1.5 * self.cell
            surface = replace(surface, z=fill_median(np.where(gaps, np.nan, surface.z)))
        return super().ground_cells(surface, scene)

    def sure_objects(self, surface: LowestPoints) -> Bools:
        tree = DomeTree(surface.z)
        domes = tree.measure(gradient(surface.z, self.cell) > self.rim_slope + TIE)
        eligible = (domes.steep_share > self.rim_share) & (domes.area < self.max_share * surface.z.size)
        if self.window:
            eligible &= domes.width * self.cell <= self.window
        if self.max_area:
            eligible &= domes.area * self.cell**2 <= self.max_area
        objects = np.zeros(surface.z.size, bool)
        for candidates, base in self._candidates(tree, surface.z):
            objects |= candidates & (domes.mean_height - base > self.min_height + TIE)
        return tree.covered_by(objects & eligible)

    def _candidates(self, tree: DomeTree, heights: Floats) -> Iterator[tuple[Bools, Floats]]:
        if self.offsets == "all":
            yield tree.whole()
            return
        inner = ~border(heights.shape)
        for offset in relief_offsets(heights, self.offset_step):
            yield tree.cut_by(tree.raster(tree.levels) - offset * inner)


def relief_offsets(heights: Floats, step: float) -> Floats:
    """Return the paper's offsets: from a third to one and a half of half the trimmed range of heights."""
    percent = 10.0 ** -(len(str(heights.size)) - 2)  # The paper's equation 9.
    low, high = np.percentile(heights, (percent, 100 - percent))
    half = (high - low) / 2
    if half > MAX_OFFSETS * step:
        raise UrbanlasError(
            f"filters.geodesic: a relief of {2 * half:,.0f} m in steps of {step:g} m is over "
            f'{MAX_OFFSETS:,} offsets. Raise "offset_step", or use "offsets": "all".'
        )
    return np.arange(half / 3, 1.5 * half + TIE, step)
