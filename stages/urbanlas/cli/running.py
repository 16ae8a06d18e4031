"""Running what `classify` and `pipeline` ask for: one scene in this process, or a survey."""

import logging
import os
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

import click
from tqdm import tqdm

from urbanlas.assess.facts import run_facts, scene_facts
from urbanlas.assess.listed_areas import report_finds_areas
from urbanlas.cli.closing import check_records, print_failures, print_summary, write_records
from urbanlas.cli.compiling import compiling_ahead
from urbanlas.cli.flags import RunFlags
from urbanlas.core.allocator import release_freed_memory
from urbanlas.core.errors import UrbanlasError, UsageError
from urbanlas.core.files import together
from urbanlas.core.scene import Scene
from urbanlas.formats.las.copc import COPC_SUFFIX, copc_name
from urbanlas.formats.las.header import read_header
from urbanlas.io.readers_las import LasReader
from urbanlas.io.writers_las import LasWriter
from urbanlas.pdal.engine import Engine, plan_for, run_in_pdal
from urbanlas.pipeline.parse import Step, infer_type, parse_steps
from urbanlas.pipeline.plan import Node, Plan, check_joined, missing_inputs
from urbanlas.pipeline.recipes import classify_pipeline
from urbanlas.pipeline.run import run_plan
from urbanlas.survey.inputs import chosen_tiles, find_inputs, mirrored_folder, output_name
from urbanlas.survey.memory import GB, fits


def classify(inputs: Sequence[str], output: str | None, recipe: dict[str, Any], flags: RunFlags) -> None:
    """Classify `inputs` into `output`, or in place if that is None."""
    copc, options = recipe.get("copc", False), {key: recipe[key] for key in recipe if key != "copc"}
    if copc and output is None:
        raise UsageError("--copc writes new files, named NAME.copc.laz. Give -o FOLDER, not --in-place.")
    sources = find_inputs(inputs, output)
    source, mirrored = sources[0], mirrored_folder(inputs, sources) if output else None
    if len(inputs) == 1 and source == inputs[0]:
        chosen_tiles(flags.only, sources)
        steps = parse_steps(classify_pipeline(source, _target(source, output, copc), **options), source)
        _run_whole(steps, plan_for(steps), flags)
        return
    if output and output.lower().endswith((".las", ".laz")) and not os.path.isdir(output):
        if len(sources) > 1:
            raise UsageError(
                f"-o {output}: each of the {len(sources)} inputs has its own output. Name a folder."
            )
        classify(sources, output, recipe, flags)
        return
    for name in sources:
        if infer_type(name) == "readers.text":
            raise UsageError(
                f"{name}: the tiles of a survey are LAS or LAZ. Classify text one file at a time."
            )

    def naming(path: str) -> str:
        target = os.path.join(output, output_name(path, mirrored)) if output else path
        return copc_name(target) if copc else target

    from urbanlas.survey.index import first_readable

    source = first_readable(sources)
    steps = parse_steps(classify_pipeline(source, naming(source), **options), "classify")
    _run_survey(steps, sources, flags, naming=naming, mirrored=mirrored, named=inputs)


def _target(source: str, output: str | None, copc: bool) -> str:
    is_text = infer_type(source) == "readers.text"
    if output is None:
        if is_text:
            raise UsageError(f"{source}: a text file has no place for classes. Give -o FILE.laz.")
        return source
    if output.endswith(("/", os.sep)) or os.path.isdir(output) or not Path(output).suffix:
        name = Path(source).stem + ".laz" if is_text else Path(source).name
        return str(Path(output, copc_name(name) if copc else name))
    if copc and not output.lower().endswith(COPC_SUFFIX):
        raise UsageError(f"-o {output}: with --copc, name a folder or a file that ends in {COPC_SUFFIX}.")
    if not output.lower().endswith((".las", ".laz")):
        raise UsageError(f"-o {output}: name a .las or .laz file, or end a folder's name with a slash.")
    return output


def run_pipeline(
    steps: list[Step], each: Sequence[str], engine: str, validate: bool, flags: RunFlags, file: str | None
) -> None:
    """Run, or only check, the pipeline from `file`."""
    check_records(flags, [file] if file else [])
    if each:
        if engine == "pdal":
            raise UsageError('--each needs the engine "auto" or "builtin": PDAL alone does not buffer tiles.')
        paths = find_inputs(each)
        mirrored = mirrored_folder(each, paths)
        _run_survey(steps, paths, flags, validate, engine=cast(Engine, engine), mirrored=mirrored, named=each)
        return
    if flags.only:
        raise UsageError("--only chooses among the tiles of a survey. Name them all with --each.")
    plan = plan_for(steps, engine=cast(Engine, engine))
    if validate:
        for name in missing_inputs(plan):
            logging.getLogger("urbanlas").warning(f"{name} does not exist.")
        click.echo(f"{steps[0].origin} is valid.", err=True)
    elif engine == "pdal":
        run_single(plan, flags, in_pdal=True)
    else:
        _run_whole(steps, plan, flags)


def _run_whole(steps: list[Step], plan: Plan, flags: RunFlags) -> None:
    """Run a plan in this process, unless its one file is too large for that."""
    reader = plan[0].stage
    if isinstance(reader, LasReader) and os.path.isfile(reader.filename):
        header = read_header(reader.filename)
        for node in plan:
            if isinstance(node.stage, LasWriter):
                node.stage.check_source(header)
        if not fits(header.count, header.layout.size, flags.memory and flags.memory * GB):
            from urbanlas.survey.chain import runs_in_pieces

            if runs_in_pieces(plan):
                _run_survey(steps, [reader.filename], flags, single=True)
                return
    run_single(plan, flags)


def _run_survey(
    steps: list[Step], paths: Sequence[str], flags: RunFlags, validate: bool = False, **how: Any
) -> None:
    from urbanlas.survey.run import prepare_survey, run_survey

    survey = prepare_survey(steps, paths, only=flags.only, **how)
    check_records(flags, survey.files)
    for name in missing_inputs(survey.chain.plan[1:]):
        if not validate:
            raise UrbanlasError(f"{name}: no such file.")
        logging.getLogger("urbanlas").warning(f"{name} does not exist.")
    if validate:
        click.echo(f"{steps[0].origin} is valid. The tile buffer is {survey.chain.buffer:g} m.", err=True)
        return
    check_joined(survey.chain.plan)
    memory = flags.memory and flags.memory * GB
    with compiling_ahead(step.type for step in steps):
        outcome = run_survey(survey, flags.jobs, flags.scheduler, memory, views=bool(flags.report))
    tiles = {tile["input"]: tile for tile in outcome.facts["tiles"]}
    failed = [tile for tile in tiles.values() if tile["state"] == "failed"]
    if failed and survey.chain.single:
        raise UrbanlasError(failed[0]["error"])
    write_records(outcome.facts, flags)
    print_summary(outcome.facts)
    if not survey.chain.single:
        states = Counter(tile["state"] for tile in tiles.values())
        counts = (f"{states[state]:,} {state}" for state in ("done", "unchanged", "failed") if states[state])
        click.echo(f"Tiles: {', '.join(counts)}", err=True)
    for name in filter(None, [*outcome.written, flags.report, flags.metadata]):
        click.echo(f"Wrote {name}", err=True)
    print_failures(failed)
    if failed:
        raise UrbanlasError(
            f"{len(failed):,} of {len(tiles):,} tiles failed. Fix the cause and run again: only what is "
            "missing or out of date is done."
        )


def run_single(plan: Plan, flags: RunFlags, in_pdal: bool = False) -> None:
    """Run a plan in this process, with a progress bar and a closing summary."""
    began = time.perf_counter()
    inputs = [name for node in plan for name in node.files("input")]
    points_first = sorted(plan, key=lambda node: not isinstance(node.stage, LasWriter))
    outputs = [name for node in points_first for name in node.files("output")]
    check_records(flags, inputs + outputs)
    for name in missing_inputs(plan):
        raise UrbanlasError(f"{name}: no such file.")
    layout = "{desc:<22}{bar:30} {n}/{total} stages, {elapsed}"
    with together(), compiling_ahead(node.step.type for node in plan):
        with tqdm(total=len(plan), bar_format=layout, leave=False, disable=None) as bar:

            def starting(node: Node) -> None:
                release_freed_memory()
                bar.n = plan.index(node)
                bar.set_description_str(node.step.type)

            outcome = run_in_pdal(plan) if in_pdal else run_plan(plan, starting=starting)
        scene = Scene.join(outcome.scenes) if outcome.scenes else Scene()
        tile = {
            "name": Path(inputs[0]).name if inputs else plan[0].step.origin,
            "input": next(iter(inputs), None),
            "output": next(iter(outputs), None),
            "state": "done",
            **scene_facts(scene, brief=not (flags.report or flags.metadata)),
            "warnings": outcome.warnings,
            "seconds": round(time.perf_counter() - began, 2),
            "stages": outcome.stages,
        }
        if flags.report:
            from urbanlas.assess.views import tile_views

            review = report_finds_areas(node.step.type for node in plan)
            tile["views"] = tile_views(scene, tiles=1, review=review)
        facts = run_facts([node.step.to_json() for node in plan], [tile], time.perf_counter() - began)
        write_records(facts, flags)
    print_summary(facts)
    for name in filter(None, [*outputs, flags.report, flags.metadata]):
        click.echo(f"Wrote {name}", err=True)
