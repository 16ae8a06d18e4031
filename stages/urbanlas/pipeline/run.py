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
from urbanlas.pipeline.plan import CALLER, Node, Plan, check_outputs


@dataclass
class Outcome:
    """What a run leaves."""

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
    check_outputs(plan)
    outcome = Outcome()
    takers = Counter(source for node in plan for source in node.inputs)
    results = {CALLER: list(given)}
    with together():
        for position, node in enumerate(plan):
            if starting:
                starting(node)
            scenes: list[Scene] = []
            for source in node.inputs:
                takers[source] -= 1
                scenes += (
                    [scene.copy() for scene in results[source]] if takers[source] else results.pop(source)
                )
            began = time.perf_counter()
            scenes, summaries = _apply(node, scenes)
            seconds = (time.perf_counter() - began) / max(len(summaries), 1)
            outcome.stages += [
                {"type": node.step.type, "seconds": round(seconds, 3), "summary": summary}
                for summary in summaries or [{}]
            ]
            if takers[position]:
                results[position] = scenes
            else:
                outcome.scenes += scenes
    return outcome


def _apply(node: Node, scenes: list[Scene]) -> tuple[list[Scene], list[Summary]]:
    try:
        return node.stage.apply(scenes)
    except UrbanlasError as error:
        if isinstance(node.stage, Reader | Writer) and node.stage.filename in str(error):
            raise
        raise type(error)(f"{node.step.place}: {error}") from error
    except MemoryError:
        raise UrbanlasError(
            f"{node.step.place}: out of memory. Use larger cells, or run it tile by tile with --each."
        ) from None
