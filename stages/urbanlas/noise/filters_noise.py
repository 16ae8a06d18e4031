"""The stage `filters.noise`."""

from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from urbanlas.core.arrays import Array, Bools
from urbanlas.core.classes import FOUND_NOISE, HIGH_NOISE, LOW_NOISE
from urbanlas.core.confidence import CalibratedClassifier
from urbanlas.core.options import Cell, PositiveMetres, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.kernels.gridding import look_up
from urbanlas.kernels.patches import by_patch
from urbanlas.noise import density, isolation, rules
from urbanlas.noise.isolation import HIGH, LOW, STRAY

THRESHOLDS = {"isolated": 2.0, "return_order": 0.3, "quantile": 2.0, "jump": 10.0}


class Noise(CalibratedClassifier):
    """Label false returns: low points, birds, haze, cloud, stray photons, and points far from the rest.

    Low and far-off points get class 7. High ones get class 18, or 7 in point formats 0 to 5. No point is
    removed, and later stages ignore these classes.

    The default, `density`, has no settings. It puts the points into voxels of 2 × 2 × 0.5 m and measures the
    vertical profile of their density over 6, 18 and 36 m around each. Boosted trees judge each voxel against
    the real surfaces in those profiles, and judge it again knowing how much noise there is nearby and in
    its connected component. So a few returns under a closed canopy, wires and masts stay, and the same few
    under a bare street go. A level patch over 10 m below the rest may be a courtyard or a gap in a canopy,
    and is left to `filters.ground`.

    | other `method` | a point is noise if | default `threshold` |
    |---|---|---|
    | `isolated` | an empty layer parts it, with few others, from the rest of its `window` | 2 m |
    | `return_order` | it is a last return above the highest first return of its `cell` | 0.3 m |
    | `quantile` | it lies 1.5 spreads outside the 10 % and 90 % heights of its `window` | 2 m |
    | `jump` | it lies above, or below, every point of the eight cells around its `cell` | 10 m |

    Setting `threshold`, `min_height`, `max_points` or `window` without a `method` chooses `isolated`. Its
    layer must be `threshold` thick over low points and `min_height` thick under high ones. The group has at
    most `max_points` points and 5 % of the window. A group that small with nothing else for more than a
    window's width around it is noise too.

    The other three are the published rules, and all take real points as well. `quantile` works on fixed
    squares and not on the whole tile, with `threshold` as the least distance of its fences; it takes the
    top of a tall tree on open ground. `return_order` takes some slanting pulses at the edges of crowns.
    To apply several rules, repeat the stage.

    Limits: a stray point inside a crown, or within about 1 m of a surface, is not found. Nor are most
    dense blobs just under the ground, which `filters.ground` passes over.
    """

    name = "filters.noise"
    example = ("input.laz", {"type": "filters.noise", "withhold": True}, "output.laz")

    method: Literal["density", "isolated", "return_order", "quantile", "jump"] | None = option(
        None, "the rule to apply; by default density, or isolated if one of its options is set"
    )
    threshold: PositiveMetres | None = option(None, "how far out of place noise is; by default, the method's")
    min_height: PositiveMetres = option(15.0, "isolated: the least empty height under high noise")
    max_points: Annotated[int, Field(ge=1, le=100)] = option(10, "isolated: the largest group that is noise")
    window: Annotated[PositiveMetres, Field(ge=5)] = option(20.0, "isolated, quantile: the width looked at")
    cell: Cell = option(1.0, "return_order, jump: the cell size")
    withhold: bool = option(False, "set the withheld flag on all noise, as USGS deliveries require")

    def rule(self) -> str:
        """Return the method that applies."""
        tuned = self.threshold is not None or self.model_fields_set & {"min_height", "max_points", "window"}
        return self.method or ("isolated" if tuned else "density")

    def gives(self) -> tuple[str, ...]:
        return (*super().gives(), "Withheld") if self.withhold else super().gives()

    def buffer(self) -> float:
        reaches = {
            "density": density.BUFFER,
            "isolated": isolation.reach(self.window),
            "quantile": self.window,
        }
        return reaches.get(self.rule(), 2 * self.cell)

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
        verdict, percent = np.zeros(len(scene), np.uint8), np.full(len(scene), 100, np.uint8)
        where = slice(None) if present.all() else present
        if present.any() and self.rule() == "density":
            find = partial(density.find_noise, model=density.shipped())
            verdict[where], percent[where] = by_patch(find, self.buffer(), *scene.xyz(present)).T
        elif present.any():
            verdict[where] = self._by_rule(scene, present)
        if (verdict[where] == STRAY).all():  # There is no survey to stray from.
            verdict[:] = 0
        self.record(scene, percent, present)
        scene[FOUND_NOISE] = (verdict != 0) & self._free(scene)
        classes = np.zeros(4, np.uint8)
        classes[[LOW, STRAY, HIGH]] = LOW_NOISE, LOW_NOISE, LOW_NOISE if scene.legacy_classes else HIGH_NOISE
        found = verdict[scene.own() & (verdict != 0)]
        counts = {
            name: int((found == code).sum())
            for name, code in (("low", LOW), ("high", HIGH), ("stray", STRAY))
        }
        return look_up(classes, verdict), counts

    def _by_rule(self, scene: Scene, present: Bools) -> Array:
        method = self.rule()
        threshold = self.threshold or THRESHOLDS[method]
        points: tuple[Array, ...] = scene.xyz(present)
        if method == "isolated":
            rule = partial(
                isolation.isolated,
                window=self.window,
                depth=threshold,
                height=self.min_height,
                max_points=self.max_points,
            )
        elif method == "return_order":
            number, returns = scene.get("ReturnNumber")[present], scene.get("NumberOfReturns")[present]
            if number.max() < 2:
                scene.warn(f'{self.name}: the points have no later returns, so "return_order" finds nothing.')
            points = (*points, number == 1, (number > 0) & (number == returns))
            rule = partial(rules.return_order, cell=self.cell, threshold=threshold)
        elif method == "quantile":
            rule = partial(rules.quantile, window=self.window, threshold=threshold)
        else:
            rule = partial(rules.jump, cell=self.cell, threshold=threshold)
        return by_patch(rule, self.buffer(), *points)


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
