"""A pipeline as a survey runs it: its tile buffer, its writers, and the files that each tile writes."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from urbanlas.core.classes import Classifier
from urbanlas.core.dimensions import held_as, split_type
from urbanlas.core.errors import UsageError
from urbanlas.core.files import same_file
from urbanlas.core.stage import Writer, tile_buffer
from urbanlas.core.version import __version__
from urbanlas.formats.las.copc import copc_name
from urbanlas.io.readers_las import LasReader
from urbanlas.io.writers_las import LasWriter
from urbanlas.pdal.engine import Engine, plan_for
from urbanlas.pipeline.external import ExternalStage
from urbanlas.pipeline.parse import Step
from urbanlas.pipeline.pdal_names import LAS_WRITERS
from urbanlas.pipeline.plan import Node, Plan
from urbanlas.survey.inputs import output_name
from urbanlas.survey.record import Record, digest, fingerprint

PLACEHOLDER = "{tile}"
"""In a writer's file name it stands for the tile's name. So does "#", as in PDAL."""

Naming = Callable[[str], str]
"""Gives the file that an input's points are written to."""


def buffers(plan: Plan) -> list[float]:
    """Return, for each node, the buffer in metres that it and all later nodes need."""
    summed, shared = [0.0] * len(plan), [0.0] * len(plan)
    for position, node in reversed(list(enumerate(plan))):
        if node.stage.shares_buffer:
            shared[position] = max(shared[position], tile_buffer(node.stage))
        else:
            summed[position] += tile_buffer(node.stage)
        for source in node.inputs:
            summed[source] = max(summed[source], summed[position])
            shared[source] = max(shared[source], shared[position])
    return list(map(max, summed, shared))


@dataclass(frozen=True)
class Chain:
    """A pipeline that starts from one LAS file, and can start from any other."""

    steps: tuple[Step, ...]
    in_place: frozenset[int]
    """The numbers of the writers that write to the file that is read."""
    single: bool
    """There is one file, cut up only to fit in memory, and each writer makes the file that it names."""
    learned: tuple[tuple[int, dict[str, Any]], ...] = ()
    """The options that fitting gave some stages, by their number."""
    mirrored: str | None = None
    """The folder whose subfolders an output folder repeats."""

    @classmethod
    def of(cls, steps: Sequence[Step], sample: str, single: bool, engine: Engine) -> "Chain":
        """Check a pipeline against one of the survey's files, and make its other inputs' names absolute."""
        if not any(step.type == "readers.las" for step in steps) and not steps[0].type.startswith("readers."):
            steps = [Step("readers.las", {}, steps[0].origin, 0), *steps]
        named = steps[0].options.get("filename")
        in_place = frozenset(
            step.number
            for step in steps
            if step.type in LAS_WRITERS and named and same_file(str(step.options.get("filename")), str(named))
        )
        steps = [_with_tile_name(step) if not single else step for step in steps]
        plan = plan_for([steps[0].with_options(filename=sample), *steps[1:]], engine=engine)
        _check(plan)
        others = {name for node in plan[1:] for name in node.files("input") if os.path.exists(name)}

        def absolute(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return [absolute(item) for item in value]
            return os.path.abspath(value) if isinstance(value, str) and value in others else value

        numbers = {node.step.number for node in plan if any(node.files("input"))}
        rest = [
            replace(step, options={key: absolute(value) for key, value in step.options.items()})
            if step.number in numbers
            else step
            for step in steps[1:]
        ]
        return cls((steps[0].with_options(filename=os.path.abspath(sample)), *rest), in_place, single)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # Workers make the stages.

    def fitted(self, number: int, options: dict[str, Any]) -> "Chain":
        """Return the chain with a stage set to apply what it has learned."""
        return replace(self, learned=(*self.learned, (number, options)))

    @cached_property
    def plan(self) -> Plan:
        """The stages as the user gave them, set up for the sample file."""
        return plan_for(self.steps)

    def plan_for(self, path: str, outputs: dict[int, str]) -> Plan:
        """Return the stages for one file, with the writers' files by their number in the pipeline."""
        learned = dict(self.learned)
        first = self.steps[0].with_options(filename=path)
        plan = plan_for(
            [first, *(step.with_options(**learned.get(step.number, {})) for step in self.steps[1:])]
        )
        return [
            _writing_to(node, outputs[node.step.number]) if node.step.number in outputs else node
            for node in plan
        ]

    @property
    def reader(self) -> LasReader:
        """The first stage."""
        assert isinstance(self.plan[0].stage, LasReader)
        return self.plan[0].stage

    @property
    def buffer(self) -> float:
        """The tile buffer, in metres."""
        return buffers(self.plan)[0]

    @cached_property
    def point_writers(self) -> dict[int, LasWriter]:
        """The writers that make one file for each input, by their number."""
        return {node.step.number: node.stage for node in self.plan if isinstance(node.stage, LasWriter)}

    @cached_property
    def product_writers(self) -> dict[int, Writer]:
        """The writers of rasters and vectors, whose tiles' files are gathered in the end."""
        writers = {node.step.number: node.stage for node in self.plan if isinstance(node.stage, Writer)}
        return {number: stage for number, stage in writers.items() if number not in self.point_writers}

    @cached_property
    def pdal_files(self) -> dict[int, str]:
        """The files of PDAL's writers. Each piece writes its own points to one, and nothing gathers them."""
        foreign = (node for node in self.plan if isinstance(node.stage, ExternalStage))
        return {node.step.number: name for node in foreign for name in node.files("output")}

    @cached_property
    def other_inputs(self) -> list[str]:
        """Images, models and the like."""
        return [name for node in self.plan[1:] for name in node.files("input")]

    @cached_property
    def anonymous(self) -> list[dict[str, Any]]:
        """The pipeline as JSON, without the file names that differ from tile to tile."""
        return [
            {
                key: value
                for key, value in step.to_json().items()
                if key != "filename" or not step.type.endswith(".las")
            }
            for step in self.steps
        ]

    @cached_property
    def identity(self) -> str:
        """A digest of the pipeline alone."""
        return digest(self.anonymous)

    @cached_property
    def signature(self) -> str:
        """A digest of all that decides the result, apart from the points."""
        return digest(__version__, self.identity, [fingerprint(name) for name in self.other_inputs])

    @cached_property
    def repeatable(self) -> bool:
        """Whether it may run on its own result. One that adds 1 to Z, or thins the points, may not."""
        needed: set[str] = set()
        stored = set(self.reader.offers())
        for node in self.plan[1:]:
            needed |= {held_as(name, stored) for name in node.needs()}
            given = {held_as(split_type(name)[0], stored) for name in node.stage.gives()}
            feeds_back = needed & given & stored and not isinstance(node.stage, Classifier)
            if feeds_back or isinstance(node.stage, ExternalStage):
                return False
        return True

    def point_outputs(self, path: str, name: str, naming: Naming | None) -> dict[int, str]:
        """Return where each writer of points puts those of the file `path`, whose tile is called `name`."""
        outputs = {}
        for number, writer in self.point_writers.items():
            if self.single:
                target = writer.filename
            elif naming or number in self.in_place:
                target = naming(path) if naming else path
            elif writer.filename.endswith(("/", os.sep)) or os.path.isdir(writer.filename):
                target = os.path.join(writer.filename, output_name(path, self.mirrored))
                target = copc_name(target) if writer.promises_copc() else target
            else:
                target = _numbered(writer.filename, name)
            outputs[number] = os.path.abspath(target)
        return outputs

    def product_outputs(self, name: str, record: Record, has_core: bool = True) -> dict[int, str]:
        """Return each other writer's file for a piece. Parts that only `gather` can use go in the record."""
        outputs = {number: _numbered(filename, name) for number, filename in self.pdal_files.items()}
        for number, writer in self.product_writers.items() if has_core else ():
            outputs[number] = _numbered(writer.filename, name)
            if self.single or not (writer.name == "writers.geotiff" or type(writer).gather is Writer.gather):
                folder = record.folder / "parts" / digest(record.name_of(writer.filename))
                outputs[number] = str(folder / f"{name}{Path(writer.filename).suffix}")
        return {number: os.path.abspath(path) for number, path in outputs.items()}

    def gathered_tiles(self, name: str) -> list[str]:
        """Return the rasters that are written for a tile only when all tiles are done."""
        writers = [writer for writer in self.product_writers.values() if writer.name == "writers.terrain"]
        return [
            os.path.join(Path(self.whole_name(each)).with_suffix(""), name + Path(each.filename).suffix)
            for each in writers
            if not self.single
        ]

    def whole_name(self, writer: Writer) -> str:
        """Return the file in which a writer's parts are gathered."""
        path = Path(writer.filename)
        if self.single:
            return writer.filename
        path = path.with_name(path.name.replace(PLACEHOLDER, "all"))
        return str(path.with_suffix(".vrt") if is_raster(writer) else path)


def is_raster(writer: Writer) -> bool:
    """Return whether a writer makes rasters, which users open tile by tile or through a VRT."""
    return writer.name in ("writers.geotiff", "writers.terrain")


def runs_in_pieces(plan: Plan) -> bool:
    """Return whether a plan reads one LAS file and gives the same files when that is cut into pieces."""
    try:
        _check(plan)
    except UsageError:
        return False
    writers = [node.stage for node in plan if isinstance(node.stage, Writer)]
    return not any(isinstance(node.stage, ExternalStage) for node in plan) and all(
        isinstance(stage, LasWriter) or type(stage).gather is not Writer.gather for stage in writers
    )


def _writing_to(node: Node, path: str) -> Node:
    stage = node.stage
    update: dict[str, Any] = {"filename": path}
    if isinstance(stage, ExternalStage):
        update = {"options": stage.options | update}
    return replace(node, stage=stage.model_copy(update=update))


def _with_tile_name(step: Step) -> Step:
    """Spell the placeholder so that `writers.las` is not taken for PDAL's, which numbers its files by it."""
    path = step.options.get("filename")
    if not step.type.startswith("writers.") or not isinstance(path, str):
        return step
    folder, name = os.path.split(path)
    return step.with_options(filename=os.path.join(folder, name.replace("#", PLACEHOLDER)))


def _numbered(filename: str, name: str) -> str:
    path = Path(filename)
    if PLACEHOLDER in path.name:
        return str(path.with_name(path.name.replace(PLACEHOLDER, name)))
    suffix = ".copc.laz" if path.name.lower().endswith(".copc.laz") else path.suffix
    return str(path.with_name(path.name[: len(path.name) - len(suffix)] or "tiles") / f"{name}{suffix}")


def _check(plan: Plan) -> None:
    reader = plan[0].stage
    if not isinstance(reader, LasReader):
        raise UsageError(f"{plan[0].step.place}: a survey's pipeline starts with urbanlas's own readers.las.")
    if reader.start or reader.count is not None:
        raise UsageError(f'{plan[0].step.place}: a survey reads whole files. Leave out "start" and "count".')
    for node in plan[1:]:
        if not node.inputs:
            raise UsageError(f"{node.step.place}: a survey's pipeline has one reader of points, the first.")
        if not isinstance(node.stage, Writer | ExternalStage) and not node.stage.learns():
            for name in node.files("output"):
                raise UsageError(f"{node.step.place}: every tile would write {name}. Leave that option out.")
