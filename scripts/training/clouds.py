"""Labelled surveys as `filters.landcover` meets them: on a terrain that is not always right."""

from pathlib import Path

import numpy as np
from numpy.random import Generator

from training import labelled
from training.corpus import CACHE, FAULTY, SIMULATED, Copy, fold_of, model_path
from training.ground import columns_of
from training.labelled import Labelled
from urbanlas.core import classes
from urbanlas.core.arrays import Array, Bools
from urbanlas.ground import bare_earth, model
from urbanlas.kernels.columns import Columns
from urbanlas.kernels.morphology import opening
from urbanlas.landcover.cloud import Cloud
from urbanlas.terrain.filters_height import Height

_RECORD = np.dtype([*((name, "f4") for name in ("x", "y", "z", "heights")), ("flags", "u1"), ("label", "u1")])
_HARMLESS = 0.7
"""Whether an object under this height, in metres, was rightly taken for ground teaches nothing."""


def stored_cloud(copy: Copy) -> Path:
    """Return the file of a copy's points, which has the fields of `Cloud` and the true class as `label`."""
    path = CACHE / "clouds" / "{}-{}-{}.npy".format(*copy)
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path.with_suffix(".part.npy"), _records(copy))
        path.with_suffix(".part.npy").replace(path)
    return path


def _records(copy: Copy) -> Array:
    points, random = copy.points(), np.random.default_rng([copy.seed, copy.variant, 4])
    points = points.select(
        ~np.isin(points.classes, labelled.NOISE)
        | (np.abs(points.heights) < 2)
        | ((points.heights < 0) & (copy.variant == FAULTY))
    )
    filtered = random.random() < (0.3 if copy.site == SIMULATED else 0.6)
    ground = _filtered(points, fold_of(copy.site)) if filtered else _spoilt(points, random)
    scene = points.scene()
    scene["Classification"] = classes.UNCLASSIFIED + ground
    Height().run(scene)
    records, cloud = np.empty(len(ground), _RECORD), Cloud.of(scene, False)
    for name in _RECORD.names[:-1]:
        records[name] = getattr(cloud, name)
    records["label"] = np.where(points.classes == classes.WATER, classes.GROUND, points.classes)
    low = ground & (records["label"] != classes.GROUND) & (np.abs(points.heights) < _HARMLESS)
    records["label"][low] = labelled.UNKNOWN
    if copy.site.startswith(("nl_", "amsterdam")):  # There, crowns over a roof are building.
        records["label"][(points.classes == classes.BUILDING) & (points.number < points.total)] = (
            labelled.UNKNOWN
        )
    return records


def _filtered(points: Labelled, fold: int) -> Bools:
    """Return the ground as `filters.ground` finds it, with the model of a fold."""
    fitted = model.GroundModel.load(model_path("ground", fold)) if fold else model.shipped()
    found = bare_earth.ground_probability(columns_of(points), fitted) > 50
    return (found & (points.classes != classes.BRIDGE_DECK)) | (points.classes == classes.WATER)


def _spoilt(points: Labelled, random: Generator) -> Bools:
    """Return the true ground, less some of what is steep, and with some low roofs."""
    ground = np.isin(points.classes, (classes.GROUND, classes.WATER))
    ground |= (points.classes != classes.BUILDING) & (np.abs(points.heights) < random.uniform(0.05, 0.25))
    if random.random() < 0.5 and ground.any():
        columns = Columns(points.x, points.y, points.z, points.flags(), ground)
        raised = columns.bottom - columns.at(
            opening(columns.surface(columns.bottom), 2 * random.integers(3, 14) + 1)
        )
        missed = np.repeat(raised > random.uniform(100, 400), columns.counts)
        ground[columns.order[missed]] = False
    if random.random() < 0.4 and (points.classes == classes.BUILDING).any():
        columns = columns_of(points)
        lowest = points.select(columns.lowest)
        roofs = np.flatnonzero((lowest.classes == classes.BUILDING) & (lowest.heights > 1.5))
        for seeds in random.choice(roofs, (min(len(roofs) // 700 + 1, 6), 3)) if len(roofs) else ():
            seed, reach = seeds[lowest.heights[seeds].argmin()], 2 * 8 ** random.random()
            near = np.hypot(lowest.x[roofs] - lowest.x[seed], lowest.y[roofs] - lowest.y[seed]) < reach
            level = np.abs(lowest.z[roofs] - lowest.z[seed]) < random.uniform(0.2, 1.2)
            members, owners = columns.members(roofs[near & level])
            ground[members[points.z[members] < lowest.z[owners] + 0.2]] = True
    return ground
