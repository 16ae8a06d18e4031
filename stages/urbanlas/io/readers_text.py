from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from urbanlas.core.arrays import Floats
from urbanlas.core.dimensions import TYPES
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.options import option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.core.wkt import FOOT, US_FOOT
from urbanlas.formats.tables.headings import METRES, length_factor
from urbanlas.formats.tables.points import PointFile
from urbanlas.io.crs_options import PointReader

_Separator = Annotated[str, Field(pattern=r'^([^"\r\n0-9.+\-\x00]|9|[1-9][0-9]{1,2})$')]
_FEET = {FOOT: "ft", US_FOOT: "us-ft"}


class TextReader(PointReader):
    """Read points from XYZ, CSV or Leica PTS text.

    The separator, the decimal mark, the header and any title above it are worked out from the first 500
    lines. Where those leave a doubt, the error names the option that settles it. A faulty point is an error;
    a column that is left out and a line that is skipped are named in a warning. [Text tables](../tables.md)
    lists the forms that are read.

    Columns are named as PDAL's dimensions, in any case, or `easting`, `northing`, `elevation` and the like.
    With no header the first three are X, Y and Z. A coordinate whose heading names a unit, as `Z (ft)` does,
    is converted to the unit of the CRS.
    """

    name = "readers.text"
    writes = ("X", "Y", "Z")
    example = ({"type": "readers.text", "filename": "input.xyz", "override_srs": "EPSG:32631"}, "output.laz")

    header: str | None = option(None, "the columns' names, in place of the file's own: \"X,Y,Z,Intensity\"")
    separator: _Separator | None = option(
        None, "the one character between columns, or its ASCII code; a space means any blanks"
    )
    decimal: Literal[".", ","] | None = option(None, "the decimal mark; the other one then groups thousands")
    skip: Annotated[int, Field(ge=0, lt=2**62)] = option(0, "how many lines to pass over first")
    count: Annotated[int, Field(ge=0, lt=2**64)] | None = option(None, "the most points to read")

    @field_validator("separator", mode="before")
    @classmethod
    def _from_code(cls, separator: Any) -> Any:
        code = str(separator)
        return chr(int(code)) if len(code) <= 3 and code.isdecimal() else separator

    def offers(self) -> tuple[str, ...]:
        return tuple(self._open().columns)

    def read(self) -> tuple[Scene, Summary]:
        file = self._open()
        scene = Scene()
        for name, values in file.read(self.count).items():
            self._check_fit(name, values)
            scene[name] = values
        for message in file.notes:
            scene.warn(message)
        feet = _FEET.get(METRES.get(file.units["X"], 1.0))
        is_stated = self.units or self.override_srs or self.default_srs
        (self if is_stated or not feet else self.model_copy(update={"units": feet})).set_crs(scene, None)
        self._convert(scene, file.units)
        return scene, {"filename": self.filename, "points": len(scene), "dimensions": list(file.columns)}

    def _open(self) -> PointFile:
        return PointFile(self.filename, self.skip, self.header, self.separator, self.decimal)

    def _convert(self, scene: Scene, units: dict[str, str]) -> None:
        """Bring coordinates from the units of their headings to the scene's, unless an option states them."""
        for axis, unit in units.items():
            if axis == "Z":
                metres, is_stated = scene.crs.vertical, bool(self.vertical_units)
            else:
                metres, is_stated = scene.crs.horizontal, bool(self.units) or scene.crs.geographic
            if not is_stated and (factor := length_factor(unit, metres)) != 1:
                scene[axis] = scene[axis] * factor
                scene.warn(
                    f"{self.filename}: {axis} is in {unit} by its heading, and is multiplied by {factor:.6g} "
                    "to be in the scene's unit."
                )

    def _check_fit(self, name: str, values: Floats) -> None:
        dtype = np.dtype(TYPES.get(name, "float64"))
        if dtype.kind == "u":
            wrong = values[(values < 0) | (values > np.iinfo(dtype.name).max) | (values != np.round(values))]
            if len(wrong):
                raise UrbanlasError(
                    f"{self.filename}: {name} takes whole numbers from 0 to {np.iinfo(dtype.name).max}, not "
                    f'{wrong[0]:g}. Give that column another name with the option "header".'
                )
