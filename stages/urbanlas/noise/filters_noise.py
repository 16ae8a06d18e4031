"""The stage `filters.noise`."""

from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from urbanlas.core.arrays import Array, Bools
from urbanlas.core.classes import HIGH_NOISE, LOW_NOISE, Classifier
from urbanlas.core.options import Cell, PositiveMetres, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.kernels.patches import by_patch
from urbanlas.noise import isolation, rules
from urbanlas.noise.isolation import HIGH, LOW, STRAY

THRESHOLDS = {"isolated": 2.0, "return_order": 0.3, "quantile": 2.0, "jump": 10.0}


class Noise(Classifier):
    """Label stray points: under the ground, high in the air, or far from the rest.

    Low and far-off points get class 7. High ones get class 18, or 7 in point formats 0 to 5. No point is
    removed, and later stages ignore these classes.

    | `method` | a point is noise if | default `threshold` |
    |---|---|---|
    | `isolated` | an empty layer parts it, with few others, from the rest of its `window` | 2 m |
    | `return_order` | it is a last return above the highest first return of its `cell` | 0.3 m |
    | `quantile` | it lies 1.5 spreads outside the 10 % and 90 % heights of its `window` | 2 m |
    | `jump` | it lies above, or below, every point of the eight cells around its `cell` | 10 m |

    For `isolated` the layer must be `threshold` thick over low points and `min_height` thick under high
    ones, so masts and lone trees stay. The group has at most `max_points` points and 5 % of the window. A
    group that small with nothing else for more than a window's width around it is noise too.

    The other three are the published rules, and all take real points as well. `quantile` works on fixed
    squares and not on the whole tile, with `threshold` as the least distance of its fences; it takes the
    top of a tall tree on open ground. `return_order` takes some slanting pulses at the edges of crowns.
    To apply several rules, repeat the stage.

    Limits: clouds, haze and large sheets of low points are not isolated and stay; `filters.ground` passes
    over most such sheets. A wire with very few hits, far above everything else, is taken for noise.
    """

    name = "filters.noise"
    example = ("input.laz", {"type": "filters.noise", "withhold": True}, "output.laz")

    method: Literal["isolated", "return_order", "quantile", "jump"] = option("isolated", "the rule to apply")
    threshold: PositiveMetres | None = option(None, "how far out of place noise is; by default, the method's")
    min_height: PositiveMetres = option(15.0, "isolated: the least empty height under high noise")
    max_points: Annotated[int, Field(ge=1, le=100)] = option(10, "isolated: the largest group that is noise")
    window: Annotated[PositiveMetres, Field(ge=5)] = option(20.0, "isolated, quantile: the width looked at")
    cell: Cell = option(1.0, "return_order, jump: the cell size")
    withhold: bool = option(False, "set the withheld flag on all noise, as USGS deliveries require")

    def gives(self) -> tuple[str, ...]:
        return (*self.writes, "Withheld") if self.withhold else self.writes

    def buffer(self) -> float:
        if self.method == "isolated":
            return isolation.reach(self.window)
        return self.window if self.method == "quantile" else 2 * self.cell

    def run(self, scene: Scene) -> Summary:
        summary = super().run(scene)
        if self.withhold:
            classes = scene["Classification"]
            scene["Withheld"] = (
                (scene.get("Withheld") != 0) | (classes == LOW_NOISE) | (classes == HIGH_NOISE)
            )
        return summary

    def label(self, scene: Scene) -> tuple[Array, Summary]:
        _check_returns(scene)
        # Points already called noise stay in the count, so that a second run finds nothing new.
        present = scene.get("Withheld") == 0
        verdict = np.zeros(len(scene), np.uint8)
        if present.any():
            verdict[present] = self._verdict(scene, present)
        classes = np.zeros(4, np.uint8)
        classes[[LOW, STRAY, HIGH]] = LOW_NOISE, LOW_NOISE, LOW_NOISE if scene.legacy_classes else HIGH_NOISE
        found = verdict[scene.own() & (verdict != 0)]
        counts = {
            name: int((found == code).sum())
            for name, code in (("low", LOW), ("high", HIGH), ("stray", STRAY))
        }
        return classes[verdict], counts

    def _verdict(self, scene: Scene, present: Bools) -> Array:
        threshold = self.threshold or THRESHOLDS[self.method]
        points: tuple[Array, ...] = scene.xyz(present)
        if self.method == "isolated":
            rule = partial(
                isolation.isolated,
                window=self.window,
                depth=threshold,
                height=self.min_height,
                max_points=self.max_points,
            )
        elif self.method == "return_order":
            number, returns = scene.get("ReturnNumber")[present], scene.get("NumberOfReturns")[present]
            if number.max() < 2:
                scene.warn(f'{self.name}: the points have no later returns, so "return_order" finds nothing.')
            points = (*points, number == 1, (number > 0) & (number == returns))
            rule = partial(rules.return_order, cell=self.cell, threshold=threshold)
        elif self.method == "quantile":
            rule = partial(rules.quantile, window=self.window, threshold=threshold)
        else:
            rule = partial(rules.jump, cell=self.cell, threshold=threshold)
        verdict = by_patch(rule, self.buffer(), *points)
        if (verdict == STRAY).all():  # There is no cloud to stray from.
            verdict[:] = 0
        return verdict


def _check_returns(scene: Scene) -> None:
    """Warn of return numbers that cannot be used. As the first stage of a chain it speaks for all."""
    if "ReturnNumber" not in scene or not len(scene):
        return
    missing = (scene["ReturnNumber"] == 0) | (scene.get("NumberOfReturns") == 0)
    if missing.any():
        scene.warn(
            f"{'all' if missing.all() else 'some'} points have a return number or return count of 0. "
            "They are classified without it, and those fields are left as they are."
        )
