"""The stage declaration, from which the schema, the reference page and the pipeline checks all come."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self, TypeAlias

from pydantic import BaseModel, ConfigDict

from urbanlas.core.options import InputFile, OutputFile, option
from urbanlas.core.scene import Scene

Summary: TypeAlias = dict[str, Any]
"""What a stage found, as plain JSON values. It becomes the stage's metadata."""


class Stage(BaseModel):
    """One step of a pipeline. Its annotated attributes are its options.

    The docstring of a subclass is its reference page, in Markdown; the first line is its entry in lists.
    A rule that ties options together is a pydantic `model_validator` that raises `ValueError`.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, allow_inf_nan=False)

    name: ClassVar[str]
    reads: ClassVar[tuple[str, ...]] = ()
    """The dimensions ("Z") and layers ("layer:dtm") that it cannot run without."""
    writes: ClassVar[tuple[str, ...]] = ()
    """What it adds or changes. A dimension of its own invention states its type: "Roughness=float32"."""
    example: ClassVar[Sequence[Any]] = ()
    """A pipeline from "input.laz" that shows it at work. It opens the reference page, and tests run it."""
    gdal: ClassVar[bool] = False
    """It loads GDAL or PROJ, so inside PDAL it must run in a child process."""

    def needs(self) -> tuple[str, ...]:
        """Return `reads`. Override it where the options decide."""
        return self.reads

    def gives(self) -> tuple[str, ...]:
        """Return `writes`. Override it where the options decide."""
        return self.writes

    def margin(self) -> float:
        """Return how far, in metres, a point can lie from another and still change its result."""
        return 0.0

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
