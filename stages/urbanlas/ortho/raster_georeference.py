import logging

import numpy as np

from urbanlas.core.dimensions import LAYER
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.examples import IMAGE
from urbanlas.core.layer import Layer
from urbanlas.core.options import Cell, InputFile, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Stage, Summary
from urbanlas.formats.bands import BANDS_MEANING, COLOURS, Bands, layers_of
from urbanlas.formats.image_file import open_image
from urbanlas.io.warp import Placement, add_image
from urbanlas.ortho.control_points import ControlPoints, read_control
from urbanlas.ortho.visibility import interpolated

_LARGEST_MOVE = 10.0


class Georeference(Stage):
    """Fit an image to the LiDAR by control points, and report the error at check points.

    The fit is the rotation, shift and scale with the least squared error at the control points (Zarea and
    Mohammadzadeh, 2019). The metadata gives it with the RMSE of the control and of the check points, and each
    point's error, in metres. `control` is a [text table](../tables.md) in the scene's coordinates:

    ```text
    name,image_x,image_y,x,y,role
    kerb,500012.4,5400031.1,500012.9,5400030.7,control
    ```

    `image_x` and `image_y` are where the image shows a point, and `x` and `y` where it truly is. `role` is
    `control` or `check`; with no such column all points are control points. A `.points` file from QGIS's
    georeferencer works too; its disabled points are the check points.

    Without `filename` the scene's image layers are moved, as after `raster.orthorectify`. With it, that image
    is read straight into place. It then needs no georeference of its own, and the table may give `column` and
    `row`, from the image's top left corner, instead of `image_x` and `image_y`.
    """

    name = "raster.georeference"
    gdal = True
    example = ("input.laz", IMAGE, {"type": "raster.georeference", "control": "control.csv"})

    control: InputFile = option(..., "the table of control and check points")
    filename: InputFile | None = option(None, "an image to read; by default the scene's layers are moved")
    bands: Bands | None = option(None, BANDS_MEANING)
    cell: Cell | None = option(None, "cell size for `filename`; by default the scene's, or the image's")

    def needs(self) -> tuple[str, ...]:
        return () if self.filename else (LAYER + "red",)

    def gives(self) -> tuple[str, ...]:
        names = layers_of(self.bands)
        return tuple(LAYER + name for name in names) if self.filename else self.needs()

    def buffer(self) -> float:
        return 0.0 if self.filename else _LARGEST_MOVE

    def run(self, scene: Scene) -> Summary:
        points = read_control(self.control, scene)
        report = points.report()
        if self.filename:
            report |= self._read(self.filename, scene, points)
        else:
            self._move(scene, points)
        errors = [
            f"{report[f'{role}_rmse']:.2f} m at {report[f'{role}_points']} {role} points"
            for role in ("control", "check")
            if report[f"{role}_points"]
        ]
        logging.getLogger("urbanlas").info("%s: RMSE %s.", self.control, " and ".join(errors))
        if report["control_points"] == 2:
            scene.warn(f"{self.control}: two control points always fit exactly. Add more to see the error.")
        return report

    def _read(self, filename: str, scene: Scene, points: ControlPoints) -> Summary:
        from rasterio.transform import Affine

        factor, shift = points.fit()
        fit = Affine(factor.real, -factor.imag, shift.real, factor.imag, factor.real, shift.imag)
        to_metres = Affine.scale(scene.units.x, scene.units.y)
        with open_image(filename, self.bands) as image:
            shown = Affine.scale(1, -1)
            if not points.in_pixels:
                shown = to_metres @ (image.place.transform if image.georeferenced else shown)
            return add_image(scene, Placement.of(image, scene, ~to_metres @ fit @ shown), self.cell)

    def _move(self, scene: Scene, points: ControlPoints) -> None:
        if points.in_pixels:
            raise UrbanlasError(f'{self.control} gives columns and rows. Name their image in "filename".')
        if np.abs(points.true - points.shown).max() > _LARGEST_MOVE:
            scene.warn(
                f"{self.control} moves the image by over {_LARGEST_MOVE:g} m, leaving gaps at the edges. "
                'Give the image as "filename" instead.'
            )
        factor, shift = points.fit()
        for name in (band for band in COLOURS if band in scene.layers):
            layer = scene.layers[name]
            x, y = layer.grid.centres()
            shown = (x[None, :] + 1j * y[:, None] - shift) / factor
            scene.layers[name] = Layer(interpolated(layer, shown.real, shown.imag), layer.grid)
