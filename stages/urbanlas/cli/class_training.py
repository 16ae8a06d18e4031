"""The work of `urbanlas train classes`: reading tiles, leaving some out, and scoring them."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
from tqdm import tqdm

from urbanlas.assess.points import confusion, score_classes
from urbanlas.core.arrays import Array, Bools
from urbanlas.core.classes import NAMES, UNCLASSIFIED
from urbanlas.core.errors import UsageError
from urbanlas.core.files import check_writable, same_file
from urbanlas.landcover.cloud import Cloud
from urbanlas.landcover.fitting import UNKNOWN, UNTAUGHT, labels_of
from urbanlas.landcover.labelling import classify
from urbanlas.landcover.training import LEAST_POINTS, Trainer
from urbanlas.pdal.engine import plan_for
from urbanlas.pipeline.parse import parse_steps
from urbanlas.pipeline.run import run_plan
from urbanlas.survey.inputs import find_inputs

_log = logging.getLogger("urbanlas")


def train_classes(names: Sequence[str], output: str, units: str | None, seed: int) -> dict[str, Any] | None:
    """Write a model of the tiles' classes. Return its scores on what was left out, if anything could be."""
    paths = find_inputs(names)
    if output.lower().endswith((".las", ".laz")) or any(same_file(output, path) for path in paths):
        raise UsageError(f"-o {output}: that names a point cloud. Name the model, as in -o city.model.")
    check_writable(output)
    said: set[str] = set()
    trainer, left_out, lone = Trainer(seed), paths[len(paths) // 2 % 5 :: 5], len(paths) == 1
    for path in tqdm(paths if lone else [p for p in paths if p not in left_out], "learning", disable=None):
        cloud, reference = _read(path, units, said)
        trainer.show(cloud, np.where(lone & _eastern(cloud), UNKNOWN, labels_of(reference)))
    trial = trainer.fit() if trainer.can_fit() else None
    counts = np.zeros((256, 256), np.int64)
    for path in tqdm(left_out, "scoring", disable=None):
        cloud, reference = _read(path, units, said)
        unseen = _eastern(cloud) | (not lone)
        if trial:
            counts += confusion(
                np.maximum(classify(cloud, trial)[0], UNCLASSIFIED)[unseen], reference[unseen]
            )
        trainer.show(cloud, np.where(unseen, labels_of(reference), UNKNOWN))
    model = trainer.fit()
    model.save(output)
    learnt = ", ".join(
        f"{code} ({NAMES[code]})" if code in NAMES else str(code) for code in model.extra_classes()
    )
    _log.info(f"Wrote {output}" + (f", with the extra classes {learnt}." if learnt else "."))
    for code in trainer.too_rare():
        _log.warning(f"class {code} has fewer than {LEAST_POINTS} points, and was not learnt.")
    scores = score_classes(counts, UNTAUGHT)
    if not scores["points"]:
        _log.warning("there is no score: the labels are too few to leave any out. Give more tiles.")
        return None
    return {"left_out": [f"the eastern quarter of {paths[0]}"] if lone else left_out, **scores}


def _read(path: str, units: str | None, said: set[str]) -> tuple[Cloud, Array]:
    """Return a tile as the classifier would meet it raw, and the classes that it came with."""
    reader = {"type": "readers.las", "filename": path, **({"units": units} if units else {})}
    (scene,) = run_plan(plan_for(parse_steps([reader], path))).scenes
    reference = scene["Classification"]
    scene["Classification"] = np.zeros_like(reference)
    steps = parse_steps(
        [{"type": f"filters.{name}"} for name in ("noise", "ground", "height")], path, fed=True
    )
    (scene,) = run_plan(plan_for(steps, scene.names), [scene]).scenes
    for message in scene.warnings:
        if message not in said:
            _log.warning(message)
    said.update(scene.warnings)
    return Cloud.of(scene, with_intensity=True), reference


def _eastern(cloud: Cloud) -> Bools:
    return cloud.x > (np.quantile(cloud.x, 0.75) if len(cloud.x) else 0)
