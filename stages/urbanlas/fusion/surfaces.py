"""Point-based raster features: planarity, and the share of pulses with several returns."""

import numpy as np
from scipy import ndimage

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.grid import Bounds, Grid
from urbanlas.fusion.planes import NEIGHBOURS, fit_planes, patch_area
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.gridding import cell_index, lowest_point

FEATURES = (
    "surface_height",
    "surface_patch",
    "surface_smooth",
    "surface_smooth_wide",
    "surface_echoes",
    "surface_echoes_wide",
    "surface_raised",
)
RAISED = 1.0
"""The height, in metres, from which points are looked at."""
LARGEST_PATCH = 32.0
"""Areas are capped at this many m², so that a tile need not see the whole of a roof."""

_THINNING = 0.5  # One point in a cell of this size, so that a dense survey's planes span as much as others'.
_NEAR, _WIDE = 0.6, 2.0
_TALL = 15.0
_ROOF_PATCH = 3.0
_ROOF_REACH = 1.5


def describe_surfaces(
    grid: Grid, xyz: tuple[Floats, ...], heights: Floats, is_last: Bools, is_single: Bools, tolerance: float
) -> dict[str, Floats]:
    """Return `FEATURES` and "roof" on `grid`, for points with their height above ground."""
    x, y, z = xyz
    depth = -z

    def tops(among: Bools | None = None) -> Ints:
        return lowest_point(grid, cell_index(grid, x, y, among), x, y, depth)

    def places(which: Array) -> Floats:
        return np.column_stack([x[which], y[which], z[which]])

    raised = heights > RAISED
    top, top_last = tops(), tops(is_last & raised)
    if not len(x):
        return {name: np.full(grid.shape, np.nan, np.float32) for name in (*FEATURES, "roof")}
    # The lowest points, since a clipped hedge is smooth on top, but lets some pulses in.
    coarse = Grid.covering(Bounds.of(x, y).grown(_THINNING), _THINNING)
    thinned = lowest_point(coarse, cell_index(coarse, x, y, is_last & raised), x, y, z)
    thinned = thinned[thinned >= 0]
    area = np.zeros(len(x), np.float32)
    if len(thinned) >= NEIGHBOURS:
        asked = np.zeros(len(x) + 1, bool)
        asked[top] = asked[top_last] = True
        asked = asked[:-1] & raised
        planes = fit_planes(places(thinned), is_single[thinned], tolerance)
        area[asked] = np.minimum(patch_area(planes, places(asked), tolerance), LARGEST_PATCH)

    source, gap = nearest_cell(top_last >= 0)
    under = top_last.ravel()[source]
    roof = np.where((area[under] >= _ROOF_PATCH) & (gap * grid.cell <= _ROOF_REACH), heights[under], np.nan)

    top = top.ravel()[nearest_cell(top >= 0)[0]]
    high = raised[top]
    found = {"roof": roof, "surface_patch": np.log2(1 + area[top])}
    found["surface_height"] = np.log2(1 + np.clip(heights[top], 0, _TALL))
    for suffix, reach in (("", _NEAR), ("_wide", _WIDE)):
        # Shares are of the raised cells alone, so that a roof's edge looks like its middle.
        weight = _blurred(high, reach / grid.cell) + 0.01
        found[f"surface_smooth{suffix}"] = _blurred(area[top] >= _ROOF_PATCH, reach / grid.cell) / weight
        found[f"surface_echoes{suffix}"] = _blurred(high & ~is_single[top], reach / grid.cell) / weight
    found["surface_raised"] = _blurred(high, _NEAR / grid.cell)
    return found


def _blurred(mask: Bools, sigma: float) -> Array:
    return ndimage.gaussian_filter(mask.astype(np.float32), sigma, truncate=2.5)
