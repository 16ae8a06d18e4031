"""Tree ids derived from the treetop's position, so that tiles agree on them independently."""

from itertools import count, product

import numpy as np

from urbanlas.core.arrays import Floats, Ints
from urbanlas.core.grid import Bounds

_CELL = 1.6
"""One id to a cell of this size makes 32 bits last for 10,900 km²."""
_IDS = 2**32 - 1
_SQUARE = 2**16
_SPARE = 64


def id_columns(survey: Bounds | None) -> tuple[int, bool]:
    """Return the width, in cells, of the grid of ids, and whether every id in the survey is then unique.

    Up to 104 km a side the grid is always the same, so a tree keeps its id when tiles are added.
    """
    if survey is None:
        return _SQUARE, True
    columns = int((survey.east - survey.west) / _CELL) + _SPARE
    rows = int((survey.north - survey.south) / _CELL) + _SPARE
    if max(columns, rows) < _SQUARE:
        return _SQUARE, True
    return columns, columns * rows <= _IDS


def tree_ids(x: Floats, y: Floats, z: Floats, columns: int) -> Ints:
    """Return a distinct uint32 above 0 for each treetop: the index of its cell in the grid of ids.

    Of several tops in a cell the highest keeps it, and the others take the nearest free cells.
    """
    order = np.lexsort((y, x, -z))
    cells = np.floor(y / _CELL).astype(np.int64) * columns + np.floor(x / _CELL).astype(np.int64)
    cells %= _IDS
    first = np.unique(cells[order], return_index=True)[1]
    taken = set(cells.tolist())
    for tree in np.delete(order, first):
        around = (
            (int(cells[tree]) + row * columns + column) % _IDS
            for reach in count(1)
            for row, column in product(range(-reach, reach + 1), repeat=2)
        )
        cells[tree] = next(cell for cell in around if cell not in taken)
        taken.add(int(cells[tree]))
    return (cells + 1).astype(np.uint32)
