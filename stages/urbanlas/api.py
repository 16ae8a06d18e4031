"""Pipelines from Python, in the manner of python-pdal."""

import json
import logging
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.dimensions import TYPES
from urbanlas.core.errors import UrbanlasError, UsageError
from urbanlas.core.scene import Scene
from urbanlas.pdal.engine import plan_for
from urbanlas.pipeline.jsontext import parse_json
from urbanlas.pipeline.parse import parse_steps
from urbanlas.pipeline.run import Outcome, by_stage, run_plan


class Pipeline:
    """A pipeline, checked when it is made.

    `spec` is PDAL JSON: as text, or as the list or dictionary that the text would give. `arrays` are NumPy
    structured arrays, in metres, which feed the first stage in place of a reader; they are never changed.
    A `loglevel` above `logging.WARNING` keeps warnings out of `log`.
    """

    def __init__(
        self,
        spec: str | Sequence[Any] | Mapping[str, Any],
        arrays: Sequence[Array] | None = None,
        loglevel: int = logging.WARNING,
    ) -> None:
        self.loglevel = loglevel
        self._given = [arrays] if isinstance(arrays, np.ndarray) else list(arrays or ())
        if isinstance(spec, str | os.PathLike) and os.fspath(spec).lower().endswith(".json"):
            raise UsageError(f"pipeline: give the text of {spec}, not its name.")
        if not all(isinstance(array, np.ndarray) and array.dtype.names for array in self._given):
            raise UsageError("arrays must be NumPy structured arrays, with fields such as X, Y and Z.")
        try:
            text = spec if isinstance(spec, str) else json.dumps(spec, default=_plain)
        except (TypeError, ValueError, RecursionError) as error:
            raise UsageError(f"pipeline: it is not JSON: {error}.") from None
        self._steps = parse_steps(parse_json(text, "pipeline"), "pipeline", fed=bool(self._given))
        names = {name for array in self._given for name in array.dtype.names or ()}
        self._plan = plan_for(self._steps, names or None)
        self._outcome: Outcome | None = None
        self._arrays: list[Array] | None = None

    def execute(self) -> int:
        """Run the pipeline and return the number of points that came out."""
        self._outcome = self._arrays = None
        self._outcome = run_plan(self._plan, [_scene(array) for array in self._given])
        return sum(len(scene) for scene in self._outcome.scenes)

    @property
    def arrays(self) -> list[Array]:
        """The points that came out, as a structured array for each scene."""
        if self._arrays is None:
            self._arrays = [scene.to_array() for scene in self._finished().scenes]
        return self._arrays

    @property
    def metadata(self) -> dict[str, Any]:
        """Each stage's summary, under "metadata" and the stage's name."""
        return {"metadata": by_stage(self._finished().stages)}

    @property
    def log(self) -> str:
        """The run's warnings, a line each."""
        warnings = self._finished().warnings
        return "".join(f"{message}\n" for message in warnings if self.loglevel <= logging.WARNING)

    @property
    def pipeline(self) -> str:
        """The pipeline as JSON, with every stage's type spelt out."""
        return json.dumps({"pipeline": [step.to_json() for step in self._steps]})

    def _finished(self) -> Outcome:
        if self._outcome is None:
            raise UrbanlasError("the pipeline has not been executed. Call execute() first.")
        return self._outcome


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else os.fspath(value)


def _scene(array: Array) -> Scene:
    for name in array.dtype.names or ():
        _check_fit(name, array[name])
    scene = Scene({name: array[name].flatten() for name in array.dtype.names or ()})
    for name in ("X", "Y", "Z"):
        if name in scene and not np.isfinite(scene[name]).all():
            raise UrbanlasError(f"arrays: {name} holds NaN or infinity. Leave those points out.")
    return scene


def _check_fit(name: str, values: Array) -> None:
    """Refuse what would wrap round in the dimension's own type: class 258 is not ground."""
    dtype = np.dtype(TYPES.get(name, float))
    if dtype.kind in "iu" and values.dtype.kind in "iuf" and not np.can_cast(values.dtype, dtype):
        limits = np.iinfo(dtype.name)
        wrong = values[~((values >= limits.min) & (values <= limits.max))]
        if len(wrong):
            raise UrbanlasError(f"arrays: {name} takes {limits.min} to {limits.max}, not {wrong[0]:g}.")
