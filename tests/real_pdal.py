"""Real PDAL for tests. Without it they skip, unless URBANLAS_REQUIRE_PDAL is set: then they fail."""

import json
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from urbanlas.pdal.install import has_bindings

_BATCH = """
import json, pickle, sys, pdal
results = []
for stages, arrays in pickle.load(open(sys.argv[1], "rb")):
    try:
        pipeline = pdal.Pipeline(json.dumps(stages), arrays=arrays)
        pipeline.execute()
        results.append(pipeline.arrays)
    except RuntimeError as error:
        results.append(error)
pickle.dump(results, open(sys.argv[1], "wb"))
"""


def _needs(is_there, what):
    reason = f"needs {what}: run scripts/setup_pdal.py and put .pdal/bin on PATH"
    return pytest.mark.skipif(not is_there and not os.environ.get("URBANLAS_REQUIRE_PDAL"), reason=reason)


def _has_plugin():
    return "filters.python" in subprocess.run(["pdal", "--drivers"], capture_output=True, text=True).stdout


PYTHON_PDAL = shutil.which("python-pdal") or sys.executable
_HAS_PROGRAM = bool(shutil.which("pdal"))

needs_pdal = _needs(_HAS_PROGRAM, "PDAL")
needs_plugin = _needs(_HAS_PROGRAM and _has_plugin(), "PDAL with filters.python")
needs_python_pdal = _needs(shutil.which("python-pdal") or has_bindings(), "python-pdal")


class PdalFailed(Exception):
    """Holds what PDAL printed."""


def run_pdal(stages, cwd=None):
    """Run a pipeline with the pdal program, and return its metadata by stage name."""
    with tempfile.TemporaryDirectory() as folder:
        metadata = Path(folder, "metadata.json")
        command = ["pdal", "pipeline", "--stdin", "--nostream", "--metadata", metadata]
        text = json.dumps(stages, default=os.fspath)
        done = subprocess.run(command, input=text, capture_output=True, text=True, cwd=cwd)
        if done.returncode:
            raise PdalFailed(f"status {done.returncode}: {done.stderr}")
        return json.loads(metadata.read_text())["stages"]


def pdal_arrays(jobs):
    """Run each (stages, arrays) in one python-pdal process. Return its arrays, or its error."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "jobs")
        path.write_bytes(pickle.dumps(list(jobs)))
        done = subprocess.run([PYTHON_PDAL, "-c", _BATCH, path], capture_output=True, text=True)
        if done.returncode:
            raise PdalFailed(f"status {done.returncode}: {done.stderr[-2000:]}")
        return pickle.loads(path.read_bytes())
