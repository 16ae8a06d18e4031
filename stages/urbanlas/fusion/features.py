"""The 122 features by name. Only those that are asked for are computed."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import product

import numpy as np

from urbanlas.core.arrays import Array, Floats
from urbanlas.core.errors import UrbanlasError, suggest
from urbanlas.core.grid import Grid
from urbanlas.core.scene import Scene
from urbanlas.core.threads import thread_map
from urbanlas.fusion import relief, texture
from urbanlas.fusion.colour import SPECTRAL, best_three, known_bands, spectral
from urbanlas.kernels.filling import fill_nearest

GROUPS = ("lidar", "glcm", "gabor", "spectral")
LEVELS = 32
WAVELENGTHS = {"fine": 1.0, "coarse": 2.0}
"""Of the Gabor filters, in metres."""
BUFFER = 8.0
"""How far, in metres, the widest filter reaches, gap filling included."""

_BANDS = ("band1", "band2", "band3")
_GABOR = product(_BANDS, WAVELENGTHS, (0, 45, 90, 135), ("real", "imaginary", "magnitude"))

CATALOGUE = (
    *(f"lidar_{surface}_{measure}" for surface in ("ndsm", "dsm") for measure in relief.MEASURES),
    *(f"lidar_dsm_{shape}" for shape in relief.SHAPES),
    *(f"glcm_{band}_{measure}" for band in _BANDS for measure in texture.COOCCURRENCE),
    *("gabor_{}_{}_{}_{}".format(*parts) for parts in _GABOR),
    *(f"spectral_{name}" for name in SPECTRAL),
)
VERSION_1 = {f"lidar_{surface}_slope": f"lidar_{surface}_axialslope" for surface in ("ndsm", "dsm")}
"""The features that meant another thing in version 1 of the models, each with that thing's name."""
_COMPUTED = {*CATALOGUE, *VERSION_1.values()}


def expand(patterns: Iterable[str]) -> tuple[str, ...]:
    """Return the features that names, groups and patterns with * stand for. Other names pass as layers."""
    names: list[str] = []
    for pattern in patterns:
        wanted = f"{pattern}_*" if pattern in GROUPS else pattern
        found = [name for name in CATALOGUE if fnmatchcase(name, wanted)]
        if not found and ("*" in pattern or pattern.partition("_")[0] in GROUPS):
            raise ValueError(f'there is no feature "{pattern}".{suggest(pattern, CATALOGUE)}'.rstrip("."))
        names += found or [pattern]
    return tuple(dict.fromkeys(names))


def is_colour(name: str) -> bool:
    """Return whether a feature is drawn from the image."""
    return name in CATALOGUE and not name.startswith("lidar_")


def layers_needed(names: Iterable[str]) -> tuple[str, ...]:
    """Return the layers without which these features cannot be had. The image is never required."""
    needed = (name.split("_")[1] if name in CATALOGUE else name for name in names if not is_colour(name))
    return tuple(dict.fromkeys(needed))


def scene_grid(scene: Scene) -> Grid:
    """Return the grid of the scene's layers, or say that it has none."""
    if scene.grid is None:
        raise UrbanlasError("there is no raster yet. Put raster.dsm or readers.image before this stage.")
    return scene.grid


class FeatureStack:
    """The features of a scene on a grid. A layer that has a feature's name is taken in its place."""

    def __init__(
        self, scene: Scene, grid: Grid, three: Sequence[str] | None = None, levels: int = LEVELS
    ) -> None:
        """`three` names the bands to use; by default the best that the scene has."""
        self.scene, self.grid, self.levels = scene, grid, levels
        bands = known_bands(scene, grid)
        three = best_three(bands) if three is None else three
        self.bands = {name: bands[name] for name in three} if set(three) <= set(bands) else {}

    def each(self, names: Sequence[str], reduce: Callable[[Floats], Array] = np.asarray) -> list[Array]:
        """Return `reduce(raster)` for each feature, without ever holding all the rasters."""
        families: dict[str, list[str]] = {}
        for name in names:
            shares_work = name in CATALOGUE and name not in self.scene.layers
            families.setdefault(name.rpartition("_")[0] + "_" if shares_work else name, []).append(name)

        def work(family: list[str]) -> dict[str, Array]:
            rasters = (raster.astype(np.float32, copy=False) for raster in self._family(family))
            return dict(zip(family, map(reduce, rasters), strict=True))

        found = {name: part for done in thread_map(work, families.values()) for name, part in done.items()}
        return [found[name] for name in names]

    def _family(self, names: list[str]) -> Iterator[Floats]:
        """Give features whose names differ only in their last word."""
        group, *words = names[0].split("_")
        measures = [name.rpartition("_")[2] for name in names]
        if names[0] in self.scene.layers or names[0] not in _COMPUTED:
            layer = self.scene.layer(names[0])
            values = layer.on(self.grid)
            yield np.where(values == layer.unknown, np.nan, values) if layer.kind == "mask" else values
        elif group == "lidar":
            heights = self.scene.layer(words[0]).on(self.grid)
            surface = relief.Relief(heights, self.grid.cell)
            shapes = surface.shapes() if set(measures) & set(relief.SHAPES) else {}
            for measure in measures:
                values = shapes[measure] if measure in shapes else getattr(surface, measure)()
                yield np.where(np.isnan(heights), np.nan, values)
        elif not self.bands:
            yield from (np.full(self.grid.shape, np.nan, np.float32) for _ in names)
        elif group == "spectral":
            yield from (spectral(name.removeprefix("spectral_"), self.bands) for name in names)
        else:
            band = list(self.bands.values())[_BANDS.index(words[0])]
            unknown = np.isnan(band)
            rasters = self._texture(group, words, fill_nearest(band) if unknown.any() else band)
            yield from (np.where(unknown, np.nan, rasters[measure]) for measure in measures)

    def _texture(self, group: str, words: list[str], band: Floats) -> dict[str, Floats]:
        if group == "glcm":
            return dict(zip(texture.COOCCURRENCE, texture.cooccurrence(band, self.levels), strict=True))
        frequency = min(self.grid.cell / WAVELENGTHS[words[1]], 0.5)
        real, imaginary = texture.gabor(band, frequency, int(words[2]))
        return {"real": real, "imaginary": imaginary, "magnitude": np.sqrt(real**2 + imaginary**2)}
