"""Splitting a scene in space, by k-d bisection: for patches, the classifier's blocks and a survey's tiles."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby, islice
from typing import TypeAlias, TypeVar

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.grid import Bounds
from urbanlas.core.threads import thread_map

LARGEST_AREA = 2500.0**2
"""The largest box, in m², that is worked on in one piece."""
AREA_PER_POINT = 25.0
"""A box with more m² than this for each point is mostly empty, and is worth cutting."""
LEAST_SIDE = 200.0
_FEW_POINTS = 300_000
_SCATTERED, _SPARSEST, _BLOCK = 0.005, 0.16, 64.0
"""In points/m² of the occupied blocks: what is no survey, and the sparsest that is."""
EVERYWHERE = Bounds(-math.inf, -math.inf, math.inf, math.inf)

Content = TypeVar("Content")
Result = TypeVar("Result")
Cut: TypeAlias = tuple[int, float, Content, Content]
"""The axis (0 for x, 1 for y), the place on it, and what lies below and above that place."""


def kd_split(
    area: Bounds, content: Content, choose_cut: Callable[[Bounds, Content], Cut[Content] | None]
) -> Iterator[tuple[Bounds, Content]]:
    """Cut `area` in two, again and again, until `choose_cut` returns None. Yield the leaves, lowest first."""
    pending = [(area, content)]
    while pending:
        area, content = pending.pop()
        if (cut := choose_cut(area, content)) is None:
            yield area, content
            continue
        axis, place, low, high = cut
        start, end = Bounds._fields[axis::2]
        pending += [(area._replace(**{start: place}), high), (area._replace(**{end: place}), low)]


def by_patch(
    work: Callable[..., Array],
    buffer: float,
    x: Floats,
    y: Floats,
    *others: Array,
    in_turn: bool = False,
    box: Bounds | None = None,
) -> Array:
    """Return `work(x, y, *others)`, one value a point, computed patch by patch if the extent is vast.

    An ordinary tile goes to `work` whole and uncopied, as does an empty one. Far-apart patches, a long
    corridor or a very large tile go in pieces, each with the points within `buffer` metres around it.
    Small pieces go side by side, unless they must go `in_turn`. `box` is the bounds, if they are known.
    """
    box = box or Bounds.of(x, y)
    if _is_compact(box, len(x), buffer) and not _is_aslant(box, x, y, buffer):
        return work(x, y, *others)

    def done(patch: _Patch) -> tuple[Ints, Array]:
        members, own, _ = patch
        return members[own], work(x[members], y[members], *(other[members] for other in others))[own]

    result, patches = None, _patches(x, y, buffer)
    for points, values in map(done, patches) if in_turn else map_patches(done, patches, lambda p: len(p[0])):
        if result is None:
            result = np.empty((len(x), *values.shape[1:]), values.dtype)
        result[points] = values
    assert result is not None
    return result


def map_patches(
    work: Callable[[Content], Result], patches: Iterable[Content], points: Callable[[Content], int]
) -> Iterator[Result]:
    """Yield `work(patch)` for each patch. Those with few `points` go side by side, a thread each."""
    for is_small, run in groupby(patches, lambda patch: points(patch) < _FEW_POINTS):
        while batch := list(islice(run, 16 if is_small else 1)):
            yield from thread_map(work, batch)


def area_patches(
    points: tuple[Array, ...], core: Bounds, buffer: float, cell: float
) -> Iterator[tuple[Bounds, tuple[Array, ...]]]:
    """Yield parts of `core` with their points and a buffer, so that no raster is vast or mostly empty.

    `points` are x, y and any other values. The parts meet on multiples of `cell`.
    """

    def in_the_middle(_: Bounds, patch: tuple[Array, ...]) -> Cut[tuple[Array, ...]] | None:
        box = Bounds.of(patch[0], patch[1])
        width, height = box.east - box.west, box.north - box.south
        is_small = (width + 100) * (height + 100) <= min(1e6 + 25 * len(patch[0]), 4e6)
        if is_small and (
            min(width, height) < 2 * LEAST_SIDE + 4 * buffer
            or not _is_aslant(box, patch[0], patch[1], buffer)
        ):
            return None
        axis = int(height > width)
        place = cell * round((box[axis] + box[axis + 2]) / 2 / cell)
        low, high = patch[axis] < place + buffer, patch[axis] > place - buffer
        return axis, place, tuple(v[low] for v in patch), tuple(v[high] for v in patch)

    for area, patch in kd_split(EVERYWHERE, points, in_the_middle):
        if len(patch[0]):
            yield Bounds(*map(max, area[:2], core[:2]), *map(min, area[2:], core[2:])), patch


def reduction(x: Floats, y: Floats, box: Bounds | None = None) -> float:
    """Return by how much to scale down a wide scatter of lone points; 1 for any real survey.

    Points tens of metres apart say nothing to each other at true scale, and would cost by their area.
    """
    box = box or Bounds.of(x, y)
    width, height = box.east - box.west, box.north - box.south
    if min(width, height) < 4 * LEAST_SIDE or len(x) > _SCATTERED * width * height:
        return 1.0
    density = len(x) / (len(np.unique(x // _BLOCK + 1j * (y // _BLOCK))) * _BLOCK**2)
    return 1.0 if density > _SCATTERED else math.sqrt(_SPARSEST / density)


def _is_compact(box: Bounds, points: int, buffer: float) -> bool:
    width, height = box.east - box.west, box.north - box.south
    if max(width, height) <= LEAST_SIDE + 4 * buffer:
        return True
    return (width + LEAST_SIDE) * (height + LEAST_SIDE) <= min(
        AREA_PER_POINT * points + 4 * LEAST_SIDE**2, LARGEST_AREA
    )


def _is_aslant(box: Bounds, x: Floats, y: Floats, buffer: float) -> bool:
    """Return whether the points fill so little of their box that its two halves need much less area."""
    width, height = box.east - box.west, box.north - box.south
    if min(width, height) <= LEAST_SIDE + 2 * buffer or width * height < 0.5 * len(x):
        return False
    low = y < box.south + height / 2 if height > width else x < box.west + width / 2
    halves = (Bounds.of(x, y, half).grown(buffer) for half in (low, ~low))
    area = sum((half.east - half.west) * (half.north - half.south) for half in halves)
    return area < 0.75 * (width + 2 * buffer) * (height + 2 * buffer)


_Patch: TypeAlias = tuple[Ints, Bools, Bounds]
"""The indices of a patch's points, which of them are not buffer points, and the bounds of those."""


def _patches(x: Floats, y: Floats, buffer: float) -> Iterator[_Patch]:
    def trimmed(members: Ints, own: Bools) -> _Patch:
        box = Bounds.of(x[members[own]], y[members[own]])
        west, south, east, north = box.grown(buffer)
        near = _within(x[members], west, east) & _within(y[members], south, north)
        return members[near], own[near], box

    def in_the_middle(_: Bounds, patch: _Patch) -> Cut[_Patch] | None:
        members, own, box = patch
        if _is_compact(box, len(members), buffer) and not _is_aslant(
            box, x[members[own]], y[members[own]], buffer
        ):
            return None
        axis = int(box.north - box.south > box.east - box.west)
        place = box[axis] / 2 + box[axis + 2] / 2
        low = (x, y)[axis][members] < place
        return axis, place, trimmed(members, own & low), trimmed(members, own & ~low)

    whole = trimmed(np.arange(len(x), dtype=np.int32), np.ones(len(x), bool))
    return (patch for _, patch in kd_split(EVERYWHERE, whole, in_the_middle))


def _within(values: Floats, least: float, greatest: float) -> Bools:
    return (values >= least) & (values <= greatest)
