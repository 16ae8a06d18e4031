"""`where` and `where_merge`: a stage that sees only some of the points."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from urbanlas.core.arrays import Bools
from urbanlas.core.errors import UsageError
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Stage, Summary, Writer
from urbanlas.standard.expressions import Expression, parse_expression

KEYS = ("where", "where_merge")

_PLACE = "_Place"
_MERGE = {"auto": None, "true": True, "false": False}


@dataclass(frozen=True)
class Where:
    """The points that a stage sees, and what becomes of the others."""

    condition: Expression
    merge: bool | None = None
    """Whether the skipped points rejoin the first result. None: unless the stage picks or splits points."""

    @classmethod
    def of(cls, options: Mapping[str, Any], place: str) -> "Where | None":
        """Return what a step's options ask for, if anything. `place` names the step in an error."""
        text, merge = options.get("where", ""), str(options.get("where_merge", "auto")).lower()
        text = text[0] if isinstance(text, list) and len(text) == 1 else text
        if merge not in _MERGE:
            raise UsageError(f'{place}: option "where_merge" must be "auto", true or false.')
        if not isinstance(text, str):
            raise UsageError(f'{place}: option "where" must be text, such as "Classification != 7".')
        try:
            return cls(parse_expression(text), _MERGE[merge]) if text.strip() else None
        except ValueError as error:
            raise UsageError(f'{place}: option "where": {str(error).rstrip(".")}.') from None

    def apply(self, stage: Stage, scenes: list[Scene]) -> tuple[list[Scene], list[Summary]]:
        """Apply `stage` to the chosen points of each scene."""
        if isinstance(stage, Writer):
            whole = Scene.join(scenes)
            (written,), summaries = stage.apply([whole.select(self.condition.evaluate(whole))])
            whole.warnings = written.warnings
            return [whole], summaries
        results, summaries = [], []
        for scene in scenes:
            chosen = self.condition.evaluate(scene)
            _ = scene.units  # Fixes the scale, so that the part's grids are those of the whole.
            part = scene.select(chosen)
            part[_PLACE] = np.flatnonzero(chosen)
            outputs, found = stage.apply([part])
            summaries += found
            in_place = len(outputs) == 1 and outputs[0] is part
            if self.merge or (self.merge is None and in_place):
                results += [_rejoined(scene, chosen, outputs[0]), *outputs[1:]]
                continue
            skipped = [] if chosen.all() else [scene.select(~chosen)]
            results += outputs + skipped if in_place else skipped + outputs  # as PDAL, by age
        return results, summaries


def _rejoined(scene: Scene, chosen: Bools, output: Scene) -> Scene:
    """Return the skipped points and the output's, each in its old place."""
    whole = scene.copy()
    places = output[_PLACE]
    for name in output.changed - {_PLACE}:
        values = (scene[name] if name in scene else np.zeros(len(scene))).astype(output[name].dtype)
        values[places] = output[name]
        whole[name] = values
    whole.layers, whole.warnings = output.layers, output.warnings
    kept = ~chosen
    kept[places] = True
    return whole.select(kept)
