"""The evidence for a bridge deck: a smooth way between two sheer drops, with ground at its ends."""

from functools import cache
from pathlib import Path

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.kernels.integers import unsigned, wide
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
_BEFORE = np.array([(0, -1), (-1, 0), (-1, -1), (-1, 1), (0, -2), (-2, 0), (-2, -2), (-2, 2)])


@cache
def shipped() -> TwoRounds:
    """Return the built-in model."""
    return TwoRounds.load(SHIPPED, KIND, FEATURES)


class Raised:
    """The smooth cells of a surface that lie between two drops or voids. Arrays have a value for each."""

    def __init__(self, surface: HardSurface) -> None:
        self.surface, heights = surface, surface.heights
        level, rises = np.zeros((2, *heights.shape), np.uint8)
        for beside in shifted(heights, VOID):
            step = np.abs(beside - heights)
            is_level = step <= _SMOOTH
            level += is_level
            rises += step.astype(np.uint8) * is_level
        smooth = (level >= 3) & (heights > VOID) & (surface.kinds & ON_WATER == 0)
        brink = smooth & (erode(heights, 5) < heights - _SHEER)
        chosen = smooth & (
            erode(np.where(brink, heights.astype(np.float32), np.nan), WIDEST + 1) < heights + DROP
        )
        self.cells, found = cross_sections(surface, chosen)
        kept = np.flatnonzero(
            np.minimum(*found[len(SECTION) + SIDE.index("drop at 6 m") :: len(SIDE)]) > _SHEER
        )
        self.cells, found = self.cells[kept], found.take(kept, axis=1)
        self.measures = dict(zip(SECTION, found, strict=False))
        for name, one, two in zip(SIDE, *np.split(found[len(SECTION) :], 2), strict=True):
            self.measures |= {f"least {name}": np.minimum(one, two), f"most {name}": np.maximum(one, two)}
        own, floor = self.at(heights), erode(np.where(heights > VOID, surface.bottom, np.nan), 51)
        sheer = (self.measures["least drop at 2 m"] >= _SHEER) & (self.measures["most brink"] < 35)
        values = (
            100 * (self.at(surface.kinds) & ON_EARTH > 0),
            self.at(rises).astype(np.int32) * 10 // np.maximum(self.at(level), 1),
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
        own = np.flatnonzero(members)
        cells = self.cells[own]
        segment = labels.take(cells).astype(np.int64)
        count = int(segment.max(initial=0)) + 1
        area, widths = np.maximum(np.bincount(segment, minlength=count), 1), self.measures["width"][own]

        def mean(values: Array) -> Floats:
            return np.asarray(np.bincount(segment, values, count) / area)

        row, column = np.divmod(cells, heights.shape[1])
        first = np.zeros(count, np.int64)
        first[segment[::-1]] = np.arange(len(segment))[::-1]
        row, column = row - row[first[segment]], column - column[first[segment]]  # Alike in every tile.
        south, east, width = mean(row), mean(column), np.maximum(mean(widths) / 10, 1)
        rr, rc, cc = mean(row * row) - south**2, mean(row * column) - south * east, mean(column**2) - east**2
        heading = np.arctan2(2 * rc, cc - rr) / 2
        length = np.sqrt(6 * (rr + cc + np.hypot(cc - rr, 2 * rc)).clip(0))
        # A short, wide deck's way runs across its longest axis, so its ends are sought on both.
        row, column = row - south[segment], column - east[segment]
        cosine, sine = np.cos(heading)[segment], np.sin(heading)[segment]
        along, across = column * cosine + row * sine, row * cosine - column * sine
        edges = edges_of(heights, self.surface.kinds, labels, cells)
        ends = [
            np.abs(along) > np.minimum(0.3 * length, length / 2 - 3)[segment],
            np.abs(along) < 0.4 * length[segment],
        ]
        values = [
            np.minimum(area, 4000),
            np.minimum(length, 200),
            10 * np.minimum(length / width, 15),
            100 * np.sqrt((mean(widths**2.0) / 100 - width**2).clip(0)) / width,
            *(mean(self.measures[name][own]) for name in _POOLED),
        ]
        perimeter = np.maximum(np.bincount(segment, edges.sum(axis=0), count), 1)
        # A cell counts under its segment and which way it lies from the middle, if it is at an end.
        slots = [
            3 * segment + end * (np.sign(side).astype(int) % 3)
            for end, side in zip(ends, (along, across), strict=True)
        ]
        for edge in edges:
            pairs = [np.bincount(slot, edge, 3 * count).reshape(-1, 3).T[1:] for slot in slots]
            squat = length < 1.6 * width
            both = np.maximum(np.minimum(*pairs[0]), squat * np.minimum(*pairs[1]))
            one = np.maximum(np.maximum(*pairs[0]), squat * np.maximum(*pairs[1]))
            values += [
                100 * np.bincount(segment, edge, count) / perimeter,
                100 * both / width,
                100 * one / width,
            ]
        table, segment = {}, self.at(labels).astype(np.int64)
        for name, value in zip(_SEGMENT, values, strict=True):
            encoded = lengths(value + 0.01)
            encoded[0] = 0
            table[f"{which} segment {name}"] = encoded[segment]
        return table, segment


def deck_probability(raised: Raised) -> Floats:
    """Return a raster of the probability that a cell is a bridge deck."""
    probability = shipped().probability(raised)
    return raised.raster(np.where(raised.plainly_decks(), np.maximum(probability, _PLAIN), probability))


def smooth_groups(heights: Ints, members: Bools, widths: Ints) -> Ints:
    """Number from 1 the groups of `members` of like height and width, across a rail or a kerb too."""
    rows, columns = heights.shape
    labels, inner = np.arange(heights.size, dtype=np.int32), np.zeros(heights.shape, bool)
    inner[2:, 2:-2] = members[2:, 2:-2]
    _join_level(
        heights.ravel(), members.ravel(), widths.ravel(), inner.ravel(), _BEFORE @ (columns, 1), labels
    )
    number_sets(members.ravel(), labels)
    return labels.reshape(rows, columns)


@kernel
def _join_level(
    heights: Ints, members: Bools, widths: Ints, inner: Bools, steps: Ints, parents: Ints
) -> None:
    for cell in range(len(inner)):
        for k in range(len(steps) * inner[cell]):
            other = unsigned(cell + steps[k])
            one, two = widths[other], widths[cell]
            alike = (
                (one <= 1.15 * two + 20)
                & (two <= 1.15 * one + 20)
                & (abs(heights[other] - heights[cell]) <= _SMOOTH)
            )
            if alike & members[other] & (parents[other] != parents[cell]):
                unite(parents, cell, wide(other))


def edges_of(heights: Ints, kinds: Ints, labels: Ints, cells: Ints) -> Ints:
    """Count, for each of `EDGES`, the sides of each of the labelled `cells` on which its segment ends so.

    It looks 4 m out.
    """
    (rows, columns), counts = heights.shape, np.zeros((len(EDGES), len(cells)), np.uint8)
    earth, level_with, drop, void, wall = range(len(EDGES))
    for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
        going = np.flatnonzero(labels.take(cells + down * columns + right, mode="clip") != labels.take(cells))
        row, column = np.divmod(cells[going], columns)
        level, label = heights.take(cells[going]), labels.take(cells[going])
        edge, smooth, goes_on = (
            np.full(len(going), wall),
            np.zeros(len(going), int),
            np.ones(len(going), bool),
        )
        for step in range(1, 5):
            there = (row + step * down).clip(0, rows - 1) * columns + (column + step * right).clip(
                0, columns - 1
            )
            height, returns = heights.take(there), goes_on & (labels.take(there) == label)
            falls = goes_on & ~returns & (height - level < -DROP)
            goes_on &= ~returns & ~falls
            is_level = goes_on & (np.abs(height - level) <= _SMOOTH)
            level, smooth = np.where(is_level, height, level), smooth + is_level
            edge[returns], edge[falls] = -1, np.where(height[falls] == VOID, void, drop)
            joins = is_level & (smooth >= 3)
            edge[joins] = np.where(kinds.take(there[joins]) & ON_EARTH, earth, level_with)
        counts[edge[edge >= 0], going[edge >= 0]] += 1
    return counts
