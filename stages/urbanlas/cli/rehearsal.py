"""Running stages on a small scene, only so that their kernels are compiled and cached.

As a program, it rehearses the stages that its arguments name.
"""

import sys

import numpy as np

from urbanlas.cli.main import tune_process
from urbanlas.core import classes
from urbanlas.core.scene import Scene
from urbanlas.pipeline.registry import stage_class

STAGES = tuple(
    f"filters.{name}"
    for name in ("noise", "ground", "water", "bridges", "height", "landcover", "wires", "trees")
)
"""Those of `classify`, in its order."""


def sketch() -> Scene:
    """Return a classified square of 100 m with a canal, a bridge, a house, a tree and a power line.

    The simulator would make a better one, but it has kernels of its own to compile.
    """
    random = np.random.default_rng(0)
    x, y, chance = random.uniform(0, 100, (3, 60_000))
    canal, crown = np.abs(x - 50) < 10, np.hypot(x - 80, y - 20)
    along = np.linspace(5, 95, 300)
    x[:300], y[:300] = along, 85 + 0.01 * chance[:300] / 100
    x[300:900], y[300:900] = np.repeat([5, 95], 300) + random.uniform(-1, 1, 600), 84 + chance[300:900] / 50
    number = np.arange(len(x))
    parts = {
        classes.WIRE: (number < 300, 16 + (x - 50) ** 2 / 700),
        classes.PYLON: (number < 900, random.uniform(0, 20, len(x))),
        classes.BRIDGE_DECK: (canal & (np.abs(y - 50) < 5), 0.0),
        classes.WATER: (canal, -4.0),
        classes.BUILDING: ((np.abs(x - 20) < 8) & (np.abs(y - 20) < 6), 8 - np.abs(y - 20) / 2),
        classes.HIGH_VEGETATION: ((crown < 5) & (chance < 80), 14 - crown * 2 - chance / 40),
    }
    masks = [mask for mask, _ in parts.values()]
    z = np.select(masks, [height for _, height in parts.values()]) + random.normal(0, 0.02, len(x))
    codes = np.select(masks, list(parts), classes.GROUND)
    kept = (codes != classes.WATER) | (chance < 10)
    points = {
        **dict(zip("XYZ", (x, y, z), strict=True)),
        "Classification": np.where(
            np.isin(codes, (classes.WIRE, classes.PYLON)), classes.UNCLASSIFIED, codes
        ),
        "HeightAboveGround": np.maximum(z, 0),
        "Intensity": np.where(codes == classes.WATER, 10, 500 + chance),
        "ReturnNumber": np.ones(len(x)),
        "NumberOfReturns": 1 + np.isin(codes, (classes.HIGH_VEGETATION, classes.WIRE)),
    }
    return Scene({name: values[kept] for name, values in points.items()})


def rehearse(name: str) -> None:
    """Run one of `STAGES` on the sketch, without the class that it is to find."""
    scene = sketch()
    sought = {"filters.water": classes.WATER, "filters.bridges": classes.BRIDGE_DECK}.get(name)
    scene["Classification"] = np.where(
        scene["Classification"] == sought, classes.GROUND, scene["Classification"]
    )
    stage_class(name)().run(scene)


if __name__ == "__main__":
    tune_process()
    for stage in sys.argv[1:]:
        rehearse(stage)
