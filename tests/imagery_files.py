"""Small rasters and rendered frames for the imagery tests, and the files that the imagery examples name."""

import warnings

import numpy as np
import rasterio

from urbanlas.core.crs import Crs
from urbanlas.core.scene import Scene
from urbanlas.simulation.town import SOUTH, WEST

UTM = "EPSG:32631"


def write_raster(path, bands, west=WEST, north=SOUTH + 20, cell=0.5, crs=UTM, names=None, **profile):
    """Write an array (bands first) and return its path as text. With no `cell` it has no georeference."""
    bands = np.asarray(bands).reshape(-1, *np.shape(bands)[-2:])
    if cell:
        profile = {"crs": crs, "transform": rasterio.Affine(cell, 0, west, 0, -cell, north)} | profile
    size = {"count": len(bands), "height": bands.shape[1], "width": bands.shape[2], "dtype": bands.dtype}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path, "w", **size, **profile) as raster:
            raster.write(bands)
            if names:
                raster.descriptions = names
    return str(path)


def level_points(size=20, spacing=0.5, **dimensions):
    """Return a square of points at height 0, one at the centre of each cell of `spacing`."""
    x, y = (steps.ravel() for steps in np.meshgrid(*[np.arange(spacing / 2, size, spacing)] * 2))
    points = {"X": x + WEST, "Y": y + SOUTH, "Z": np.zeros(len(x))}
    return Scene(points | {name: np.resize(values, len(x)) for name, values in dimensions.items()}, Crs(UTM))


def write_camera_files(folder, size=80):
    """Write frame.tif, camera.yaml, positions.csv and control.csv for the town of `image.tif` in `folder`.

    The camera is so high that its frame is the orthophoto itself.
    """
    with rasterio.open(folder / "image.tif") as image:
        write_raster(folder / "frame.tif", image.read((1, 2, 3)), cell=None)
    (folder / "camera.yaml").write_text("survey camera:\n  im_size: [320, 320]\n  focal_len: 40\n")
    centre = f"{WEST + size / 2},{SOUTH + size / 2},{55 + 40 * size}"
    (folder / "positions.csv").write_text(f"filename,x,y,z,omega,phi,kappa\nframe,{centre},0,0,0\n")
    places = ((10, 10, "control"), (70, 15, "control"), (40, 70, "control"), (30, 40, "check"))
    rows = [f"{WEST + x},{SOUTH + y},{WEST + x + 0.2},{SOUTH + y - 0.1},{role}\n" for x, y, role in places]
    (folder / "control.csv").write_text("image_x,image_y,x,y,role\n" + "".join(rows))
