"""Finding an installed PDAL and running pipelines in it.

PDAL always runs in a process of its own, python-pdal too: its GDAL and PROJ cannot share one with those in
the rasterio and pyproj wheels.
"""

import importlib.util
import json
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from urbanlas.core.data_folders import foreign_variables, proj_data_under
from urbanlas.core.errors import UrbanlasError

VARIABLE = "URBANLAS_PDAL"
BINDINGS = "python-pdal"
HOSTED_ERROR = "urbanlas: error: "
HOW_TO_INSTALL = 'Install it with "conda install -c conda-forge pdal", and check with "urbanlas doctor".'

_RUN = """
import json, sys, pdal
try:
    pipeline = pdal.Pipeline(open(sys.argv[1], encoding="utf-8").read())
    pipeline.execute()
except (RuntimeError, ValueError) as error:
    sys.exit(str(error))
found = json.loads(pipeline.metadata) if isinstance(pipeline.metadata, str) else pipeline.metadata
with open(sys.argv[2], "w", encoding="utf-8") as file:
    json.dump({"stages": found["metadata"]}, file)
"""
_DESCRIBE = """
import json, pdal
kinds = {"readers": pdal.Reader, "filters": pdal.Filter, "writers": pdal.Writer}
names = [f"{family}.{name}" for family, kind in kinds.items() for name, maker in vars(kind).items()
         if isinstance(maker, staticmethod) and not name.startswith("_")]
print(json.dumps({"version": pdal.info.version, "stages": names}))
"""


@dataclass(frozen=True)
class Pdal:
    """An installed PDAL: a program, or with no `program` python-pdal in this Python."""

    program: str | None = None

    @cached_property
    def _bindings(self) -> dict[str, Any]:
        described: dict[str, Any] = self._json(sys.executable, "-P", "-c", _DESCRIBE)
        return described

    @cached_property
    def version(self) -> tuple[int, ...]:
        """Its major, minor and patch number."""
        text = _call([self.program, "--version"], capture=True) if self.program else self._bindings["version"]
        found = re.search(r"(\d+)\.(\d+)\.(\d+)", text)
        if not found:
            raise UrbanlasError(f"{self.program} does not answer as PDAL does. {HOW_TO_INSTALL}")
        return tuple(map(int, found.groups()))

    @cached_property
    def stages(self) -> dict[str, list[str]]:
        """Its stages, each with its options; with none where PDAL does not tell them."""
        if not self.program:
            return {name: [] for name in self._bindings["stages"]}
        listing = dict(self._json(self.program, "--options", "all", "--showjson"))  # It omits plug-ins.
        names = [driver["name"] for driver in self._json(self.program, "--drivers", "--showjson")]
        return {name: [option["name"] for option in listing.get(name) or ()] for name in names}

    def takes(self, stage: str, options: Sequence[str] = ()) -> bool:
        """Return whether it has a stage and, as far as it tells, these options of that stage."""
        return stage in self.stages and (not self.stages[stage] or set(options) <= set(self.stages[stage]))

    def refuses(self, stage: str, option: str) -> bool:
        """Return whether the program rejects an option's name. `stages` leaves out the options' synonyms."""
        probe = [{"type": "readers.faux", "count": 1}] if not stage.startswith("readers.") else []
        with tempfile.TemporaryDirectory(prefix="urbanlas-") as folder:
            pipeline = Path(folder, "pipeline.json")
            pipeline.write_text(json.dumps([*probe, {"type": stage, option: "0"}]), encoding="utf-8")
            answer = _call([str(self.program), "pipeline", str(pipeline), "--validate"], capture=True)
        return f"Unexpected argument '{option}'" in answer

    def run(self, stages: Sequence[dict[str, Any]], stream: bool = False) -> dict[str, Any]:
        """Run a pipeline and return its metadata by stage name. `stream` lets PDAL stream if it can."""
        with tempfile.TemporaryDirectory(prefix="urbanlas-") as folder:
            pipeline, metadata = Path(folder, "pipeline.json"), Path(folder, "metadata.json")
            pipeline.write_text(json.dumps(stages), encoding="utf-8")
            if self.program:
                mode = [] if stream else ["--nostream"]
                _call([self.program, "pipeline", str(pipeline), "--metadata", str(metadata), *mode])
            else:
                _call([sys.executable, "-P", "-c", _RUN, str(pipeline), str(metadata)])
            try:
                found: dict[str, Any] = json.loads(metadata.read_text("utf-8", "replace"), strict=False)
            except (OSError, ValueError) as error:
                raise UrbanlasError(f"PDAL left no readable metadata: {error}.") from None
            return found.get("stages") or {}

    def _json(self, *command: str) -> Any:
        try:
            return json.loads(_call(command, capture=True), strict=False)
        except ValueError:
            raise UrbanlasError(f"{command[0]} does not answer as PDAL does. {HOW_TO_INSTALL}") from None


def find_pdal() -> Pdal | None:
    """Return the PDAL that `URBANLAS_PDAL` names, else the `pdal` program, else python-pdal, else None."""
    chosen = os.environ.get(VARIABLE, "")
    if chosen != BINDINGS:
        # A conda environment's programs are beside its Python even when it is not activated.
        program = shutil.which(chosen or "pdal")
        if not (program or chosen):
            program = shutil.which("pdal", path=os.path.dirname(sys.executable))
        if program:
            return _installed(program)
        if chosen:
            raise UrbanlasError(f'{VARIABLE} is "{chosen}", which is neither a program nor "{BINDINGS}".')
    return _installed(None) if has_bindings() else None


def required_pdal() -> Pdal:
    """Return the installed PDAL, or say how to get one."""
    pdal = find_pdal()
    if pdal is None:
        raise UrbanlasError(f"this needs PDAL, which is not installed. {HOW_TO_INSTALL}")
    return pdal


def has_bindings() -> bool:
    """Return whether python-pdal is installed, without loading it."""
    found = importlib.util.find_spec("pdal")
    return bool(found and found.origin)  # A mere folder of that name has no origin.


@cache
def _installed(program: str | None) -> Pdal:
    return Pdal(program)


def _environment(program: str) -> dict[str, str]:
    """Return our environment, but with the data of the program's own installation, if it has any."""
    prefix = Path(os.path.realpath(program)).parent.parent
    if (folder := proj_data_under(prefix)) is None:
        return dict(os.environ)
    foreign = foreign_variables(prefix)
    grids = [os.environ[name] for name in ("PROJ_DATA", "PROJ_LIB") if name in foreign]
    kept = {name: value for name, value in os.environ.items() if name not in foreign}
    return {"PROJ_DATA": os.pathsep.join([str(folder), *grids])} | kept


def _call(command: Sequence[str], capture: bool = False) -> str:
    try:
        done = subprocess.run(
            command,
            stdout=subprocess.PIPE if capture else None,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
            env=_environment(command[0]),
        )
    except OSError as error:
        raise UrbanlasError(f"{command[0]}: cannot start PDAL: {error.strerror}.") from None
    lines = list(dict.fromkeys(filter(None, map(str.strip, done.stderr.splitlines()))))
    if done.returncode:
        ours = [line.removeprefix(HOSTED_ERROR) for line in lines if line.startswith(HOSTED_ERROR)]
        reason = " ".join(ours or (line.removeprefix("PDAL: ") for line in lines[-3:]))
        raise UrbanlasError(f"PDAL failed: {reason or f'it ended with status {done.returncode}.'}")
    for line in [] if capture else lines[:20]:
        logging.getLogger("urbanlas").info(f"PDAL: {line}")
    return done.stdout or ""
