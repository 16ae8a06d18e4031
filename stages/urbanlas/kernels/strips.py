"""Height differences between overlapping flight strips, measured on smooth, hard, near-level surfaces."""

import re
from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints, doubles
from urbanlas.core.classes import WATER, usable
from urbanlas.core.scene import Scene
from urbanlas.core.threads import in_parallel, thread_map
from urbanlas.kernels.integers import unsigned
from urbanlas.kernels.jit import kernel

CELL = 3.0
"""In metres: narrow enough to be plane, and wide enough for 0.5 points/m² in each strip."""
TOLERANCE = 0.1
"""In metres: a greater offset is worth a warning."""
TIME_GAP = 10.0
"""Points of one source that are more seconds apart are of different strips."""
DIFFERENCES = np.dtype(
    [("row", "i4"), ("column", "i4"), ("sources", "u2", 2), ("times", "f8", 2), ("difference", "f4")]
)
"""A cell in two strips, and the metres by which the second lies above the first."""

_ROUGHEST = 0.06
_STEEPEST = 0.15
_GREATEST_RELIEF = 3.0
_LEAST_CELLS = 10
_SAMPLE = 120_000
_BAND = 1 << 17
"""About so many points, in whole rows of cells, are measured at a time."""
_WARNING = "overlapping flight strips differ in height: "
_PAIR = re.compile(r"(strips [^:;]+) disagree by (\d+\.\d+) m")


class StripOffset(NamedTuple):
    """The height difference between two strips."""

    name: str
    """As in "strips 3 and 4"."""
    offset: float
    """The median of the metres by which the second strip lies above the first."""
    spread: float
    """The cells' normalised median absolute deviation (NMAD) from it, in metres."""
    cells: Array
    """The `DIFFERENCES` that it was measured from."""

    def exceeds(self, tolerance: float = TOLERANCE) -> bool:
        """Return whether the offset is over `tolerance`, and over four of its standard errors."""
        error = 1.25 * self.spread / len(self.cells) ** 0.5
        return len(self.cells) >= _LEAST_CELLS and abs(self.offset) > max(tolerance, 4 * error)

    def describe(self) -> str:
        """Return it in words."""
        return _in_words(self.name, self.offset)


def warn_of_strip_offsets(scene: Scene) -> None:
    """Give the scene one warning if strips disagree by over `TOLERANCE`."""
    one_in = 1 << (len(scene) // _SAMPLE).bit_length()
    found = strip_offsets(scene_differences(scene, one_in))
    if faults := {pair.name: abs(pair.offset) for pair in found if pair.exceeds()}:
        scene.warn(_warning(faults))


def merge_strip_warnings(messages: Sequence[str]) -> list[str]:
    """Return the warnings of many tiles, with those of strip offsets made into one."""
    ours = [message for message in messages if message.startswith(_WARNING)]
    if len(set(ours)) < 2:
        return list(messages)
    offsets: dict[str, list[float]] = {}
    for name, offset in _PAIR.findall(" ".join(ours)):
        offsets.setdefault(name, []).append(float(offset))
    others = [message for message in messages if not message.startswith(_WARNING)]
    return [_warning({name: median(values) for name, values in offsets.items()}), *others]


def scene_differences(scene: Scene, one_in: int = 1) -> Array:
    """Return the `DIFFERENCES` of a scene, in one cell of every `one_in`, which is a power of two.

    The sample is anchored to the map. Only single returns count, as a pulse that splits met nothing hard.
    Noise and water are left out; other classes play no part, since an offset upsets the ground filter.
    """
    if not len(scene) or not ("PointSourceId" in scene or "GpsTime" in scene):
        return np.zeros(0, DIFFERENCES)
    x, y, z = scene.xyz()
    chosen = np.empty(len(scene), bool)
    in_parallel(_sample, len(x), doubles(x), doubles(y), one_in - 1, chosen, least=200_000)
    sample = scene.select(chosen)  # So that the other dimensions are decoded for these points only.
    hard = usable(sample) & (sample.get("NumberOfReturns") <= 1) & (sample.get("Classification") != WATER)
    points, source, time = np.flatnonzero(chosen), sample.get("PointSourceId"), sample.get("GpsTime")
    del sample
    rows = np.floor(-y.take(points) / CELL).astype(np.int32)
    limits = [-(2**31), *np.unique(np.sort(rows[::64])[_BAND // 64 :: _BAND // 64]).tolist(), 2**31 - 1]

    def in_band(band: tuple[int, int]) -> Array:
        own = np.flatnonzero(hard & (rows >= band[0]) & (rows < band[1]))
        at = points[own]
        return height_differences(x[at], y[at], z[at], source[own], time[own])

    return np.concatenate(thread_map(in_band, pairwise(limits)))


def height_differences(x: Floats, y: Floats, z: Floats, source: Ints, time: Floats) -> Array:
    """Return the `DIFFERENCES` of the cells in which two strips show one smooth, near-level plane.

    Coordinates are in metres. Strips are told apart by `source`, or in a cell with only one source by gaps
    in `time`. Each pair is fitted with two parallel planes by least squares, so that a slope adds nothing.
    """
    if not len(x):
        return np.zeros(0, DIFFERENCES)
    row, column = np.floor(-y / CELL).astype(np.int64), np.floor(x / CELL).astype(np.int64)
    order, cell, starts = _by_cell_and_strip((row << 32) + column, z, source, np.nan_to_num(time))
    if not len(order):
        return np.zeros(0, DIFFERENCES)
    sizes = np.diff(starts, append=len(order))
    points = np.stack([x[order] - column[order] * CELL, y[order] + row[order] * CELL, z[order]])
    means = np.add.reduceat(points, starts, axis=1) / sizes
    u, v, w = points - np.repeat(means, sizes, axis=1)
    moments = np.add.reduceat(np.stack([u * u, u * v, v * v, u * w, v * w, w * w]), starts, axis=1)

    one, other = _pairs(cell[starts], np.flatnonzero(sizes >= 3))
    uu, uv, vv, uw, vw, ww = moments[:, one] + moments[:, other]
    count = sizes[one] + sizes[other]
    determinant = uu * vv - uv**2
    spans_a_plane = determinant > (0.1 * count) ** 2
    east, north = np.array([uw * vv - vw * uv, vw * uu - uw * uv]) / np.where(spans_a_plane, determinant, 1)
    smooth = ww - east * uw - north * vw <= _ROUGHEST**2 * (count - 4)
    good = spans_a_plane & smooth & (count >= 7) & (np.hypot(east, north) <= _STEEPEST)
    apart = means[:, other] - means[:, one]

    firsts = order[starts[np.column_stack([one, other])[good]]]
    table = np.zeros(len(firsts), DIFFERENCES)
    table["row"], table["column"] = row[firsts[:, 0]], column[firsts[:, 0]]
    table["sources"], table["times"] = source[firsts], np.nan_to_num(time[firsts])
    table["difference"] = (apart[2] - east * apart[0] - north * apart[1])[good]
    return table


def strip_offsets(differences: Array) -> list[StripOffset]:
    """Return the offset of each pair of strips among `DIFFERENCES`, the greatest first.

    Strips that share a source are named by the GPS time at which they are first measured.
    """
    labels = differences["sources"].astype(np.float64)
    by_time = labels[:, 0] == labels[:, 1]
    times = np.sort(differences["times"][by_time].ravel())
    begins = times[np.diff(times, prepend=-np.inf) > TIME_GAP]
    labels[by_time] = begins[np.searchsorted(begins, differences["times"][by_time], "right") - 1]
    keys = np.column_stack([by_time, labels])
    order = np.lexsort(keys.T)
    found = []
    for members in np.split(order, np.flatnonzero(np.diff(keys[order], axis=0).any(axis=1)) + 1):
        if not len(members) or labels[members[0], 0] == labels[members[0], 1]:
            continue
        first, second = labels[members[0]]
        name = f"strips {'flown at GPS times ' if by_time[members[0]] else ''}{first:.0f} and {second:.0f}"
        cells = differences[members]
        offset = float(np.median(cells["difference"]))
        spread = 1.4826 * float(np.median(np.abs(cells["difference"] - offset)))
        found.append(StripOffset(name, offset, spread, cells))
    return sorted(found, key=lambda pair: (-abs(pair.offset), pair.name))


def _by_cell_and_strip(key: Ints, z: Floats, source: Ints, time: Floats) -> tuple[Ints, Ints, Ints]:
    """Return the points of the flat cells with several strips, in order; their cells; each strip's start."""
    order = np.argsort(key)
    is_first = np.diff(key[order], prepend=key[order[0]] - 1) != 0
    starts, cell = np.flatnonzero(is_first), np.cumsum(is_first) - 1

    def span(values: Array) -> Array:
        return np.asarray(np.maximum.reduceat(values, starts) - np.minimum.reduceat(values, starts))

    by_source = span(source[order]) > 0
    wanted = ((by_source | (span(time[order]) > TIME_GAP)) & (span(z[order]) <= _GREATEST_RELIEF))[cell]
    order, cell = order[wanted], cell[wanted]
    # Sources are set further apart than the gap, so that one rule parts both kinds of strip.
    strip = np.where(by_source[cell], source[order] * (2 * TIME_GAP), time[order])
    within = np.lexsort((strip, cell))
    begins = (np.diff(cell, prepend=-1) != 0) | (np.diff(strip[within], prepend=0) > TIME_GAP)
    return order[within], cell, np.flatnonzero(begins)


def _pairs(cell: Ints, members: Ints) -> Ints:
    """Return, as two rows, the pairs of `members` that share a cell. `cell` is sorted."""
    pairs = [np.zeros((2, 0), np.int64)]
    for step in range(1, len(members)):
        same = cell[members[:-step]] == cell[members[step:]]
        if not same.any():
            break
        pairs.append(np.stack([members[:-step][same], members[step:][same]]))
    return np.concatenate(pairs, axis=1)


def _in_words(name: str, offset: float) -> str:
    return f"{name} disagree by {abs(offset):.2f} m"


def _warning(offsets: dict[str, float]) -> str:
    worst = sorted(offsets, key=lambda name: (-offsets[name], name))[:4]
    more = "; and other pairs by less" if len(offsets) > 4 else ""
    return (
        f"{_WARNING}{'; '.join(_in_words(name, offsets[name]) for name in worst)}{more}. "
        "The terrain is rough or stepped where they overlap. Adjust the strips and run again."
    )


@kernel
def _sample(start: int, stop: int, x: Floats, y: Floats, bits: int, chosen: Bools) -> None:
    """Choose the points of the cells on a slanting lattice, which no street or strip runs along for far."""
    for i in range(unsigned(start), unsigned(stop)):
        chosen[i] = (int(np.floor(x[i] / CELL)) + 27 * int(np.floor(-y[i] / CELL))) & bits == 0
