"""One call from PDAL's `filters.python`, done in PDAL's process or, for GDAL work, in another.

Loading the rasterio or pyproj wheels inside PDAL crashes it, since they bind to PDAL's own GDAL and PROJ.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from urbanlas.core.arrays import Array, Bools
from urbanlas.core.crs import Scale
from urbanlas.core.data_folders import foreign_variables
from urbanlas.core.dimensions import LAYER
from urbanlas.core.errors import UrbanlasError, UsageError
from urbanlas.core.layer import Layer
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Reader, Stage, Writer
from urbanlas.pipeline.parse import Step
from urbanlas.pipeline.plan import make_plan
from urbanlas.pipeline.run import by_stage, run_plan

_PLACE = "_PlaceInPdal"
_LIBRARY_VARIABLES = ("LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH")


def keeps_points(stage: Stage) -> bool:
    """Return whether a stage is sure to pass on the points that it is given, as one scene."""
    return type(stage).apply in (Stage.apply, Reader.apply, Writer.apply)


@dataclass
class JobResult:
    """What goes back to PDAL."""

    changed: dict[str, Array]
    kept: Bools | None
    """Which points stay, if any are dropped."""
    layers: dict[str, Layer]
    summaries: dict[str, Any]
    warnings: list[str]


@dataclass
class Job:
    """Some stages, and PDAL's points. With no `scene`, the first stage reads its own input."""

    steps: list[Step]
    scene: Scene | None
    returns_layers: bool

    def run(self) -> JobResult:
        """Run the stages in this process."""
        scenes = [] if self.scene is None else [self.scene.copy()]
        given = [name for scene in scenes for name in (*scene.names, *(LAYER + key for key in scene.layers))]
        try:
            plan = make_plan(self.steps, given or None)
        except UsageError as error:
            if "needs the layer" in str(error):
                raise UsageError(f'{error} For layers to pass, use "urbanlas export".') from None
            raise
        if scenes and not all(keeps_points(node.stage) for node in plan):
            scenes[0][_PLACE] = np.arange(len(scenes[0]))
        outcome = run_plan(plan, scenes)
        scene = outcome.scenes[0]
        changed = {name: scene[name] for name in scene.names if name in scene.changed} if scenes else {}
        kept = None
        if self.scene is not None and (len(outcome.scenes) > 1 or len(scene) != len(self.scene)):
            if len(outcome.scenes) > 1 or changed or _PLACE not in scene:
                raise UsageError(
                    f"{self.steps[0].origin} can change points or drop points, but not both, and cannot "
                    'split or add them. "urbanlas export" arranges the stages so that it need not.'
                )
            kept = np.zeros(len(self.scene), bool)
            kept[scene[_PLACE]] = True
        layers = scene.layers if self.returns_layers else {}
        return JobResult(changed, kept, layers, by_stage(outcome.stages), outcome.warnings)

    def run_apart(self) -> JobResult:
        """Run the stages in a Python process that has none of PDAL's libraries."""
        with tempfile.TemporaryDirectory(prefix="urbanlas-") as folder:
            path = Path(folder, "job")  # Only this user can reach the folder, so pickle is safe here.
            _dump(self, path)
            command = [_python(), "-P", "-c", f"from {__name__} import serve; serve()", str(path)]
            status = subprocess.run(command, env=_clean_environment(), stdin=subprocess.DEVNULL).returncode
            if status:
                raise UrbanlasError(
                    f"{self.steps[0].origin}: the process for GDAL work ended with status {status}. "
                    'Try "urbanlas doctor".'
                )
            answer: JobResult | UrbanlasError = _load(path)
        if isinstance(answer, UrbanlasError):
            raise answer
        return answer


@lru_cache(maxsize=8)
def scale_apart(definition: str, x: float, y: float) -> Scale:
    """Return `map_scale`, from a Python process that has none of PDAL's libraries."""
    code = (
        "import sys; from urbanlas.core.map_scale import map_scale; "
        f"print(*map_scale(sys.stdin.buffer.read().decode(), {x}, {y}))"
    )
    command = [_python(), "-P", "-c", code]
    done = subprocess.run(command, env=_clean_environment(), input=definition.encode(), capture_output=True)
    if done.returncode:
        raise UrbanlasError(
            f'the process for PROJ ended with status {done.returncode}. Try "urbanlas doctor".'
        )
    east, north = map(float, done.stdout.split()[-2:])
    return east, north


def serve() -> None:
    """Run the job in the file named on the command line, and leave the result or the error in its place."""
    path = Path(sys.argv[1])
    try:
        _dump(_load(path).run(), path)
    except UrbanlasError as error:
        _dump(error, path)


def _dump(value: object, path: Path) -> None:
    with path.open("wb") as file:
        pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)


def _load(path: Path) -> Any:
    with path.open("rb") as file:
        return pickle.load(file)


def _python() -> str:
    """Return a Python of the running version. Inside PDAL, `sys.executable` may be another, or PDAL."""
    names = (
        f"bin/python{sys.version_info.major}.{sys.version_info.minor}",
        "Scripts/python.exe",
        "python.exe",
    )
    found = (Path(prefix, name) for prefix in (sys.prefix, sys.base_prefix) for name in names)
    return str(next((path for path in found if path.is_file()), sys.executable))


def _clean_environment() -> dict[str, str]:
    environment = dict(os.environ, PYTHONPATH=os.pathsep.join(filter(None, sys.path)))
    # In a conda environment, PDAL and rasterio share one GDAL, and both need its own variables.
    for name in foreign_variables(sys.prefix):
        del environment[name]
    for name in environment.keys() & _LIBRARY_VARIABLES:
        folders = filter(None, environment[name].split(os.pathsep))
        environment[name] = os.pathsep.join(folder for folder in folders if not _holds_gdal(Path(folder)))
    return environment


def _holds_gdal(folder: Path) -> bool:
    return any(any(folder.glob(f"lib{name}*")) for name in ("pdal", "gdal", "proj", "geos"))
