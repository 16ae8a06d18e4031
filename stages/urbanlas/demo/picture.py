"""The demo's picture: the classified town from the air."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from urbanlas.assess.pictures import class_colour, oblique_view
from urbanlas.core.classes import class_name, usable
from urbanlas.core.files import staged
from urbanlas.core.scene import Scene


def write_picture(scene: Scene, path: Path) -> None:
    """Write a PNG of the classified points, with a legend."""
    shown = usable(scene)
    picture = oblique_view(scene, shown, pixels=1400)
    height = picture.shape[0] + 50
    figure = Figure(figsize=(picture.shape[1] / 100, height / 100), dpi=100)
    figure.figimage(picture, yo=50)
    codes = np.unique(scene["Classification"][shown]).tolist()
    keys = [Patch(color=class_colour(code), label=class_name(code)) for code in codes]
    figure.legend(handles=keys, loc="lower center", ncols=len(keys), frameon=False, fontsize=14)
    with staged(path) as draft:
        figure.savefig(draft, metadata={"Software": None})
