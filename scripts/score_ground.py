"""Score ground filters at their defaults: `python scripts/score_ground.py [STAGE ...]`."""

import sys
from collections.abc import Sequence
from functools import partial

import numpy as np

import peers
from benchmarks.measure import table
from real_data import HELD_OUT, ISPRS, load
from score_published_ground import classes_of
from urbanlas.core.classes import GROUND
from urbanlas.kernels.tin import Tin

NOISE = {"type": "filters.noise"}
FOREST = "chablais3"


def isprs(stages: Sequence[str]) -> None:
    """No model has learnt from these samples."""
    samples = {name: load(name) for name in ISPRS}
    filters = {"PDAL `filters.smrf`": peers.smrf}
    for stage in stages:
        filters[f"`{stage}`"] = partial(classes_of, steps=[{"type": stage}])
        filters[f"`{stage}` after `filters.noise`"] = partial(classes_of, steps=[NOISE, {"type": stage}])
    rows = []
    for label, classify in filters.items():
        errors = {
            name: 100 * np.mean((classify(scene) == GROUND) != (reference == GROUND))
            for name, (scene, reference) in samples.items()
        }
        means = np.mean(list(errors.values())), np.mean([errors[name] for name in ISPRS if name in HELD_OUT])
        rows.append([label, *(f"{error:.2f}" for error in (*errors.values(), *means))])
    print("Total error on the ISPRS samples, in percent. A star marks the held-out ones.\n")
    table(["", *(name[4:] + " \\*" * (name in HELD_OUT) for name in ISPRS), "mean", "held-out"], rows)


def forest(stages: Sequence[str]) -> None:
    """The reference marks only some of the ground points, so heights are compared and not labels."""
    scene, reference = load(FOREST)
    true = reference == GROUND
    x, y, z = scene.xyz()
    heights = z - Tin(x[true], y[true], z[true]).at(x, y)
    rows = []
    for stage in stages:
        ground = classes_of(scene, [NOISE, {"type": stage}]) == GROUND
        shares = ground[true].mean(), (heights[ground] > 0.5).mean(), (heights[ground] > 1).mean()
        rows.append([f"`{stage}`", *(f"{100 * share:.2f}" for share in shares)])
    print(f"Steep forest ({FOREST}), in percent.\n")
    table(["", "reference ground found", "found ground over 0.5 m above it", "over 1 m"], rows)


if __name__ == "__main__":
    for section in (isprs, forest):
        section(sys.argv[1:] or ["filters.ground"])
