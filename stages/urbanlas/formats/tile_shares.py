"""A tile's share of a vector product that crosses tiles, as it is stored until the whole is made."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.crs import Units
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.models import load_model, save_model

_VERSION, _ENDS = 1, " ends"


class TileShare(NamedTuple):
    """What one tile knows of a product, in metres. An array of objects holds shapely geometries."""

    arrays: dict[str, Array]
    crs: str
    units: Units

    def save(self, path: str | Path, kind: str, packed: Sequence[str] = ()) -> None:
        """Write the tile's file, in the format `kind`. The `packed` arrays are compressed already."""
        import shapely

        stored = dict(self.arrays)
        for name, values in self.arrays.items():
            if values.dtype == object:
                shapes = shapely.to_wkb(values).tolist()
                stored[name] = np.frombuffer(b"".join(shapes), np.uint8)
                stored[name + _ENDS] = np.cumsum([len(shape) for shape in shapes], dtype=np.int64)
        save_model(path, kind, _VERSION, {"crs": self.crs, "units": self.units}, stored, packed)

    @classmethod
    def load(cls, path: str | Path, kind: str, what: str) -> Self:
        """Read a tile's file, which holds `what`."""
        import shapely

        try:
            _, facts, arrays = load_model(path, kind, _VERSION)
            for name in [name.removesuffix(_ENDS) for name in arrays if name.endswith(_ENDS)]:
                shapes = [shape.tobytes() for shape in np.split(arrays[name], arrays.pop(name + _ENDS))[:-1]]
                arrays[name] = shapely.from_wkb(np.array(shapes, object))
            return cls(arrays, facts["crs"], Units(*facts["units"]))
        except (UrbanlasError, KeyError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
            raise UrbanlasError(
                f"{path}: a tile's {what} cannot be read. Delete it and run again."
            ) from error


def common_crs(shares: Sequence[TileShare]) -> tuple[str, Units]:
    """Return the CRS and units of the shares. An empty tile may have none."""
    return max(
        ((share.crs, share.units) for share in shares), key=lambda each: bool(each[0]), default=("", Units())
    )
