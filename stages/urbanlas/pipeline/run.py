"""The built-in runner."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from urbanlas.core.errors import UrbanlasError
from urbanlas.core.files import together
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Reader, Summary, Writer
from urbanlas.pipeline.external import ExternalStage, split_metadata
from urbanlas.pipeline.plan import CALLER, Node, Plan, check_files, in_series

_Summaries = list[tuple[str, Summary]]


@dataclass
class Outcome:
    """The result of a run."""

    scenes: list[Scene] = field(default_factory=list)
    """What came out of the stages that feed no other."""
    stages: list[dict[str, Any]] = field(default_factory=list)
    """For each stage and scene: its `type`, its `seconds` and its `summary`."""

    @property
    def warnings(self) -> list[str]:
        """Every warning, once."""
        return list(dict.fromkeys(message for scene in self.scenes for message in scene.warnings))


def by_stage(stages: Sequence[dict[str, Any]]) -> dict[str, Summary | list[Summary]]:
    """Return summaries as PDAL arranges metadata: by stage name, in a list if the name repeats."""
    grouped: dict[str, list[Summary]] = {}
    for entry in stages:
        grouped.setdefault(entry["type"], []).append(entry["summary"])
    return {name: found[0] if len(found) == 1 else found for name, found in grouped.items()}


def run_plan(
    plan: Plan, given: Sequence[Scene] = (), starting: Callable[[Node], None] | None = None
) -> Outcome:
    """Run a plan. No output appears unless every stage succeeds. `starting` hears of each stage."""
    check_files(plan)
    outcome = Outcome()
    takers = Counter(source for node in plan for source in node.inputs)
    results = {CALLER: list(given)}
    with together():
        for chain in _chains(plan):
            nodes = [plan[position] for position in chain]
            if starting:
                starting(nodes[0])
            scenes: list[Scene] = []
            for source in nodes[0].inputs:
                takers[source] -= 1
                scenes += (
                    [scene.copy() for scene in results[source]] if takers[source] else results.pop(source)
                )
            began = time.perf_counter()
            scenes, summaries = _apply(plan, nodes, scenes)
            outcome.stages += timed_entries(summaries, time.perf_counter() - began)
            if takers[chain[-1]]:
                results[chain[-1]] = scenes
            else:
                outcome.scenes += scenes
    return outcome


def _chains(plan: Plan) -> list[list[int]]:
    """Group the nodes that run together: each of ours alone, consecutive external ones up to a writer."""
    chains: list[list[int]] = []
    for position, follows in enumerate(in_series(plan)):
        pair = plan[position - 1].stage, plan[position].stage
        families = [stage.family for stage in pair if isinstance(stage, ExternalStage)]
        if follows and len(families) == 2 and (families[1] == "writers" or families[0] != "writers"):
            chains[-1].append(position)
        else:
            chains.append([position])
    return chains


def timed_entries(summaries: _Summaries, seconds: float) -> list[dict[str, Any]]:
    """Return entries of `Outcome.stages`, with the time divided evenly among them."""
    share = round(seconds / len(summaries), 3)
    return [{"type": name, "seconds": share, "summary": summary} for name, summary in summaries]


def _apply(plan: Plan, nodes: list[Node], scenes: list[Scene]) -> tuple[list[Scene], _Summaries]:
    node = nodes[0]
    try:
        if isinstance(node.stage, ExternalStage):
            return _run_external(plan, nodes, scenes)
        scenes, summaries = node.where.apply(node.stage, scenes) if node.where else node.stage.apply(scenes)
        return scenes, [(node.step.type, summary) for summary in summaries or [{}]]
    except UrbanlasError as error:
        if isinstance(node.stage, Reader | Writer) and node.stage.filename in str(error):
            raise
        raise type(error)(f"{_place(nodes, str(error))}: {error}") from error
    except MemoryError:
        raise UrbanlasError(
            f"{node.step.place}: out of memory. Use larger cells, or run it tile by tile with --each."
        ) from None


def _place(nodes: list[Node], message: str) -> str:
    """Name the stage of a chain that a message of PDAL's speaks of, or else all of them."""
    steps = [node.step for node in nodes if node.step.type in message] or [node.step for node in nodes]
    if len(steps) == 1:
        return steps[0].place
    return f"{steps[0].origin}, stage " + " or ".join(f"{step.number} ({step.type})" for step in steps)


def _run_external(plan: Plan, nodes: list[Node], scenes: list[Scene]) -> tuple[list[Scene], _Summaries]:
    upstream = set(nodes[0].inputs)
    for position in reversed(range(len(plan))):
        upstream.update(plan[position].inputs if position in upstream else ())
    readers = [plan[position] for position in sorted(upstream - {CALLER})] + nodes[:1]
    origins = [
        name
        for node in readers
        if node.step.type in ("readers.las", "readers.copc")
        for name in node.files("input")
    ]
    stages = [node.stage for node in nodes if isinstance(node.stage, ExternalStage)]
    scenes, metadata = stages[0].run_chain(stages, scenes, origins)
    return scenes, split_metadata([stage.type for stage in stages], metadata)
