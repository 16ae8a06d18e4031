"""What the scripts that score or time stages share: running a stage by name, and running a script's parts."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.pipeline.registry import stage_class

PIPELINES = Path(__file__).resolve().parents[1] / "pipelines"
CHAIN = tuple(
    f"filters.{name}" for name in ("noise", "ground", "water", "bridges", "height", "landcover", "wires")
)
"""The stages of `urbanlas classify`."""


def ready_stages(pipeline: str) -> list[Any]:
    """Return the stages of a file in `pipelines/`, as they are written."""
    return json.loads((PIPELINES / f"{pipeline}.json").read_text("utf-8"))["pipeline"]


def run(scene: Scene, type: str, **options: Any) -> Summary:
    """Run one stage on a scene. `run(scene, **stage)` takes a stage as a pipeline has it."""
    return stage_class(type)(**options).run(scene)


def classified(scene: Scene) -> Scene:
    """Run `CHAIN` on a scene, and return the scene."""
    for name in CHAIN:
        run(scene, name)
    return scene


def run_parts(*parts: Callable[[], None]) -> None:
    """Run the parts that the command line names, or else all. Each one's docstring is its table's caption."""
    known = {part.__name__: part for part in parts}
    if not set(sys.argv[1:]) <= set(known):
        sys.exit(f"Name some of the parts {', '.join(known)}, or none for all.")
    for name in sys.argv[1:] or known:
        print(f"{known[name].__doc__}\n")
        known[name]()
