"""The demo's picture: the classified town from the air."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from urbanlas.assess.pictures import class_colour, oblique_view
from urbanlas.core.classes import BUILDING, GROUND, class_name, usable
from urbanlas.core.files import staged
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.scene import Scene
from urbanlas.kernels.filling import fill_nearest
from urbanlas.kernels.gridding import cell_index, highest
from urbanlas.kernels.morphology import closing, dilate, erode

_STEP = 0.2


def write_picture(scene: Scene, path: Path) -> None:
    """Write a PNG of the classified points, with a legend."""
    scene = scene.select(usable(scene))
    walls = _walls(scene)
    tones = np.repeat([1, 0.72], [len(scene), len(walls)])
    picture = oblique_view(Scene.join([scene, walls]), tones, pixels=1400)
    height = picture.shape[0] + 80
    figure = Figure(figsize=(picture.shape[1] / 100, height / 100), dpi=100)
    figure.figimage(picture, yo=80)
    codes = np.unique(scene["Classification"]).tolist()
    keys = [Patch(color=class_colour(code), label=class_name(code)) for code in codes]
    figure.legend(handles=keys, loc="lower center", ncols=-(-len(keys) // 2), frameon=False, fontsize=14)
    with staged(path) as draft:
        figure.savefig(draft, metadata={"Software": None})


def _walls(scene: Scene) -> Scene:
    """Return points that close the sides of the buildings, which a scanner hardly sees."""
    x, y, z = scene.xyz()
    grid = Grid.covering(Bounds.of(x, y), _STEP)
    roofs, ground = (
        highest(grid, cell_index(grid, x, y, scene["Classification"] == code), z)
        for code in (BUILDING, GROUND)
    )
    ground = fill_nearest(ground)
    tops = closing(np.fmax(roofs, ground), 7)
    roofed = dilate(~np.isnan(roofs), 7)
    rows, columns = np.nonzero(roofed & (tops - erode(np.pad(tops, 1), 3)[1:-1, 1:-1] > 1.5))
    steps = np.arange(0, np.max(tops - ground), _STEP)
    wall, step = np.nonzero(steps < (tops - ground)[rows, columns, None] - _STEP)
    east, north = grid.centres()
    points = {
        "X": east[columns[wall]],
        "Y": north[rows[wall]],
        "Z": ground[rows, columns][wall] + steps[step],
    }
    return Scene(points | {"Classification": np.full(len(wall), BUILDING)})
