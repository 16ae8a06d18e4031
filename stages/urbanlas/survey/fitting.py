"""Fitting the self-training stages once, on sample tiles, so that all tiles apply one model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from urbanlas.core.scene import Scene
from urbanlas.formats.las.header import read_header
from urbanlas.pipeline.run import run_plan
from urbanlas.survey.record import digest
from urbanlas.survey.tasks import Callback, make_copy, piece_plan
from urbanlas.survey.work import Input, Piece, Run, TileWork

SAMPLES = 4


def fit_stages(run: Run, works: Sequence[TileWork]) -> tuple[Run, str]:
    """Return the run with its learning stages fitted, and a digest of what they were fitted to."""
    learners = [position for position, node in enumerate(run.chain.plan) if node.stage.learns()]
    if not learners or not works:
        return run, ""
    pieces = [(work, piece) for work in works for piece in work.pieces if piece.extents.region]
    count = min(SAMPLES, len(pieces))
    chosen = [pieces[(2 * i + 1) * len(pieces) // (2 * count)] for i in range(count)]
    signature = digest([work.signature for work, _ in chosen])
    files = {work.input.copy: work.input for work in works}
    for position in learners:
        node, name = run.chain.plan[position], f"models/{signature}-{position}"
        entry = run.record.load(name)
        if not run.record.holds(entry, signature):
            folder = run.record.folder / name
            folder.mkdir(parents=True, exist_ok=True)
            samples = (
                scene
                for work, piece in chosen
                for scene in _sample(
                    run, work.input, piece, [files[path] for path in piece.neighbours], position
                )
            )
            before, after = (
                stage.model_dump(mode="json") for stage in (node.stage, node.stage.fitted(samples, folder))
            )
            options = {key: value for key, value in after.items() if value != before.get(key)}
            outputs = run.record.stamped([*map(str, folder.iterdir()), *node.files("output")])
            entry = {"state": "done", "signature": signature, "options": options, "outputs": outputs}
            run.record.save(name, entry)
        run = replace(run, chain=run.chain.fitted(node.step.number, entry["options"]))
    return run, signature


def _sample(run: Run, file: Input, piece: Piece, neighbours: list[Input], position: int) -> Iterator[Scene]:
    """Yield the scenes that reach the stage at `position`."""
    for needed in (file, *neighbours):
        make_copy(run, needed)
    plan = piece_plan(run, file, piece, read_header(file.path))[: position + 1]
    reached: list[Scene] = []
    skipped = Callback(action=lambda _: None)
    plan = [replace(node, stage=skipped) if node.step.type.startswith("writers.") else node for node in plan]
    run_plan([*plan[:-1], replace(plan[-1], stage=Callback(action=reached.append))])
    yield from reached
