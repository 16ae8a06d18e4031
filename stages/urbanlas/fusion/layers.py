"""Taking a scene's grid, or a layer of the right kind."""

from urbanlas.core.errors import UrbanlasError
from urbanlas.core.grid import Grid
from urbanlas.core.layer import Kind, Layer
from urbanlas.core.scene import Scene

_CONTENTS = {"class": "classes, as raster.svm gives", "label": "segments, as raster.segment gives"}


def typed_layer(scene: Scene, name: str, kind: Kind) -> Layer:
    """Return a layer of classes or of labels, or say that it holds something else."""
    layer = scene.layer(name)
    if layer.kind != kind:
        raise UrbanlasError(f'the layer "{name}" does not hold {_CONTENTS[kind]}. Name one that does.')
    return layer


def scene_grid(scene: Scene) -> Grid:
    """Return the grid of the scene's layers, or say that it has none."""
    if scene.grid is None:
        raise UrbanlasError("there is no raster yet. Put raster.dsm or readers.image before this stage.")
    return scene.grid
