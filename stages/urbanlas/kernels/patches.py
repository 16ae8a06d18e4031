"""Work on a cloud patch by patch, so that time and memory follow the points and not their bounding box."""

from collections.abc import Callable, Iterator

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.grid import Bounds

LARGEST_AREA = 2500.0**2
"""The largest box, in m², that is worked on in one piece."""
AREA_PER_POINT = 25.0
"""A box with more m² than this for each point is mostly empty, and is worth cutting."""
LEAST_SIDE = 200.0


def by_patch(work: Callable[..., Array], buffer: float, x: Floats, y: Floats, *others: Array) -> Array:
    """Return `work(x, y, *others)`, which has one value a point, without ever giving it a vast area.

    An ordinary tile goes to `work` whole and uncopied, as does an empty one. Far-apart patches, a long
    corridor or a very large tile go in pieces, each with the points within `buffer` metres around it.
    """
    if _is_compact(Bounds.of(x, y), len(x), buffer):
        return work(x, y, *others)
    result = None
    for members, own in _pieces(x, y, buffer):
        values = work(x[members], y[members], *(other[members] for other in others))
        if result is None:
            result = np.empty((len(x), *values.shape[1:]), values.dtype)
        result[members[own]] = values[own]
    assert result is not None
    return result


def _is_compact(box: Bounds, points: int, buffer: float) -> bool:
    width, height = box.east - box.west, box.north - box.south
    if max(width, height) <= LEAST_SIDE + 4 * buffer:
        return True
    return (width + LEAST_SIDE) * (height + LEAST_SIDE) <= min(
        AREA_PER_POINT * points + 4 * LEAST_SIDE**2, LARGEST_AREA
    )


def _pieces(x: Floats, y: Floats, buffer: float) -> Iterator[tuple[Ints, Bools]]:
    """Halve the cloud until each piece is compact. Yield a piece's points, and which it answers for."""
    pending: list[tuple[Ints, Bools]] = [(np.arange(len(x), dtype=np.int32), np.ones(len(x), bool))]
    while pending:
        members, own = pending.pop()
        box = Bounds.of(x[members[own]], y[members[own]])
        near = _within(x[members], box.west - buffer, box.east + buffer)
        near &= _within(y[members], box.south - buffer, box.north + buffer)
        members, own = members[near], own[near]
        if _is_compact(box, len(members), buffer):
            yield members, own
            continue
        if box.east - box.west >= box.north - box.south:
            first_half = x[members] < box.west / 2 + box.east / 2
        else:
            first_half = y[members] < box.south / 2 + box.north / 2
        pending += [(members, own & first_half), (members, own & ~first_half)]


def _within(values: Floats, least: float, greatest: float) -> Bools:
    return (values >= least) & (values <= greatest)
