"""The baselines that the scores are set against: PDAL's own filters, and a watershed of the CHM.

Each takes a scene, leaves it unchanged, and returns a value for each point, in the scene's order.
"""

import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import morphology, segmentation

from benchmarks.measure import pdal_command
from urbanlas.core.arrays import Array, Bools
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.scene import Scene

SMRF = ({"type": "filters.smrf"},)
RECIPE = (
    {"type": "filters.elm"},
    {"type": "filters.smrf", "threshold": 0.25, "scalar": 0.75, "ignore": "Classification[7:7]"},
    {"type": "filters.hag_nn"},
    {"type": "filters.approximatecoplanar"},
    {
        "type": "filters.assign",
        "value": [  # SMRF labels only last returns, so the others may still be in class 0.
            "Classification = 6 WHERE Classification < 2 && HeightAboveGround > 2 && Coplanar == 1",
            "Classification = 5 WHERE Classification < 2 && HeightAboveGround > 0.5 && Coplanar == 0",
        ],
    },
)
"""The best classification that we got from PDAL's own stages."""

_PLY_TYPES = {"<f8": "double", "<u4": "uint", "|u1": "uchar"}


def smrf(scene: Scene) -> Array:
    """Return the classes, 2 or 1, from PDAL's `filters.smrf` at its defaults."""
    return _classified_by_pdal(scene, SMRF)


def recipe(scene: Scene) -> Array:
    """Return the classes from the PDAL recipe: 1, 2, 5, 6 and 7."""
    return _classified_by_pdal(scene, RECIPE)


def watershed(scene: Scene, canopy: Bools, cell: float = 0.5, window: float = 2, lowest: float = 2) -> Array:
    """Return tree ids, 0 for none, by a marker-controlled watershed of the smoothed canopy height model.

    The model is made of the `HeightAboveGround` of the points in `canopy`. A treetop is the highest cell
    within `window` metres, and points under `lowest` metres belong to no tree.
    """
    ids = np.zeros(len(scene), np.uint32)
    canopy = canopy & (scene.heights() > lowest)
    if not canopy.any():
        return ids
    x, y, _ = scene.xyz(canopy)
    grid = Grid.covering(Bounds.of(x, y), cell)
    cells, chm = grid.locate(x, y), np.zeros(grid.shape)
    np.maximum.at(chm, cells, scene.heights(canopy))
    chm = ndimage.gaussian_filter(chm, 1)
    highest = ndimage.maximum_filter(chm, footprint=morphology.disk(round(window / cell)))
    markers = ndimage.label((chm == highest) & (chm > lowest))[0]
    ids[canopy] = segmentation.watershed(-chm, markers, mask=chm > lowest)[cells]
    return ids


def _classified_by_pdal(scene: Scene, stages: Sequence[dict[str, Any]]) -> Array:
    """Run stages of real PDAL on the points, in metres and unclassified, and return the classes."""
    # SMRF refuses a mix of numbered and unnumbered returns, so an unnumbered one is its pulse's only return.
    numbered = (scene.get("ReturnNumber") > 0) & (scene.get("NumberOfReturns") > 0)
    columns = {
        **dict(zip("XYZ", scene.xyz(), strict=True)),
        **{name: np.where(numbered, scene.get(name), 1) for name in ("ReturnNumber", "NumberOfReturns")},
        "Classification": np.ones(len(scene), np.uint8),
        "OriginId": np.arange(len(scene), dtype=np.uint32),
    }
    with tempfile.TemporaryDirectory(prefix="urbanlas-peer-") as folder:
        # PLY holds doubles. LAS would round the coordinates, and move points across the edges of cells.
        source, result = Path(folder, "in.ply"), Path(folder, "out.ply")
        _write_ply(source, columns)
        dimensions = "OriginId=uint32,Classification=uint8"
        writer = {"type": "writers.ply", "storage_mode": "little endian", "dims": dimensions}
        command = pdal_command([source, *stages, writer | {"filename": result}])
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"PDAL failed: {done.stderr.strip()}")
        points = np.frombuffer(result.read_bytes().partition(b"end_header\n")[2], "<u4,u1")
    if len(points) != len(scene):
        raise SystemExit(f"PDAL returned {len(points):,} of {len(scene):,} points.")
    return points["f1"][np.argsort(points["f0"])]


def _write_ply(path: Path, columns: dict[str, Array]) -> None:
    points = np.rec.fromarrays(list(columns.values()), names=list(columns))
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {len(points)}"]
    header += [f"property {_PLY_TYPES[values.dtype.str]} {name}" for name, values in columns.items()]
    path.write_bytes("\n".join([*header, "end_header", ""]).encode() + points.tobytes())
