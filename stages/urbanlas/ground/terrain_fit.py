"""The terrain through the lowest points that are likely ground, and each point's features against it."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from urbanlas.core.arrays import Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.ground.residuals import residuals, roughness
from urbanlas.ground.segments import segment_features
from urbanlas.ground.surface import Surface, Z, above_tangent
from urbanlas.kernels.columns import NOT_FIRST, NOT_LAST, Columns, fetch_ahead
from urbanlas.kernels.integers import wide
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import dilate, erode
from urbanlas.kernels.quantise import centimetres, lengths, log_odds, metres_of

ON_SURFACE = 0.08
"""A last return within this many metres of the tangent plane of a `SURE` vertex is simply ground."""
SURE = 0.9
OUT_OF_REACH = 1.0
"""A point this far above all the terrain around it is no ground, unless its column may be bare rock."""
MAY_BE_ROCK, OVERHANG = 0.03, 6
"""With this probability, a column may be rock up to the highest ground within this many metres."""
LAYER = 0.6
"""Points further off the surface than this, in metres, are no part of the scatter of the ground."""
WINDOW = 15
"""Scatter is everywhere and undergrowth is patchy, so the thinnest layer over this many cells tells it."""

_DOUBTFUL = 255


class TerrainFit:
    """A TIN through the lowest point of each column whose `probability` of being ground is over one half."""

    def __init__(self, columns: Columns, probability: Floats) -> None:
        self.columns, self.probability = columns, probability
        self._candidates = columns.lowest_places
        self.surface = Surface(self._candidates, (probability > 0.5) | (probability == probability.max()))
        self._vertex = np.full(len(columns), -1, np.int32)
        self._vertex[self.surface.members] = np.arange(len(self.surface.members))

    @cached_property
    def _roughness(self) -> Floats:
        return roughness(self.surface)

    def column_features(self) -> dict[str, Ints]:
        """Return the residuals of each column's lowest point, and the measures of its segment."""
        found = residuals(self.surface, self._roughness, self._candidates, self._vertex)
        return found | segment_features(self.columns, self.surface, self.probability)

    def settle(self, table: Mapping[str, Ints]) -> tuple[Ints, Ints, Ints]:
        """Decide the obvious points, so that the trees' time goes to the rest.

        Return every point's percent probability of being ground, the points in doubt, and their columns.
        """
        columns, surface = self.columns, self.surface
        outside = np.flatnonzero(self._vertex < 0)
        over = residuals(surface, self._roughness, self._candidates[outside], self._vertex[outside])
        ceiling = np.full(len(columns), -np.inf)
        ceiling[outside] = np.where(
            over["over highest vertex"] < lengths(np.array(100 * OUT_OF_REACH)),
            self._candidates[outside, Z] + OUT_OF_REACH - metres_of(over["over highest vertex"]),
            -np.inf,
        )
        starts, ends, _ = surface.edges
        tops = np.maximum.reduceat(np.append(surface.places[:, Z].take(ends), -np.inf), starts[:-1])
        ceiling[surface.members] = np.maximum(tops, surface.places[:, Z]) + OUT_OF_REACH
        # A rock face leads up to more ground. A wall does not.
        land = np.full(columns.grid.shape, np.nan, np.float32)
        land.flat[columns.cells[surface.members]] = surface.places[:, Z]
        brink = columns.at(dilate(land, 2 * OVERHANG + 1)) + OUT_OF_REACH
        rock = table["highest is ground"] > log_odds(np.array(MAY_BE_ROCK))
        ceiling[rock] = np.fmax(ceiling, brink)[rock]

        percent, verdicts = np.zeros(len(columns.flags), np.uint8), np.empty(len(columns.order), np.uint8)
        layer = np.zeros(len(surface.members))
        tables = (
            columns.order,
            columns.starts,
            columns.flags,
            self._vertex,
            surface.vertices,
            self.probability,
        )
        in_parallel(
            _settle, len(columns), *tables, ceiling, *columns.points, layer, verdicts, percent, least=5000
        )
        self._measure_layers(layer)
        places = np.flatnonzero(verdicts == _DOUBTFUL)
        owners = np.repeat(
            np.arange(len(columns), dtype=np.int32), np.diff(np.searchsorted(places, columns.starts))
        )
        return percent, columns.order[places], owners

    def _measure_layers(self, layer: Floats) -> None:
        """Measure the scatter of a dense survey, whose lowest points are smooth, in the layer over them."""
        columns, members = self.columns, self.surface.members
        raster = np.full(columns.grid.shape, np.nan, np.float32)
        raster.flat[columns.cells[members]] = self.surface.typical(layer, 2)
        thinnest = erode(raster, WINDOW)
        # Under a crown too few returns show the scatter, so there it is taken from further off.
        self._layer, self._thinnest, self._scatter = (
            np.nan_to_num(columns.at(values), nan=0.0)
            for values in (erode(raster, 3), thinnest, dilate(thinnest, 2 * WINDOW - 1))
        )

    def scatter(self, columns: Ints) -> Floats:
        """Return how far, in metres, returns from the ground lie over the terrain in these columns."""
        return ON_SURFACE + 2 * np.maximum(self._scatter[columns], 0)

    def point_features(
        self, points: Ints, owners: Ints, table: Mapping[str, Ints], names: Sequence[str]
    ) -> dict[str, Ints]:
        """Return at least the `names` of `model.POINT_FEATURES`, for points that `settle` left in doubt."""
        columns = self.columns
        places, flags, vertex = columns.places(points), columns.flags[points], self._vertex[owners]
        found = residuals(
            self.surface, self._roughness, places, np.where(columns.lowest[owners] == points, vertex, -1)
        )
        z, tangent = centimetres(places[:, Z]), np.empty(len(points))
        _over_tangents(self.surface.vertices, vertex, places, tangent)
        thinnest = self._thinnest[owners]
        return found | {
            "over bottom": lengths(z - columns.bottom[owners]),
            "under top": lengths(columns.top[owners] - z),
            "over own tangent": lengths(centimetres(tangent)),
            "point not last": flags & NOT_LAST,
            "point not first": flags & NOT_FIRST,
            "column": log_odds(self.probability[owners]),
            "layer": lengths(400 * self._layer[owners]),
            "thinnest layer": lengths(400 * thinnest),
            "height over layer": lengths(20 * metres_of(found["height"]) / (np.abs(thinnest) + 0.02)),
            **{name: table[name].take(owners) for name in names if name in table},
        }


@kernel
def _over_tangents(vertices: Floats, vertex: Ints, places: Floats, heights: Floats) -> None:
    for i in range(len(vertex)):
        own = wide(vertex[i])
        heights[i] = (
            above_tangent(vertices, own, places[i, 0], places[i, 1], places[i, 2]) if own >= 0 else -50.0
        )


@kernel
def _settle(
    start: int,
    stop: int,
    order: Ints,
    starts: Ints,
    flags: Ints,
    vertex: Ints,
    vertices: Floats,
    probability: Floats,
    ceiling: Floats,
    x: Floats,
    y: Floats,
    z: Floats,
    layer: Floats,
    verdicts: Ints,
    percent: Ints,
) -> None:
    for column in range(start, stop):
        own, likely = wide(vertex[column]), np.uint8(np.rint(100 * probability[column]))
        millimetres = count = 0  # Whole numbers add up alike in any order.
        for k in range(starts[column], starts[column + 1]):
            i = np.uint32(order[np.uint32(k)])
            fetch_ahead(order, k, x, y, z, flags)
            if z[i] > ceiling[column]:
                verdict = likely if ceiling[column] == -np.inf else np.uint8(0)
            else:
                verdict = np.uint8(_DOUBTFUL)
                if own >= 0:
                    height = above_tangent(vertices, own, x[i], y[i], z[i])
                    if abs(height) < LAYER:
                        millimetres, count = millimetres + int(np.rint(1000 * height)), count + 1
                    if abs(height) < ON_SURFACE and probability[column] > SURE and not flags[i] & NOT_LAST:
                        verdict = likely
            verdicts[k] = percent[i] = verdict
        if count:
            layer[own] = millimetres / (1000 * count)
