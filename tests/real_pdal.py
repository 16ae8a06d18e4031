"""Real PDAL for tests: the `pdal` program on the path, its filters.python, and python-pdal."""

import json
import os
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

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
    return pytest.mark.skipif(
        not is_there, reason=f"needs {what}: run .ci/run once, and put .pdal/bin on PATH"
    )


def _output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout


def _python_with_pdal():
    """Return this Python or the one beside the pdal program, whichever has python-pdal."""
    beside = _PROGRAM and shutil.which("python", path=os.path.dirname(_PROGRAM))
    pythons = filter(None, [sys.executable, beside])
    return next((each for each in pythons if _output(each, "-c", "import pdal; print(pdal.Pipeline)")), None)


_PROGRAM = shutil.which("pdal")
PYTHON_PDAL = _python_with_pdal()
PDAL_VERSION = tuple(map(int, re.findall(r"\d+", _output(_PROGRAM, "--version"))[:2])) if _PROGRAM else ()

needs_pdal = _needs(_PROGRAM, "PDAL")
needs_plugin = _needs(
    _PROGRAM and "filters.python" in _output(_PROGRAM, "--drivers"), "PDAL's filters.python"
)
needs_python_pdal = _needs(PYTHON_PDAL, "python-pdal")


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
