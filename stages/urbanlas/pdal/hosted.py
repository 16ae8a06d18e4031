"""Our stages inside PDAL, as functions for its `filters.python`."""

import json
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from urbanlas.core.arrays import Array, Bools
from urbanlas.core.dimensions import written_as
from urbanlas.core.errors import UrbanlasError, UsageError, suggest
from urbanlas.core.layer import Layer
from urbanlas.core.scene import Scene
from urbanlas.core.source import Source
from urbanlas.core.stage import Writer
from urbanlas.core.wkt import crs_from_wkt
from urbanlas.formats.las.fields import FIRST_EXTENDED_FORMAT
from urbanlas.pdal.flags import FLAGS, packed, unpacked, with_overlap_class
from urbanlas.pdal.hosted_job import Job, JobResult, scale_apart
from urbanlas.pdal.install import HOSTED_ERROR
from urbanlas.pipeline.parse import FORMAT_KEY, Step, parse_steps
from urbanlas.pipeline.registry import is_stage, stage_class, stage_names

SEVERAL = "pipeline"
"""The name under which `pdalargs` holds a list of stages, not one stage's options."""

_ORIGIN = "filters.python"
_SETTINGS = (SEVERAL, FORMAT_KEY, "discard", "layers_in", "layers_out", "own_input")

_layers: dict[tuple[int, str], dict[str, Layer]] = {}
"""Layers on their way from one `filters.python` to a later one, by thread and by the name agreed on."""

Arrays = dict[str, Array]


def stage(name: str, namespace: dict[str, Any]) -> Callable[[Arrays, Arrays], bool | None]:
    """Return a stage as a function for PDAL's `filters.python`.

    `namespace` is the script's `globals()`, where PDAL puts `pdalargs`, which are the stage's options, and
    the spatial reference, and where it looks for the summary. With the name "pipeline", `pdalargs` is
    `{"pipeline": [stages]}`, and raster layers pass from each of those stages to the next.
    """
    calls = 0

    def run(ins: Arrays, outs: Arrays) -> bool | None:
        nonlocal calls
        calls += 1
        try:
            outs.update(_run(name, namespace, ins, is_first=calls == 1))
        except UrbanlasError as error:
            if "pdal" in sys.modules or len(traceback.extract_stack(limit=2)) > 1:
                raise error.with_traceback(None) from None
            # The pdal program would bury an exception in a traceback. It also stops at a result of None.
            print(f"{HOSTED_ERROR}{error}", file=sys.stderr, flush=True)
            return None
        return True

    return run


@dataclass(frozen=True)
class _View(Source):
    """PDAL's arrays, which last as long as one call."""

    points: Mapping[str, Array]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.points)

    def __len__(self) -> int:
        return len(next(iter(self.points.values()), ()))

    def decode(self, name: str) -> Array:
        return self.points[name]  # PDAL made this copy for us.

    def select(self, mask: Bools) -> "_View":
        return _View({name: values[mask] for name, values in self.points.items()})


def _run(name: str, namespace: dict[str, Any], ins: Arrays, is_first: bool) -> Arrays:
    began = time.perf_counter()
    arguments = namespace.get("pdalargs") or {}
    if not isinstance(arguments, dict):
        raise UsageError(f'{_ORIGIN}: "pdalargs" must be an object of options, such as {{"slope": 0.8}}.')
    steps, settings = _steps(name, arguments), arguments if name == SEVERAL else {}
    declarations = [stage_class(step.type) for step in steps]
    if not is_first and ("layers_out" in settings or any(issubclass(each, Writer) for each in declarations)):
        raise UsageError(
            f"{_ORIGIN} ({name}) got several point views for one product. Put filters.merge before it."
        )

    scene = None if settings.get("own_input") else _scene(ins, namespace)
    if scene is not None and "layers_in" in settings:
        key = threading.get_ident(), str(settings["layers_in"])
        if key not in _layers:
            raise UsageError(f'{_ORIGIN}: no earlier stage has "layers_out": "{key[1]}".')
        scene.layers = _layers.pop(key)
    job = Job(steps, scene, returns_layers="layers_out" in settings)
    needs_proj = scene is None or any(
        each.gdal or "breaklines" in step.options for each, step in zip(declarations, steps, strict=True)
    )
    result = job.run_apart() if needs_proj else job.run()
    if job.returns_layers:
        _layers[threading.get_ident(), str(settings["layers_out"])] = result.layers

    for message in result.warnings:
        print(f"urbanlas: warning: {message}", file=sys.stderr, flush=True)
    outs = {} if scene is None else _outputs(result, scene, ins, settings.get("discard", ()), name)
    summary = result.summaries | {
        "warnings": result.warnings,
        "seconds": round(time.perf_counter() - began, 3),
    }
    namespace["out_metadata"] = {"name": "urbanlas", "type": "json", "value": json.dumps(summary)}
    return outs


def _steps(name: str, arguments: dict[str, Any]) -> list[Step]:
    if name == SEVERAL:
        for key in arguments.keys() - set(_SETTINGS):
            raise UsageError(f'{_ORIGIN}: unknown key "{key}" in "pdalargs".{suggest(key, _SETTINGS)}')
        steps = parse_steps(arguments, _ORIGIN, fed=True)
    else:
        steps = [Step(name, arguments, _ORIGIN, 1)]
    for step in steps:
        if not is_stage(step.type):
            raise UsageError(
                f'{_ORIGIN}: urbanlas has no stage "{step.type}".{suggest(step.type, stage_names())}'
            )
    return steps


def _scene(ins: Arrays, namespace: Mapping[str, Any]) -> Scene:
    formats = list(_point_formats(namespace.get("metadata") or {}))
    legacy = bool(formats) and all(each < FIRST_EXTENDED_FORMAT for each in formats)
    points = ins if _has_own_flags(ins) else unpacked(ins, legacy)
    points = with_overlap_class(points) if legacy else points
    srs = (namespace.get("spatialreference") or {}).get("srs") or {}
    scene = Scene(crs=crs_from_wkt(srs.get("compoundwkt") or srs.get("wkt") or ""), source=_View(points))
    scene.legacy_classes = legacy
    if not scene.crs.definition:
        scene.warn('the points have no CRS, so metres are assumed. If that is wrong, set "default_srs".')
    if not all(np.isfinite(ins[axis]).all() for axis in "XYZ" if axis in ins):
        raise UrbanlasError(f"{_ORIGIN}: some coordinates are NaN or infinite. Drop those points first.")
    if scene.crs.definition and not scene.crs.geographic and len(scene):
        scene.scale = scale_apart(scene.crs.definition, *scene.centre(100_000))
    return scene


def _has_own_flags(ins: Arrays) -> bool:
    return "Synthetic" in ins


def _point_formats(metadata: Mapping[str, Any]) -> Iterator[int]:
    for node in metadata.get("children", ()):
        if node["name"].startswith("readers."):
            yield from (
                int(fact["value"]) for fact in node.get("children", ()) if fact["name"] == "dataformat_id"
            )


def _outputs(result: JobResult, scene: Scene, ins: Arrays, discarded: Any, name: str) -> Arrays:
    if result.kept is not None:
        return {"Mask": result.kept}
    changed = {written_as(dimension, ins): values for dimension, values in result.changed.items()}
    is_packed = not _has_own_flags(ins) and (scene.legacy_classes or "ClassFlags" in ins)
    if is_packed and changed.keys() & {"Classification", *FLAGS}:
        for dimension, values in changed.items():
            scene[dimension] = values
        changed = {key: values for key, values in changed.items() if key in ins or key not in FLAGS}
        changed |= packed(scene)
    if scene.legacy_classes and "Classification" in changed and "Overlap" in ins:
        # The class now says it all. PDAL's writer would warn of each point that had the flag as well.
        changed.setdefault("Overlap", ins["Overlap"] * (ins["Classification"] != 0))
    outs = {}
    for dimension, values in changed.items():
        if dimension in ins:
            outs[dimension] = np.ascontiguousarray(values, ins[dimension].dtype)
            if outs[dimension].dtype.kind != "f" and not np.array_equal(outs[dimension], values):
                raise UsageError(
                    f"{_ORIGIN} ({name}): PDAL holds {dimension} as {ins[dimension].dtype}, too narrow for "
                    f'its values. Use "add_dimension": "{declared(dimension, values.dtype.name)}".'
                )
        elif dimension not in discarded:
            raise UsageError(
                f"{_ORIGIN} ({name}) gives {dimension}, which PDAL must be told of. "
                f'Add "add_dimension": "{declared(dimension, values.dtype.name)}".'
            )
    return outs


def declared(name: str, dtype: str) -> str:
    """Return a dimension as `add_dimension` takes it."""
    return f"{name}={ {'float32': 'float', 'float64': 'double'}.get(dtype, dtype) }"
