"""The scene: what passes from stage to stage."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats
from urbanlas.core.crs import TRUE_SCALE, Crs, Scale, Units
from urbanlas.core.dimensions import BUFFER_RING, REPEATED, TYPES
from urbanlas.core.errors import UrbanlasError, suggest
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.layer import CONTENTS, Kind, Layer
from urbanlas.core.map_scale import map_scale
from urbanlas.core.proj import same_crs
from urbanlas.core.source import JoinedSource, Source
from urbanlas.core.wkt import crs_name


@dataclass(frozen=True)
class Tile:
    """A scene's place in a survey. Bounds are in metres."""

    name: str
    bounds: Bounds
    """The tile's core, without its buffer. Its rasters are cropped to the cells centred in it."""
    survey: Bounds


class Scene:
    """Points, their CRS and named raster layers.

    `scene["Z"]` is a dimension under PDAL's name, in the stored unit. To change one, assign a whole array:
    that is how a writer learns of the change. `xyz()` and the layers are in metres.
    """

    def __init__(
        self,
        points: Mapping[str, Array] | None = None,
        crs: Crs | None = None,
        source: Source | None = None,
    ) -> None:
        self.crs = crs or Crs()
        self.source = source
        self.layers: dict[str, Layer] = {}
        self.tile: Tile | None = None
        self.warnings: list[str] = []
        self.legacy_classes = False
        """The points are in LAS format 0 to 5, which has one class for all noise."""
        self.latitude: float | None = None
        """Where degrees are measured. A survey sets one for all its tiles."""
        self.scale: Scale | None = None
        """The projection's scale where the points lie, once it is known. A survey sets it too."""
        self.changed: set[str] = set()
        """The dimensions that do not come straight from `source`."""
        self.derived: dict[str, object] = {}
        """What one stage worked out from the points and another may reuse. It goes when a point changes."""
        self._arrays: dict[str, Array] = {}
        self._bounds: Bounds | None = None
        for name, values in (points or {}).items():
            self[name] = values

    def __len__(self) -> int:
        if self.source is not None:
            return len(self.source)
        return len(next(iter(self._arrays.values()), ()))

    def __contains__(self, name: str) -> bool:
        return name in self._arrays or (self.source is not None and name in self.source.names)

    def __getitem__(self, name: str) -> Array:
        values = self._arrays[name] = self.read_once(name)
        return values

    def read_once(self, name: str) -> Array:
        """Return a dimension. If it has to be decoded, the scene does not keep it, which spares memory."""
        if name in self._arrays:
            return self._arrays[name]
        if self.source is None or name not in self.source.names:
            raise UrbanlasError(f'the points have no dimension "{name}".{suggest(name, self.names)}')
        return np.ascontiguousarray(self.source.decode(name), TYPES.get(name))

    def forget(self, *names: str) -> None:
        """Free the memory of those of these dimensions that can be decoded again."""
        for name in names:
            if self.source is not None and name in self.source.names and name not in self.changed:
                self._arrays.pop(name, None)

    def __setitem__(self, name: str, values: Array) -> None:
        if (self._arrays or self.source is not None) and len(values) != len(self):
            raise ValueError(f"{len(values)} values of {name} for {len(self)} points")
        # One type and layout a dimension, so that each kernel is compiled once.
        self._arrays[name] = np.require(values, TYPES.get(name), ["C", "A", "W", "E"])
        self.changed.add(name)
        self.derived = {}
        if name in ("X", "Y"):
            self._bounds = None

    @property
    def names(self) -> tuple[str, ...]:
        """The dimensions, without the private ones."""
        stored = self.source.names if self.source is not None else ()
        return tuple(name for name in dict.fromkeys([*stored, *self._arrays]) if not name.startswith("_"))

    def get(self, name: str) -> Array:
        """Return a dimension, or zeros if the points lack it."""
        return self[name] if name in self else np.zeros(len(self), TYPES.get(name, "uint8"))

    def warn(self, message: str) -> None:
        """Add a warning for the user, unless the scene already has it."""
        if message not in self.warnings:
            self.warnings.append(message)

    @property
    def units(self) -> Units:
        """Ground metres in a stored unit of X, Y and Z."""
        if self.crs.geographic and self.latitude is None and len(self):
            self.latitude = float(np.median(self["Y"]))
        if not self.crs.geographic and self.scale is None and self.crs.definition and len(self):
            # A sample shows that nearly any system is true to scale, and spares the medians of all points.
            scale = map_scale(self.crs.definition, *self.centre(1000))
            self.scale = scale if scale == TRUE_SCALE else map_scale(self.crs.definition, *self.centre())
        return self.crs.units(self.latitude or 0.0, self.scale or TRUE_SCALE)

    def centre(self, sample: int | None = None) -> tuple[float, float]:
        """Return the median X and Y as stored, of all the points or of about `sample` of them."""
        step = max(len(self) // sample, 1) if sample else 1
        return float(np.median(self.get("X")[::step])), float(np.median(self.get("Y")[::step]))

    def xyz(self, mask: Bools | None = None) -> tuple[Floats, Floats, Floats]:
        """Return the coordinates in metres, of the points in `mask` if given. Do not write to them."""
        units = self.units
        return (
            self._scaled("X", units.x, mask),
            self._scaled("Y", units.y, mask),
            self._scaled("Z", units.z, mask),
        )

    def bounds(self) -> Bounds:
        """Return the bounding box of `xyz()`."""
        self._bounds = self._bounds or Bounds.of(self["X"], self["Y"])
        return self._bounds.scaled(*self.units[:2])

    def heights(self, mask: Bools | None = None) -> Floats:
        """Return `HeightAboveGround`, which is stored in the unit of Z, in metres. Do not write to it."""
        return self._scaled("HeightAboveGround", self.crs.vertical, mask)

    def _scaled(self, name: str, factor: float, mask: Bools | None) -> Floats:
        values = self[name] if mask is None or mask.all() else self[name][mask]
        return values if factor == 1 else values * factor

    def own(self) -> Bools:
        """Return which points are this tile's, not buffer points from a neighbour."""
        return self.get(BUFFER_RING) == 0

    def counted(self) -> Bools:
        """Return which points this tile answers for in the products: its own, less any `REPEATED`."""
        return self.own() & (self[REPEATED] == 0) if REPEATED in self else self.own()

    @property
    def grid(self) -> Grid | None:
        """The grid of the first layer, which later raster stages share unless given a cell size."""
        return next((layer.grid for layer in self.layers.values()), None)

    def layer(self, name: str, kind: Kind | None = None) -> Layer:
        """Return a layer, or say that there is none of that name, or that it is not of this `kind`."""
        if name not in self.layers:
            raise UrbanlasError(f'there is no layer "{name}".{suggest(name, self.layers)}')
        if kind is not None and self.layers[name].kind != kind:
            raise UrbanlasError(f'the layer "{name}" does not hold {CONTENTS[kind]}. Name one that does.')
        return self.layers[name]

    def copy(self) -> "Scene":
        """Return a scene that stages can add to without touching this one. Arrays are shared."""
        twin = copy.copy(self)
        twin._arrays, twin.layers, twin.changed = dict(self._arrays), dict(self.layers), set(self.changed)
        twin.warnings, twin.derived = list(self.warnings), dict(self.derived)
        return twin

    def select(self, mask: Bools) -> "Scene":
        """Return a scene of the points in `mask`, in their order, with the same layers."""
        part = self.copy()
        if not mask.all():
            part.derived, part._bounds = {}, None
            part.source = None if self.source is None else self.source.select(mask)
            part._arrays = {name: self._arrays[name][mask] for name in self._arrays if name in self.changed}
        return part

    @staticmethod
    def join(scenes: Sequence["Scene"]) -> "Scene":
        """Return the scenes' points end to end, under the first one's CRS. A missing dimension is 0."""
        joined = scenes[0].copy()
        if len(scenes) == 1:
            return joined
        sources = [scene.source for scene in scenes if scene.source is not None]
        joined.source = JoinedSource(sources) if len(sources) == len(scenes) else None
        joined._arrays, joined.changed, joined.derived, joined._bounds = {}, set(), {}, None
        stated = list(dict.fromkeys(scene.crs for scene in scenes if scene.crs.definition))
        for other in stated[1:]:
            if not same_crs(stated[0], other):
                joined.warn(
                    f"points in different coordinate systems are merged: {crs_name(stated[0])}, and "
                    f"{crs_name(other)}. The first one is used. Reproject them to one."
                )
        for name in dict.fromkeys(name for scene in scenes for name in (*scene.names, *scene._arrays)):
            if joined.source is None or any(name in scene.changed for scene in scenes):
                joined[name] = np.concatenate([scene.get(name) for scene in scenes])
        for scene in scenes[1:]:
            joined.layers |= {
                name: layer for name, layer in scene.layers.items() if name not in joined.layers
            }
            for message in scene.warnings:
                joined.warn(message)
        return joined

    def to_array(self) -> Array:
        """Return the points as one structured array, as python-pdal gives them."""
        columns = {name: self[name] for name in self.names}
        array = np.empty(len(self), [(name, values.dtype) for name, values in columns.items()])
        for name, values in columns.items():
            array[name] = values
        return array
