"""The footprints that each tile of a survey stores, and their merging across tile borders."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from urbanlas.buildings.outlines import Building
from urbanlas.buildings.roofs import RoofFragment, join_seams
from urbanlas.core.arrays import Array
from urbanlas.core.crs import Units
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.models import load_model, save_model

KIND, VERSION = "urbanlas-footprint-share", 1


class TileFootprints(NamedTuple):
    """A tile's finished buildings, and the roof cells of the blocks that reach its border."""

    buildings: list[Building]
    fragments: list[RoofFragment]
    crs: str
    units: Units

    def save(self, path: str | Path) -> None:
        """Write the tile's file."""
        shapes = [np.frombuffer(building.polygon.wkb, np.uint8) for building in self.buildings]
        arrays = {"figures": np.array([building[1:] for building in self.buildings]).reshape(-1, 3)}
        arrays |= _packed("shapes", shapes)
        for field in RoofFragment._fields:
            arrays |= _packed(field, [getattr(fragment, field) for fragment in self.fragments])
        save_model(path, KIND, VERSION, {"crs": self.crs, "units": self.units}, arrays)

    @classmethod
    def load(cls, path: str | Path) -> "TileFootprints":
        """Read a tile's file."""
        try:
            _, facts, arrays = load_model(path, KIND, VERSION)
            shapes = (shapely.from_wkb(shape.tobytes()) for shape in _unpacked("shapes", arrays))
            buildings = [Building(shape, *row) for shape, row in zip(shapes, arrays["figures"], strict=True)]
            fields = zip(*(_unpacked(field, arrays) for field in RoofFragment._fields), strict=True)
            return cls(
                buildings,
                [RoofFragment(*fragment) for fragment in fields],
                facts["crs"],
                Units(*facts["units"]),
            )
        except (UrbanlasError, KeyError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
            raise UrbanlasError(
                f"{path}: a tile's buildings cannot be read. Delete it and run again."
            ) from error


def _packed(name: str, arrays: Sequence[Array]) -> dict[str, Array]:
    whole = np.concatenate(arrays) if arrays else np.zeros(0)
    return {name: whole, f"{name}_ends": np.cumsum([len(array) for array in arrays], dtype=np.int64)}


def _unpacked(name: str, arrays: dict[str, Array]) -> list[Array]:
    return np.split(arrays[name], arrays[f"{name}_ends"])[:-1]


def join_tiles(
    paths: Sequence[Path], outline: Callable[[list[RoofFragment]], list[Building]]
) -> Iterator[TileFootprints]:
    """Yield each tile's footprints, with those of the cross-border blocks that it completes.

    The files are read twice, so that only the cells of unfinished blocks are ever held.
    """
    seams = [fragment.seams for path in paths for fragment in TileFootprints.load(path).fragments]
    block = join_seams(seams)[0]
    missing, blocks = np.bincount(block), iter(block)
    waiting: dict[int, list[RoofFragment]] = defaultdict(list)
    for path in paths:
        tile = TileFootprints.load(path)
        for fragment, number in zip(tile.fragments, blocks, strict=False):
            waiting[number].append(fragment)
            missing[number] -= 1
            if not missing[number]:
                tile.buildings.extend(outline(waiting.pop(number)))
        yield tile._replace(fragments=[])
