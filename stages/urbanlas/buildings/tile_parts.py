"""What one tile of a survey hands on about its buildings, and the joining of all that."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from urbanlas.buildings.outlines import Building
from urbanlas.buildings.roofs import Piece, join_seams
from urbanlas.core.arrays import Array
from urbanlas.core.crs import Units
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.models import load_model, save_model

KIND, VERSION = "urbanlas-footprint-share", 1


class Share(NamedTuple):
    """A tile's finished buildings, and the roof cells of the blocks that reach its border."""

    buildings: list[Building]
    pieces: list[Piece]
    crs: str
    units: Units

    def save(self, path: str | Path) -> None:
        """Write the share."""
        shapes = [np.frombuffer(building.polygon.wkb, np.uint8) for building in self.buildings]
        arrays = {"figures": np.array([building[1:] for building in self.buildings]).reshape(-1, 3)}
        arrays |= _packed("shapes", shapes)
        for field in Piece._fields:
            arrays |= _packed(field, [getattr(piece, field) for piece in self.pieces])
        save_model(path, KIND, VERSION, {"crs": self.crs, "units": self.units}, arrays)

    @classmethod
    def load(cls, path: str | Path) -> "Share":
        """Read a share."""
        try:
            _, facts, arrays = load_model(path, KIND, VERSION)
            shapes = (shapely.from_wkb(shape.tobytes()) for shape in _unpacked("shapes", arrays))
            buildings = [Building(shape, *row) for shape, row in zip(shapes, arrays["figures"], strict=True)]
            fields = zip(*(_unpacked(field, arrays) for field in Piece._fields), strict=True)
            return cls(buildings, [Piece(*piece) for piece in fields], facts["crs"], Units(*facts["units"]))
        except (UrbanlasError, KeyError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
            raise UrbanlasError(
                f"{path}: a tile's buildings cannot be read. Delete it and run again."
            ) from error


def _packed(name: str, arrays: Sequence[Array]) -> dict[str, Array]:
    whole = np.concatenate(arrays) if arrays else np.zeros(0)
    return {name: whole, f"{name}_ends": np.cumsum([len(array) for array in arrays], dtype=np.int64)}


def _unpacked(name: str, arrays: dict[str, Array]) -> list[Array]:
    return np.split(arrays[name], arrays[f"{name}_ends"])[:-1]


def join_shares(paths: Sequence[Path], outline: Callable[[list[Piece]], list[Building]]) -> Iterator[Share]:
    """Give each tile's share, with the blocks that are complete once it has been read among its buildings.

    The files are read twice, so that only the cells of unfinished blocks are ever held.
    """
    seams = [piece.seams for path in paths for piece in Share.load(path).pieces]
    block = join_seams(seams)[0]
    missing, blocks = np.bincount(block), iter(block)
    waiting: dict[int, list[Piece]] = defaultdict(list)
    for path in paths:
        share = Share.load(path)
        for piece, number in zip(share.pieces, blocks, strict=False):
            waiting[number].append(piece)
            missing[number] -= 1
            if not missing[number]:
                share.buildings.extend(outline(waiting.pop(number)))
        yield share._replace(pieces=[])
