import glob
from pathlib import Path, PureWindowsPath

import numpy as np

from urbanlas.core.dimensions import LAYER
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.grid import Grid
from urbanlas.core.options import Cell, InputFile, LayerName, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Stage, Summary
from urbanlas.formats.bands import BANDS_MEANING, Bands, layers_of
from urbanlas.formats.image_file import open_image
from urbanlas.io.warp import as_layer
from urbanlas.ortho.camera import Frame
from urbanlas.ortho.camera_files import read_cameras, read_frames
from urbanlas.ortho.orthophoto import Mosaic

_SUFFIXES = (".tif", ".tiff", ".jpg", ".jpeg", ".png", ".jp2", ".vrt")
_LONGEST_SHADOW = 50.0


class Orthorectify(Stage):
    """Make a true orthophoto from aerial or drone frames and a surface.

    Each cell, at its height in `layer`, is projected into the frames by the collinearity equations, with
    Brown's lens distortion. It takes its colour from the frame that sees it from most nearly overhead. A cell
    that the surface hides from every frame stays unknown, so no roof appears twice. The surface comes from
    `raster.dsm`, or from an elevation raster through `readers.image` with `"bands": "dsm"`.

    `camera` is a YAML file, or OpenSfM's `cameras.json` or `reconstruction.json`:

    ```yaml
    my camera:
      im_size: [5472, 3648]      # pixels; frames may be scaled copies
      focal_len: 8.8
      sensor_size: [13.2, 8.8]   # without it, focal_len is in units of the longer side
      cx: 0.0                    # the principal point's offset from the centre, in that unit; and cy
      k1: -0.26                  # and k2, k3, p1, p2
    ```

    `positions` is OpenDroneMap's `reconstruction.json`, or a [text table](../tables.md) with either of these
    headings, and a column `camera` if there are several:

    | headings | meaning |
    |---|---|
    | `filename x y z omega phi kappa` | in the scene's CRS, or in that of a `.prj` file of the table's name |
    | `filename latitude longitude altitude roll pitch yaw` | WGS 84; at pitch 0 the view is straight down |

    A table with no headings is of the first kind. The rotation from camera to world is
    Rx(omega) · Ry(phi) · Rz(kappa), and with all three 0 the camera looks down with north at the top. Angles
    are in degrees unless a heading ends in `(rad)` or `(gon)`. Heights must be on the surface's datum.

    Colours are not balanced between frames, so a seam shows where the exposures differ. In a survey, a tile
    knows of obstacles up to 50 m beyond its edge.
    """

    name = "raster.orthorectify"
    gdal = True
    example = (
        "input.laz",
        {"type": "raster.dsm", "cell": 0.5},
        {
            "type": "raster.orthorectify",
            "camera": "camera.yaml",
            "positions": "positions.csv",
            "bands": "red,green,blue",
        },
    )

    camera: InputFile = option(..., "the file that describes the cameras")
    positions: InputFile = option(..., "the file of the frames' positions and rotations")
    frames: InputFile | tuple[InputFile, ...] = option(
        (), "image files, folders or patterns; by default, the folder of `positions`"
    )
    bands: Bands | None = option(None, BANDS_MEANING)
    layer: LayerName = option("dsm", "the layer of heights")
    cell: Cell | None = option(None, "cell size; by default that of `layer`")
    occlusion: bool = option(True, "leave hidden cells unknown; false gives a conventional orthophoto")

    def needs(self) -> tuple[str, ...]:
        return (LAYER + self.layer,)

    def gives(self) -> tuple[str, ...]:
        return tuple(LAYER + name for name in layers_of(self.bands))

    def buffer(self) -> float:
        return _LONGEST_SHADOW if self.occlusion else self.cell or 1.0

    def run(self, scene: Scene) -> Summary:
        surface = scene.layer(self.layer)
        if surface.kind != "height":
            raise UrbanlasError(f'the layer "{self.layer}" holds no heights. Name one such as "dsm".')
        grid = surface.grid if self.cell is None else Grid.covering(surface.grid.bounds, self.cell)
        frames = self._with_files(read_frames(self.positions, read_cameras(self.camera), scene), scene)
        with open_image(frames[0][1], self.bands) as first:
            names, bands = first.names, first.bands
        mosaic = Mosaic(surface, grid, len(names), self.occlusion)
        used = [(frame, path) for frame, path in frames if mosaic.may_show(frame)]
        for frame, path in used:
            with open_image(path, bands) as image:
                mosaic.add(frame, image)
        if not mosaic.framed.any():
            x, y, z = frames[0][0].position / scene.units
            missed = f"no frame of {self.positions} sees the area; one is at {x:.9g}, {y:.9g}, {z:.9g}."
            if scene.tile is None and not np.isnan(surface.values).all():
                raise UrbanlasError(f"{missed} Check the table's CRS, heights and angles.")
            scene.warn(missed)
        scene.layers |= {name: as_layer(name, mosaic.values[i], grid) for i, name in enumerate(names)}
        seen = ~np.isnan(mosaic.values[0])
        shares = {"coverage": seen.mean(), "hidden": (mosaic.framed & ~seen).mean()}
        return {"bands": list(names), "frames": len(used)} | {
            k: round(float(v), 4) for k, v in shares.items()
        }

    def _with_files(self, frames: list[Frame], scene: Scene) -> list[tuple[Frame, Path]]:
        """Pair the table's rows with the image files. Tables name them with or without their endings."""
        given = (self.frames,) if isinstance(self.frames, str) else self.frames
        rows = {_stem(PureWindowsPath(frame.name).name): frame for frame in frames}
        files: dict[str, Path] = {}
        for entry in given or (str(Path(self.positions).parent),):
            if Path(entry).is_file() and _stem(Path(entry).name) not in rows:
                raise UrbanlasError(f"{entry} has no row in {self.positions}.")
            for path in _images(entry):
                files.setdefault(_stem(path.name), path)
        pairs = [(frame, files[stem]) for stem, frame in rows.items() if stem in files]
        if not pairs:
            raise UrbanlasError(
                f"none of the frames of {self.positions}, such as {frames[0].name}, is found. "
                'Set "frames" to their folder.'
            )
        if not given and len(pairs) < len(rows):
            scene.warn(
                f"{len(rows) - len(pairs)} of the {len(rows)} frames of {self.positions} are not found."
            )
        return pairs


def _images(entry: str) -> list[Path]:
    if Path(entry).is_file():
        return [Path(entry)]
    found = Path(entry).iterdir() if Path(entry).is_dir() else map(Path, glob.glob(entry))
    images = sorted(path for path in found if path.suffix.lower() in _SUFFIXES)
    if not images and not Path(entry).is_dir():
        raise UrbanlasError(f"{entry}: there is no such frame.")
    return images


def _stem(name: str) -> str:
    """Return a name without an image's ending. Other dots are part of the name."""
    stem, dot, suffix = name.lower().rpartition(".")
    return stem if dot + suffix in _SUFFIXES else name.lower()
