"""The files that the stages' examples, the ready pipelines and the docs take for granted."""

from functools import cache

import numpy as np
import shapely

from imagery_files import write_camera_files
from urbanlas.formats.vectors import VectorLayer, write_features
from urbanlas.io.writers_geotiff import Geotiff
from urbanlas.io.writers_las import LasWriter
from urbanlas.simulation.town import CRS, SOUTH, WEST, make_town
from urbanlas.terrain.raster_dsm import Dsm


@cache
def example_town():
    return make_town(size=80, density=6)


def write_inputs(folder):
    """Write input.laz, input.xyz, image.tif, surface.tif and the districts of a small town into `folder`."""
    town = example_town()
    LasWriter(filename=str(folder / "input.laz")).run(town.raw())
    np.savetxt(folder / "input.xyz", np.column_stack(town.scene.xyz()), "%.2f")
    town.write_image(folder / "image.tif")
    write_camera_files(folder)
    halves = [shapely.box(WEST + start, SOUTH, WEST + start + 40, SOUTH + 80) for start in (0, 40)]
    names = {"name": np.array(["west", "east"], object)}
    write_features(
        folder / "districts.geojson", [VectorLayer("districts", "Polygon", halves, names, CRS.definition)]
    )
    scene = town.raw()
    scene["Classification"] = town.scene["Classification"]
    Dsm().run(scene)
    Geotiff(filename=str(folder / "surface.tif")).run(scene)
    return folder


def write_tiles(folder):
    """Write the same town as four tiles."""
    scene = example_town().raw()
    x, y, _ = scene.xyz()
    quarter = 2 * (y >= np.median(y)) + (x >= np.median(x))
    for number, name in enumerate(("sw", "se", "nw", "ne")):
        LasWriter(filename=str(folder / f"{name}.laz")).run(scene.select(quarter == number))
