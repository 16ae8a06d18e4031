"""Running PDAL's stages on our scenes."""

import json
import re
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from urbanlas.core.arrays import Array, Ints
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.files import staged
from urbanlas.core.scene import Scene
from urbanlas.core.wkt import crs_from_wkt
from urbanlas.formats.las.fields import FIRST_EXTENDED_FORMAT
from urbanlas.formats.las.source import LasSource
from urbanlas.formats.las.vlrs import COPC_INFO, find
from urbanlas.pdal import exchange
from urbanlas.pdal.flags import FIRST_WITH_OWN_FLAGS, FLAGS, packed, unpacked, with_overlap_class
from urbanlas.pdal.install import Pdal
from urbanlas.pipeline.external import ExternalStage
from urbanlas.standard.values import column

Json = dict[str, Any]

_NUMBER = "UrbanlasNumber"
"""Each point's place among those sent, from 1. A point that PDAL makes has 0."""
_ORDERING = {"filters.sort", "filters.mortonorder", "filters.randomize", "filters.fps"}
_REPROJECTING = {"filters.reprojection", "filters.projpipeline", "filters.transformation"}
_BEYOND_POINTS = {"filters.delaunay", "filters.greedyprojection", "filters.poisson", "writers.ept_addon"}
"""With these, a writer needs more of PDAL's state than the points: a mesh, or their place in an index."""


def hand_over(
    pdal: Pdal, stages: Sequence[ExternalStage], scenes: list[Scene], origins: Sequence[str]
) -> tuple[list[Scene], Json]:
    """Run a chain of PDAL's stages, whose writers come last. See `ExternalStage.run_chain`."""
    makers = [stage for stage in stages if stage.family != "writers"]
    writers = [stage.to_json() for stage in stages[len(makers) :]]
    results, metadata = _filter(pdal, makers, scenes) if makers else (scenes, {})
    if writers:
        # A run of their own, since the dimensions that bring points back would land in the users' files.
        if any(stage.type in _BEYOND_POINTS for stage in stages):
            writers = [stage.to_json() for stage in makers] + writers
        else:
            scenes = results
        written = _write(pdal, writers, [scene.select(scene.own()) for scene in scenes], origins)
        metadata = (
            written | metadata | {stage.type: written.get(stage.type) for stage in stages[len(makers) :]}
        )
    return results, metadata


def run_staged(pdal: Pdal, stages: Sequence[Json], stream: bool = False) -> Json:
    """Run a pipeline in PDAL so that its writers' files, with any beside them, appear whole or not at all."""
    with tempfile.TemporaryDirectory(prefix="urbanlas-") as workspace:
        stages, drafts = list(stages), {}
        for position, stage in enumerate(stages):
            target = Path(ExternalStage(type=stage["type"], options=stage).filename)
            if stage["type"].startswith("writers.") and target.name and "#" not in str(target.parent):
                folder = Path(workspace, str(position))
                folder.mkdir()
                drafts[folder] = target.parent
                stages[position] = stage | {"filename": str(folder / target.name)}
        metadata = pdal.run(stages, stream)
        for folder, home in drafts.items():
            for file in sorted(path for path in folder.rglob("*") if path.is_file()):
                with staged(home / file.relative_to(folder)) as draft:
                    shutil.move(file, draft)
            metadata = _renamed(metadata, folder, home)
        return metadata


def _renamed(value: Any, folder: Path, home: Path) -> Any:
    if isinstance(value, dict):
        return {key: _renamed(item, folder, home) for key, item in value.items()}
    if isinstance(value, list):
        return [_renamed(item, folder, home) for item in value]
    if isinstance(value, str) and Path(value).is_relative_to(folder):
        return str(home / Path(value).relative_to(folder))
    return value


def _points(scene: Scene, stages: Sequence[Json]) -> dict[str, Array]:
    """Return the dimensions, with class 12 as `Overlap` too if a stage asks for a flag that they lack."""
    points = {name: scene[name] for name in scene.names}
    options = [[value for key, value in stage.items() if key != "filename"] for stage in stages]
    if "Classification" in points and re.search(r"(?i)\boverlap\b", json.dumps(options)):
        points["Overlap"] = column(scene, "Overlap")
    return points


def _to_write(pdal: Pdal, scene: Scene, stages: Sequence[Json]) -> dict[str, Array]:
    """Return the dimensions, with the flags where this PDAL's writers look for them."""
    points = _points(scene, stages)
    if pdal.version >= FIRST_WITH_OWN_FLAGS or not any(name in points for name in FLAGS):
        return points
    return {name: values for name, values in points.items() if name not in FLAGS} | packed(scene)


def _write(pdal: Pdal, stages: list[Json], scenes: list[Scene], origins: Sequence[str]) -> Json:
    with tempfile.TemporaryDirectory(prefix="urbanlas-") as folder:
        readers = [
            exchange.send(_to_write(pdal, scene, stages), scene.crs.definition, Path(folder, f"{place}.ply"))
            for place, scene in enumerate([scene for scene in scenes if len(scene)] or scenes[:1])
        ]
        if readers and origins and any("forward" in stage for stage in stages):
            # Readers of no points give PDAL the headers. They merge into one view, so as to add no file.
            crs = {key: readers[0][key] for key in readers[0].keys() & {"override_srs"}}
            empty = [{"type": "readers.las", "filename": name, "count": 0, **crs} for name in origins]
            readers = [*empty, readers[0], {"type": "filters.merge"}, *readers[1:]]
        if scenes and not any(map(len, scenes)):  # As in `_filter`.
            readers.append({"type": "filters.head", "count": 0})
        return run_staged(pdal, [*readers, *stages])


def _filter(pdal: Pdal, stages: Sequence[ExternalStage], scenes: list[Scene]) -> tuple[list[Scene], Json]:
    with tempfile.TemporaryDirectory(prefix="urbanlas-") as folder:
        readers, sent = [], 0
        for place, scene in enumerate(scenes):
            points = _points(scene, [stage.to_json() for stage in stages])
            points[_NUMBER] = np.arange(sent + 1.0, sent + len(scene) + 1)
            readers.append(exchange.send(points, scene.crs.definition, Path(folder, f"{place}.ply")))
            sent += len(scene)
        if not all(map(len, scenes)):  # PDAL reads one point of zeros from a PLY file that has none.
            readers.append({"type": "filters.range", "limits": f"{_NUMBER}[1:]"})
        has_angle = stages[0].type == "readers.las" or any("ScanAngleRank" in scene for scene in scenes)
        ending = exchange.returning(Path(folder), has_angle)
        metadata = pdal.run([*readers, *(stage.to_json() for stage in stages), *ending])
        info = _entries(metadata, "filters.info").pop()
        views = exchange.receive(Path(folder), [each["name"] for each in info["schema"]["dimensions"]])

    if not scenes:
        return _as_read(pdal, stages[0], views, _wkt(info), metadata), metadata
    sent_in = [_wkt(entry) for entry in _entries(metadata, "readers.ply")]
    ends = np.cumsum([len(scene) for scene in scenes])
    results = []
    for view in views or [{_NUMBER: np.zeros(0)}]:
        numbers = view.pop(_NUMBER)
        # A view whose points all come from one scene takes that scene's CRS and layers.
        first, last = np.searchsorted(ends[:-1], [numbers.min(), numbers.max()] if len(numbers) else [0, 0])
        origin = Scene.join(scenes[first : last + 1])
        ours = exchange.sent_names(origin.names)
        view = {ours.get(name, name): values for name, values in view.items()}
        if origin.legacy_classes and "Overlap" not in origin:
            view = with_overlap_class(view)
        places = numbers - 1 - (ends[first - 1] if first else 0)
        scene = _scene_of(view, places, origin, any(stage.type in _ORDERING for stage in stages))
        reprojects = len(set(sent_in)) == 1 or any(stage.type in _REPROJECTING for stage in stages)
        if reprojects and _wkt(info) not in ("", sent_in[first]):
            scene.crs, scene.latitude, scene.scale, scene.layers = crs_from_wkt(_wkt(info)), None, None, {}
        results.append(scene)
    return results, metadata


def _as_read(
    pdal: Pdal, reader: ExternalStage, views: list[dict[str, Array]], wkt: str, metadata: Json
) -> list[Scene]:
    """Return the views that began at a reader of PDAL's as scenes."""
    model = Scene(crs=crs_from_wkt(wkt))
    formats = [entry.get("dataformat_id") for entry in _entries(metadata, reader.type)]
    model.legacy_classes = bool(formats) and formats[0] in range(FIRST_EXTENDED_FORMAT)
    if not wkt:
        model.warn(f"{reader.filename or reader.type} states no CRS, so metres are assumed.")
    if pdal.version < FIRST_WITH_OWN_FLAGS:
        views = [unpacked(view, model.legacy_classes) for view in views]
    if model.legacy_classes:
        views = [with_overlap_class(view) for view in views]
    if not all(np.isfinite(view[axis]).all() for view in views for axis in "XYZ"):
        raise UrbanlasError("some coordinates are NaN or infinite.")
    return [_like(model, view) for view in views or [{axis: np.zeros(0) for axis in "XYZ"}]]


def _entries(metadata: Json, name: str) -> list[Json]:
    found = metadata.get(name, [])
    return list(found) if isinstance(found, list) else [found]


def _wkt(entry: Json) -> str:
    srs = entry.get("srs") or {}
    return str(srs.get("compoundwkt") or srs.get("wkt") or "")


def _scene_of(view: dict[str, Array], given: Array, whole: Scene, reorders: bool) -> Scene:
    """Return a view as a scene. If its points are those at the `given` places, they keep their records."""
    places = given.astype(np.int64)
    kept = np.zeros(len(whole), bool)
    kept[places[(places >= 0) & (places < len(whole))]] = True
    if kept.sum() != len(places) or (places != given).any():
        if not whole.own().all():
            raise UrbanlasError("it makes new points, so it cannot run tile by tile. Leave out --each.")
        return _like(whole, view)
    scene = whole.select(kept)
    if (np.diff(places) < 0).any():
        order = np.argsort(places)
        if reorders:
            scene = _reordered(scene, np.argsort(order))
        else:  # As after a `where`, which in PDAL moves the skipped points to the end.
            view = {name: values[order] for name, values in view.items()}
    for name, values in view.items():
        if name not in scene or not np.array_equal(exchange.as_sent(scene[name]), values, equal_nan=True):
            scene[name] = values
    return scene


def _reordered(scene: Scene, order: Ints) -> Scene:
    source = scene.source
    # A COPC file's index holds for its own order only.
    if isinstance(source, LasSource) and not find(source.header.vlrs, COPC_INFO):
        return _like(
            scene,
            {name: scene[name][order] for name in scene.changed},
            replace(source, records=source.records[:][order], is_whole=False),
        )
    return _like(scene, {name: scene[name][order] for name in (*scene.names, *scene.changed)})


def _like(model: Scene, points: dict[str, Array], source: LasSource | None = None) -> Scene:
    scene = Scene(points, model.crs, source)
    scene.layers, scene.warnings = dict(model.layers), list(model.warnings)
    scene.tile, scene.legacy_classes = model.tile, model.legacy_classes
    scene.latitude, scene.scale = model.latitude, model.scale
    return scene
