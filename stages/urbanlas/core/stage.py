"""The stage declaration, from which the schema, the reference page and the pipeline checks all come."""

from collections.abc import Iterable, Sequence
from inspect import isfunction
from pathlib import Path
from typing import Any, ClassVar, Self, TypeAlias, TypeVar, cast

from pydantic import BaseModel, ConfigDict

from urbanlas.core.arrays import Array
from urbanlas.core.dimensions import LAYER
from urbanlas.core.grid import Grid
from urbanlas.core.layer import Kind, Layer
from urbanlas.core.options import InputFile, OutputFile, option
from urbanlas.core.scene import Scene

Summary: TypeAlias = dict[str, Any]
"""What a stage found, as plain JSON values. It becomes the stage's metadata."""


class _InstanceOnly:
    """A method that its class does not show, so that pydantic lets a plugin have an option of that name."""

    def __init__(self, method: Any) -> None:
        self.method = method

    def __get__(self, instance: Any, owner: type) -> Any:
        if instance is None:
            raise AttributeError(self.method.__name__)
        return self.method.__get__(instance, owner)


_F = TypeVar("_F")


def _instance_only(method: _F) -> _F:
    return cast(_F, _InstanceOnly(method))


def _takes_nothing(method: Any) -> bool:
    return bool(method.__code__.co_argcount == 1)


class Stage(BaseModel):
    """One step of a pipeline. Its annotated attributes are its options.

    The docstring of a subclass is its reference page, in Markdown; the first line is its entry in lists.
    A rule that ties options together is a pydantic `model_validator` that raises `ValueError`.
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, defer_build=True, allow_inf_nan=False, ignored_types=(_InstanceOnly,)
    )

    name: ClassVar[str]
    reads: ClassVar[tuple[str, ...]] = ()
    """The dimensions ("Z") and layers ("layer:dtm") that it cannot run without."""
    writes: ClassVar[tuple[str, ...]] = ()
    """What it adds or changes. A dimension of its own invention states its type: "Roughness=float32"."""
    example: ClassVar[Sequence[Any]] = ()
    """A pipeline from "input.laz" that shows it at work. It opens the reference page, and tests run it."""
    gdal: ClassVar[bool] = False
    """It loads GDAL or PROJ, so inside PDAL it must run in a child process."""
    shares_buffer: ClassVar[bool] = False
    """Its buffer is only context, so it overlaps the other stages' buffers instead of adding to them."""

    def needs(self) -> tuple[str, ...]:
        """Return `reads`. Override it where the options decide."""
        return self.reads

    def gives(self) -> tuple[str, ...]:
        """Return `writes`. Override it where the options decide."""
        return self.writes

    @_instance_only
    def buffer(self) -> float:
        """Return the tile buffer in metres: how far a point can lie from another and change its result."""
        return 0.0

    def margin(self) -> float:
        """The older name of `buffer`. A subclass may override or call either."""
        return 0.0

    @classmethod
    def __pydantic_init_subclass__(cls, **settings: Any) -> None:
        """Make an override of `buffer` or `margin`, in the class or in a mixin, serve under both names."""
        for base in cls.__mro__:
            methods = (vars(base).get(name) for name in ("margin", "buffer"))
            method = next((each for each in methods if isfunction(each) and _takes_nothing(each)), None)
            if method is not None:
                if base is cls or not issubclass(base, Stage):
                    for name in {"buffer", "margin"} - {*vars(cls), *cls.model_fields}:
                        setattr(cls, name, method)
                return

    def learns(self) -> bool:
        """Return whether it fits something to the scene, so that a survey must call `fitted` first."""
        return False

    def fitted(self, samples: Iterable[Scene], folder: Path) -> Self:
        """Fit once to some tiles, save the model in `folder`, and return a stage that applies it."""
        return self

    def run(self, scene: Scene) -> Summary:
        """Add to the scene."""
        raise NotImplementedError

    def apply(self, scenes: list[Scene]) -> tuple[list[Scene], list[Summary]]:
        """Run on each incoming scene. A stage that drops, splits or joins points overrides this instead."""
        return scenes, [self.run(scene) for scene in scenes]


def tile_buffer(stage: Stage) -> float:
    """Return any stage's tile buffer in metres, even a plugin's that uses `buffer` for something else."""
    return stage.margin()


class RasterStage(Stage):
    """A stage that writes one layer: by default, the one that its option `output` names."""

    def layer_name(self) -> str:
        """Return the name of the layer that it writes."""
        return str(vars(self)["output"])

    def gives(self) -> tuple[str, ...]:
        return (LAYER + self.layer_name(),)

    def put(self, scene: Scene, layer: Layer) -> Layer:
        """Add a finished layer to the scene, and return it."""
        scene.layers[self.layer_name()] = layer
        return layer

    def store(self, scene: Scene, values: Array, grid: Grid, kind: Kind = "value") -> Layer:
        """Add the layer to the scene, and return it."""
        return self.put(scene, Layer(values, grid, kind))


class Reader(Stage):
    """A stage that starts a scene from a file."""

    joins: ClassVar[bool] = False
    """After another stage it adds to that stage's scene, through `run`, and starts none."""

    filename: InputFile = option(..., "the file to read")

    def offers(self) -> tuple[str, ...]:
        """Return what the file holds, from its header alone."""
        return self.gives()

    def read(self) -> tuple[Scene, Summary]:
        """Read the file."""
        raise NotImplementedError

    def apply(self, scenes: list[Scene]) -> tuple[list[Scene], list[Summary]]:
        if scenes:
            return super().apply(scenes)
        scene, summary = self.read()
        return [scene], [summary]


class Writer(Stage):
    """A stage that writes a file, always through `urbanlas.core.files.staged`. Incoming scenes are joined.

    In a survey each tile writes its own share to a file of its own, and `gather` then makes the whole.
    """

    filename: OutputFile = option(..., "the file to write")

    def apply(self, scenes: list[Scene]) -> tuple[list[Scene], list[Summary]]:
        return super().apply([Scene.join(scenes)])

    def gather(self, parts: Sequence[Path]) -> Summary:
        """Make the survey's one product, at or beside `filename`, from the files that the tiles wrote."""
        return {}
