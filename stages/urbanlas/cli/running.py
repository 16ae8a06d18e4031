"""Running what `classify` and `pipeline` ask for: one scene in this process, or a survey."""

import logging
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
from tqdm import tqdm

from urbanlas.assess.facts import run_facts, scene_facts
from urbanlas.cli.closing import check_records, print_summary, write_records
from urbanlas.cli.flags import RunFlags
from urbanlas.core.errors import UrbanlasError, UsageError
from urbanlas.core.files import together
from urbanlas.core.scene import Scene
from urbanlas.pipeline.parse import Step, infer_type, parse_steps
from urbanlas.pipeline.plan import Node, Plan, make_plan, missing_inputs
from urbanlas.pipeline.recipes import classify_pipeline
from urbanlas.pipeline.run import run_plan


def classify(inputs: Sequence[str], output: str | None, recipe: dict[str, Any], flags: RunFlags) -> None:
    """Classify `inputs` into `output`, or in place if that is None."""
    source = inputs[0]
    steps = parse_steps(classify_pipeline(source, _target(source, output), **recipe), source)
    run_single(make_plan(steps), flags)


def _target(source: str, output: str | None) -> str:
    is_text = infer_type(source) == "readers.text"
    if output is None:
        if is_text:
            raise UsageError(f"{source}: a text file has no place for classes. Give -o FILE.laz.")
        return source
    if output.endswith(("/", os.sep)) or os.path.isdir(output) or not Path(output).suffix:
        return str(Path(output, Path(source).stem + ".laz" if is_text else Path(source).name))
    if not output.lower().endswith((".las", ".laz")):
        raise UsageError(f"-o {output}: name a .las or .laz file, or end a folder's name with a slash.")
    return output


def run_pipeline(
    steps: list[Step], each: Sequence[str], engine: str, validate: bool, flags: RunFlags, file: str | None
) -> None:
    """Run, or only check, the pipeline from `file`."""
    check_records(flags, [file] if file else [])
    plan = make_plan(steps)
    if validate:
        for name in missing_inputs(plan):
            logging.getLogger("urbanlas").warning(f"{name} does not exist.")
        click.echo(f"{steps[0].origin} is valid.", err=True)
    else:
        run_single(plan, flags)


def run_single(plan: Plan, flags: RunFlags) -> None:
    """Run a plan in this process, with a progress bar and a closing summary."""
    began = time.perf_counter()
    inputs = [name for node in plan for name in node.files("input")]
    outputs = [name for node in plan for name in node.files("output")]
    check_records(flags, inputs + outputs)
    for name in missing_inputs(plan):
        raise UrbanlasError(f"{name}: no such file.")
    layout = "{desc:<22}{bar:30} {n}/{total} stages, {elapsed}"
    with together():
        with tqdm(total=len(plan), bar_format=layout, leave=False, disable=None) as bar:

            def starting(node: Node) -> None:
                bar.n = plan.index(node)
                bar.set_description_str(node.step.type)

            outcome = run_plan(plan, starting=starting)
        scene = Scene.join(outcome.scenes) if outcome.scenes else Scene()
        tile = {
            "name": Path(inputs[0]).name if inputs else plan[0].step.origin,
            "input": next(iter(inputs), None),
            "output": next(iter(outputs), None),
            "state": "done",
            **scene_facts(scene),
            "warnings": outcome.warnings,
            "seconds": round(time.perf_counter() - began, 2),
            "stages": outcome.stages,
        }
        if flags.report:
            from urbanlas.assess.views import tile_views

            tile["views"] = tile_views(scene, tiles=1)
        facts = run_facts([node.step.to_json() for node in plan], [tile], time.perf_counter() - began)
        write_records(facts, flags)
    print_summary(facts)
    for name in filter(None, [*outputs, flags.report, flags.metadata]):
        click.echo(f"Wrote {name}", err=True)
