"""The tasks that workers run. Any may be killed at any moment, and may run twice."""

import os
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic.json_schema import SkipJsonSchema

from urbanlas.assess.facts import Facts, scene_facts
from urbanlas.assess.listed_areas import report_finds_areas
from urbanlas.core.arrays import Array
from urbanlas.core.confidence import CONFIDENCE
from urbanlas.core.crs import Crs
from urbanlas.core.files import same_file, together
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Reader, Stage, Summary, Writer
from urbanlas.core.version import __version__
from urbanlas.formats.las.encoding import encode
from urbanlas.formats.las.header import LasHeader, changed_meanwhile, read_header
from urbanlas.io.readers_las import describe
from urbanlas.io.writers_las import LasWriter
from urbanlas.pipeline.plan import Node, Plan
from urbanlas.pipeline.run import run_plan
from urbanlas.survey.assembly import assemble, save_changes
from urbanlas.survey.buffering import TrimBuffer, load_piece, with_trimming
from urbanlas.survey.record import Entry, digest, fingerprint, remove
from urbanlas.survey.unpacked import Unpacked, unpack
from urbanlas.survey.work import Input, Piece, Run, TileWork


class _Reading(Reader):
    """Stands in for a pipeline's reader."""

    action: SkipJsonSchema[Callable[[], tuple[Scene, Summary]]]

    def read(self) -> tuple[Scene, Summary]:
        return self.action()


class Callback(Stage):
    """Stands in for any other stage, and passes each scene to a function."""

    action: SkipJsonSchema[Callable[[Scene], Summary | None]]

    def run(self, scene: Scene) -> Summary:
        return self.action(scene) or {}


class _Writing(Callback, Writer):
    """Stands in for a writer."""


def scan(run: Run, file: Input, keep: bool) -> Array:
    """Return a file's coverage and note it in the record. With `keep`, leave its records unpacked."""
    header = _header(run, file)
    cells = unpack(header, run.chain.reader.layout(header), run.units, file.copy if keep else None)
    run.record.save_coverage(file.entry, file.original, cells)
    return cells


def make_copy(run: Run, file: Input) -> None:
    """Unpack a file, unless that has been done."""
    if not file.copy.exists():
        header = _header(run, file)
        unpack(header, run.chain.reader.layout(header), run.units, file.copy)


def run_piece(run: Run, work: TileWork, piece: Piece) -> None:
    """Run one piece of a large file, and keep its result for `run_tile`."""
    entry = _piece_entry(work, piece)
    if run.record.holds(run.record.load(entry), work.signature):
        return
    file, saved = work.input, {}
    changes = {number: str(_changes(run, entry, number)) for number in file.outputs}

    def keep(number: int, writer: LasWriter, scene: Scene) -> Summary:
        saved[str(number)] = save_changes(scene, writer, Unpacked(file.copy).layout, Path(changes[number]))
        return {"filename": writer.filename, "count": saved[str(number)]["count"]}

    facts = _run(run, file, piece, _header(run, file), keep)
    outputs = run.record.stamped([*changes.values(), *piece.products.values()])
    result = {"state": "done", "signature": work.signature, "outputs": outputs}
    run.record.save(entry, result | {"facts": facts, "changes": saved})


def run_tile(run: Run, work: TileWork) -> Entry:
    """Run a file that is one piece, or write one whose pieces have run. Return its entry in the record."""
    file, record = work.input, run.record
    before = record.load(file.entry)
    if record.holds(before, work.signature):
        return before
    header = _header(run, file)
    if len(work.pieces) == 1:
        facts = [_run(run, file, work.pieces[0], header, partial(_write_points, run, file, header))]
    else:
        facts = _join_pieces(run, work, header)
    products = [path for piece in work.pieces for path in piece.products.values()]
    outputs = record.stamped([*file.outputs.values(), *products])
    # An earlier run may have cut the file into other pieces; their parts would lie among the new ones.
    earlier = before.get("products", {}) if before.get("pipeline") == run.chain.anonymous else {}
    for name in set().union(*earlier.values()) - outputs.keys():
        if fingerprint(record.path_of(name)) == before["outputs"].get(name):
            record.path_of(name).unlink(missing_ok=True)
    parts = {
        str(number): [
            record.name_of(piece.products[number]) for piece in work.pieces if number in piece.products
        ]
        for number in run.chain.product_writers
    }
    entry = note(run, file, "done", signature=work.signature, outputs=outputs, products=parts, facts=facts)
    for piece in work.pieces:
        remove(record.folder / Path(_piece_entry(work, piece)).parent)
    return entry


def add_views(run: Run, file: Input) -> Entry:
    """Draw a finished tile for a report, from its output, since the run that made it drew nothing."""
    from urbanlas.assess.views import tile_views

    reader = run.chain.reader.model_copy(update={"filename": next(iter(file.outputs.values()))})
    scene, _ = reader.read()
    scene.crs, scene.latitude, scene.scale = run.crs or Crs(), run.latitude, run.scale
    if review := report_finds_areas(step.type for step in run.chain.steps):
        from urbanlas.terrain.filters_height import Height

        Height().run(scene)
        if not any(step.options.get("confidence") for step in run.chain.steps):
            scene[CONFIDENCE] = np.full(len(scene), 100, np.uint8)  # Any that the file has is not ours.
    entry = run.record.load(file.entry)
    entry["facts"][0]["views"] = tile_views(scene, tiles=run.views, review=review)
    run.record.save(file.entry, entry)
    return entry


def note(run: Run, file: Input, state: str, **details: Any) -> Entry:
    """Write a tile's entry. What it says of rewriting in place is never lost, whatever the state."""
    before = run.record.load(file.entry)
    same = (before.get("pipeline"), before.get("fingerprint")) == (run.chain.anonymous, file.original)
    entry: Entry = {key: before[key] for key in ("in_place", "outputs", "products") if same and key in before}
    entry |= {"input": run.record.name_of(file.path), "fingerprint": file.original, "state": state}
    entry |= {"urbanlas": __version__, "pipeline": run.chain.anonymous, **details}
    run.record.save(file.entry, entry)
    return entry


def piece_plan(run: Run, file: Input, piece: Piece, header: LasHeader) -> Plan:
    """Return the stages for a piece, reading it with its buffer."""
    first, *rest = run.chain.plan_for(file.path, file.outputs | piece.products)

    def read() -> tuple[Scene, Summary]:
        return load_piece(run, file, piece, header), describe(header)

    return [replace(first, stage=_Reading(filename=file.path, action=read)), *rest]


def _run(
    run: Run, file: Input, piece: Piece, header: LasHeader, write: Callable[[int, LasWriter, Scene], Summary]
) -> Facts:
    def adapted(node: Node) -> Node:
        stage, number = node.stage, node.step.number
        if isinstance(stage, LasWriter):
            stage = _Writing(filename=stage.filename, action=partial(write, number, stage))
        elif isinstance(stage, Writer) and number not in piece.products:  # The piece has no core.
            stage = _Writing(filename=str(run.record.scratch / "none"), action=lambda _: None)
        return replace(node, stage=stage)

    began = time.perf_counter()
    with together():
        outcome = run_plan(with_trimming([adapted(node) for node in piece_plan(run, file, piece, header)]))
        scene = Scene.join(outcome.scenes) if outcome.scenes else Scene()
        facts = {"name": piece.name, **scene_facts(scene), "warnings": outcome.warnings}
        facts["stages"] = [stage for stage in outcome.stages if stage["type"] != TrimBuffer.name]
        if run.views:
            from urbanlas.assess.views import tile_views

            review = report_finds_areas(step.type for step in run.chain.steps)
            facts["views"] = tile_views(scene, tiles=run.views, review=review)
    return facts | {"seconds": round(time.perf_counter() - began, 2)}


def _write_points(
    run: Run, file: Input, header: LasHeader, _: int, writer: LasWriter, scene: Scene
) -> Summary:
    own = scene.select(scene.own())
    own.crs = _own_crs(run, header, scene.crs)
    output = writer.plan(own)
    for message in own.warnings:
        scene.warn(message)
    return writer.write(output, partial(encode, own, output.layout), _guard(run, file, header, writer))


def _join_pieces(run: Run, work: TileWork, header: LasHeader) -> list[Facts]:
    file, names = work.input, [_piece_entry(work, piece) for piece in work.pieces]
    entries = [run.record.load(name) for name in names]
    with together():
        for number, path in file.outputs.items():
            writer = run.chain.point_writers[number].model_copy(update={"filename": path})
            pieces = [
                (_changes(run, name, number), entry["changes"][str(number)])
                for name, entry in zip(names, entries, strict=True)
            ]
            crs = _own_crs(run, header, Crs(**pieces[0][1]["crs"]))
            assemble(writer, header, file, pieces, crs, _guard(run, file, header, writer))
    return [entry["facts"] for entry in entries]


def _own_crs(run: Run, header: LasHeader, crs: Crs) -> Crs:
    """Return the file's own spelling of the survey's CRS, or its lack of one, unless a stage changed it."""
    reader = run.chain.reader
    return reader.chosen_crs(reader.stored_crs(header)) or Crs() if crs == (run.crs or Crs()) else crs


def _guard(run: Run, file: Input, header: LasHeader, writer: LasWriter) -> Callable[[Path], None] | None:
    """Return the callback that journals an in-place replacement, so that a killed run can resume."""

    def drafted(draft: Path) -> None:
        header.check_unchanged()
        with file.copy.open("rb+") as copy:  # From now on it is the only copy of what the file was.
            os.fsync(copy.fileno())
        states = {"read": file.read, "before": list(header.stamp), "after": fingerprint(draft)}
        note(run, file, "writing", in_place=states)

    return drafted if same_file(writer.filename, file.path) else None


def _header(run: Run, file: Input) -> LasHeader:
    header = read_header(file.path)
    if list(header.stamp) != file.found:
        # This very task may have replaced the file, on a worker that then died.
        entry = run.record.load(file.entry)
        states = entry.get("in_place", {})
        if (
            states.get("read") != file.read
            or list(header.stamp) not in states.values()
            or not file.copy.exists()
        ):
            raise changed_meanwhile(file.given)
    return header


def _piece_entry(work: TileWork, piece: Piece) -> str:
    return f"scratch/pieces-{work.signature}/{digest(piece.name, piece.extents)}"


def _changes(run: Run, entry: str, number: int) -> Path:
    return run.record.folder / f"{entry}-{number}.npy"
