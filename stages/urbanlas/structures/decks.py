"""The evidence for a bridge deck: a smooth way between two sheer drops, with ground at its ends."""

from functools import cache
from pathlib import Path

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import erode, number_sets, unite
from urbanlas.kernels.named_trees import TwoRounds
from urbanlas.kernels.quantise import lengths, log_odds, metres_of, shares
from urbanlas.kernels.windows import shifted, sum_around
from urbanlas.structures.cross_sections import DROP, SECTION, SIDE, WIDEST, cross_sections
from urbanlas.structures.hard_surface import VOID, HardSurface
from urbanlas.water.cells import ON_EARTH, ON_WATER

SHIPPED, KIND = Path(__file__).with_name("bridges.model"), "urbanlas bridges"
_SMOOTH = 25
"""The highest step within one surface, in centimetres."""
_SHEER = 100
"""The least fall within 2 m of a deck's edge, in centimetres."""
EDGES = ("earth", "smooth", "drop", "void", "wall")
"""What a segment's edge meets: the earth or something else at its own level, or what is lower or higher."""
_POOLED = (
    "width",
    "least drop at 2 m",
    "least void",
    "least water below",
    "earth",
    "roughness",
    "over floor",
)
_SEGMENT = (
    *("area", "length", "elongation", "width spread", *_POOLED),
    *(f"{edge} {where}" for edge in EDGES for where in ("all round", "at both ends", "at one end")),
)
_OWN = ("earth", "roughness", "over bottom", "under top", "over floor", "cover", "sheer")
_CONTEXT = ("first round", "first round near", "first round around", "first round on segment")
FEATURES = (
    *(*SECTION, *_OWN, *_CONTEXT),
    *(f"{which} {name}" for name in SIDE for which in ("least", "most")),
    *(f"{which} segment {name}" for name in _SEGMENT for which in ("sheer", "likely")),
)
_OVER_WATER, _OVER_LAND, _PLAIN = 150, 400, 0.9
"""The clearances of a plain case in centimetres, and its least probability."""
_SUSPECT, _LIKELY = 0.01, 0.15


@cache
def shipped() -> TwoRounds:
    """Return the built-in model."""
    return TwoRounds.load(SHIPPED, KIND, FEATURES)


class Raised:
    """The smooth cells of a surface that lie between two drops or voids. Arrays have a value for each."""

    def __init__(self, surface: HardSurface) -> None:
        self.surface, heights = surface, surface.heights
        steps = [np.abs(beside - heights) for beside in shifted(heights, VOID)]
        level = sum((step <= _SMOOTH).view(np.uint8) for step in steps)
        roughness = sum(np.where(step <= _SMOOTH, step, 0) for step in steps) * 10 // np.maximum(level, 1)
        smooth = (level >= 3) & (heights > VOID) & (surface.kinds & ON_WATER == 0)
        brink = smooth & (erode(heights, 5) < heights - _SHEER)
        chosen = smooth & (erode(np.where(brink, heights, np.nan), WIDEST + 1) < heights + DROP)
        self.cells, found = cross_sections(surface, chosen)
        kept = np.minimum(*found[:, len(SECTION) + SIDE.index("drop at 6 m") :: len(SIDE)].T) > _SHEER
        self.cells, found = self.cells[kept], found[kept]
        sides = found[:, len(SECTION) :].reshape(-1, 2, len(SIDE))
        self.measures = dict(zip(SECTION, found.T, strict=False))
        for name, one, two in zip(SIDE, sides[:, 0].T, sides[:, 1].T, strict=True):
            self.measures |= {f"least {name}": np.minimum(one, two), f"most {name}": np.maximum(one, two)}
        own, floor = self.at(heights), erode(np.where(heights > VOID, surface.bottom, np.nan), 51)
        sheer = (self.measures["least drop at 2 m"] >= _SHEER) & (self.measures["most brink"] < 35)
        values = (
            100 * (self.at(surface.kinds) & ON_EARTH > 0),
            self.at(roughness),
            own - self.at(surface.bottom),
            self.at(surface.top) - own,
            own - self.at(floor).astype(np.int32),
            self.at(surface.cover),
            100 * sheer,
        )
        self.measures |= dict(zip(_OWN, values, strict=True))

    def at(self, raster: Array) -> Array:
        """Return a raster's value at each cell."""
        return raster.take(self.cells)

    def raster(self, values: Array) -> Array:
        """Return a value of each cell as a raster that is 0 elsewhere."""
        raster = np.zeros(self.surface.grid.shape, values.dtype)
        raster.reshape(-1)[self.cells] = values
        return raster

    def first(self) -> dict[str, Ints]:
        """Return the features of each cell's cross-section, and of the sheer-sided segment that it is on."""
        table = {name: lengths(values) for name, values in self.measures.items()}
        self.sheer = self._segments("sheer", self.measures["sheer"] > 0)[0]
        return table | self.sheer

    def plainly_decks(self) -> Bools:
        """Return the cells of even, sheer-sided strips from earth to earth, high over what lies beside.

        The trees are unsure of some, since the simulator's piers and walled roads look so alike. Call `first`
        before.
        """

        def of(name: str) -> Floats:
            return 100 * metres_of(self.sheer[f"sheer segment {name}"])

        clear = of("least drop at 2 m") > np.where(of("least water below") > 30, _OVER_WATER, _OVER_LAND)
        strip = (of("earth at both ends") > 50) & (of("drop all round") > 25) & (of("width spread") < 25)
        return np.asarray(
            clear & strip & (of("least void") < 50) & (of("area") > 25) & (of("roughness") < 60)
        )

    def second(self, table: dict[str, Ints], probability: Floats) -> tuple[Ints, dict[str, Ints]]:
        """Return the cells that the first round's `probability` leaves open, and their features."""
        percent = np.rint(100 * probability).astype(np.int32)
        near, around = (
            self.at(sum_around(self.raster(percent), reach)) // (2 * reach + 1) ** 2 for reach in (2, 8)
        )
        chosen = np.flatnonzero((probability > _SUSPECT) | (near > 100 * _SUSPECT))
        if not len(chosen):
            return chosen, {name: np.zeros(0, np.uint8) for name in FEATURES}
        likely, segment = self._segments("likely", np.maximum(percent, near) > 100 * _LIKELY)
        pooled = (np.bincount(segment, percent) / np.maximum(np.bincount(segment), 1))[segment] * (
            segment > 0
        )
        context = log_odds(probability), *(shares(values, 100) for values in (near, around, pooled))
        table = table | likely | dict(zip(_CONTEXT, context, strict=True))
        return chosen, {name: values[chosen] for name, values in table.items()}

    def _segments(self, which: str, members: Bools) -> tuple[dict[str, Ints], Ints]:
        """Return the features of the smooth segments among some cells, and each cell's segment or 0."""
        heights = self.surface.heights
        labels = smooth_groups(
            heights, self.raster(members), self.raster(self.measures["width"] * (which == "sheer"))
        )
        segment = self.at(labels)
        count = int(segment.max(initial=0)) + 1
        area = np.maximum(np.bincount(segment, minlength=count), 1)

        def mean(values: Array) -> Floats:
            return np.asarray(np.bincount(segment, values, count) / area)

        row, column = np.divmod(self.cells, heights.shape[1])
        first = np.zeros(count, np.int64)
        first[segment[::-1]] = np.arange(len(segment))[::-1]
        row, column = row - row[first[segment]], column - column[first[segment]]  # Alike in every tile.
        south, east, width = mean(row), mean(column), np.maximum(mean(self.measures["width"]) / 10, 1)
        rr, rc, cc = mean(row * row) - south**2, mean(row * column) - south * east, mean(column**2) - east**2
        heading = np.arctan2(2 * rc, cc - rr) / 2
        length = np.sqrt(6 * (rr + cc + np.hypot(cc - rr, 2 * rc)).clip(0))
        # A short, wide deck's way runs across its longest axis, so its ends are sought on both.
        along = (column - east[segment]) * np.cos(heading[segment]) + (row - south[segment]) * np.sin(
            heading[segment]
        )
        across = (row - south[segment]) * np.cos(heading[segment]) - (column - east[segment]) * np.sin(
            heading[segment]
        )
        edges = edges_of(heights, self.surface.kinds, labels, self.cells)
        ends = [
            np.abs(along) > np.minimum(0.3 * length, length / 2 - 3)[segment],
            np.abs(along) < 0.4 * length[segment],
        ]
        values = [
            np.minimum(area, 4000),
            np.minimum(length, 200),
            10 * np.minimum(length / width, 15),
            100 * np.sqrt((mean(self.measures["width"] ** 2.0) / 100 - width**2).clip(0)) / width,
            *(mean(self.measures[name]) for name in _POOLED),
        ]
        perimeter = np.maximum(np.bincount(segment, edges.sum(axis=0), count), 1)
        for edge in edges:
            pairs = [
                [np.bincount(segment, edge * (end & (side * way > 0)), count) for way in (1, -1)]
                for end, side in zip(ends, (along, across), strict=True)
            ]
            wide = length < 1.6 * width
            both = np.maximum(np.minimum(*pairs[0]), wide * np.minimum(*pairs[1]))
            one = np.maximum(np.maximum(*pairs[0]), wide * np.maximum(*pairs[1]))
            values += [
                100 * np.bincount(segment, edge, count) / perimeter,
                100 * both / width,
                100 * one / width,
            ]
        table = {}
        for name, value in zip(_SEGMENT, values, strict=True):
            encoded = lengths(value + 0.01)
            encoded[0] = 0
            table[f"{which} segment {name}"] = encoded[segment]
        return table, segment


def deck_probability(raised: Raised) -> Floats:
    """Return a raster of the probability that a cell is a bridge deck."""
    probability = shipped().probability(raised)
    return raised.raster(np.where(raised.plainly_decks(), np.maximum(probability, _PLAIN), probability))


@kernel
def smooth_groups(heights: Ints, members: Bools, widths: Ints) -> Ints:
    """Number from 1 the groups of `members` of like height and width, across a rail or a kerb too."""
    rows, columns = heights.shape
    parents = np.arange(heights.size, dtype=np.int32)
    for row in range(2, rows):
        for column in range(2, columns - 2):
            if members[row, column]:
                for down, right in ((0, -1), (-1, 0), (-1, -1), (-1, 1), (0, -2), (-2, 0), (-2, -2), (-2, 2)):
                    r, c = row + down, column + right
                    narrow, wide = (
                        min(widths[r, c], widths[row, column]),
                        max(widths[r, c], widths[row, column]),
                    )
                    if (
                        members[r, c]
                        and wide <= 1.15 * narrow + 20
                        and abs(heights[r, c] - heights[row, column]) <= _SMOOTH
                    ):
                        unite(parents, row * columns + column, r * columns + c)
    number_sets(members.ravel(), parents)
    return parents.reshape(rows, columns)


@kernel
def edges_of(heights: Ints, kinds: Ints, labels: Ints, cells: Ints) -> Ints:
    """Count, for each of `EDGES`, the sides of each cell on which its segment ends so, looking 4 m out."""
    rows, columns = heights.shape
    counts = np.zeros((len(EDGES), len(cells)), np.uint8)
    for k in range(len(cells)):
        row, column = divmod(cells[k], columns)
        for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
            level, edge, smooth = heights[row, column], 4, 0
            for step in range(1, 5 if labels[row, column] else 0):
                r, c = (
                    min(max(row + step * down, 0), rows - 1),
                    min(max(column + step * right, 0), columns - 1),
                )
                rise = heights[r, c] - level
                if labels[r, c] == labels[row, column]:
                    edge = -1
                    break
                if rise < -DROP:
                    edge = 3 if heights[r, c] == VOID else 2
                    break
                if abs(rise) <= _SMOOTH:
                    level, smooth = heights[r, c], smooth + 1
                    if smooth >= 3:
                        edge = 0 if kinds[r, c] & ON_EARTH else 1
            if edge >= 0 and labels[row, column]:
                counts[edge, k] += 1
    return counts
