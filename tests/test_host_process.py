"""Importing and calling the library leaves the process as it was."""

import json
import os
import subprocess
import sys

import pytest

PROGRAM = """
import gc, json, logging, os, signal, sys
import numpy as np

def state():
    return {
        "environment": dict(os.environ),
        "blanked modules": [name for name, module in sys.modules.items() if module is None],
        "traceback limit": getattr(sys, "tracebacklimit", None),
        "collector": [gc.isenabled(), gc.get_threshold(), gc.get_freeze_count()],
        "signals": [repr(signal.getsignal(number)) for number in (signal.SIGINT, signal.SIGTERM)],
        "root logger": [logging.root.level, len(logging.root.handlers)],
        "folder": os.getcwd(),
    }

before = state()
import urbanlas

points = np.zeros(400, [(axis, "f8") for axis in "XYZ"])
points["X"], points["Y"] = np.divmod(np.arange(400), 20)
urbanlas.Pipeline(["points.laz"], arrays=[points]).execute()
stages = ["points.laz", {"type": "raster.dsm"}, {"type": "writers.geotiff", "filename": "dsm.tif"}]
assert urbanlas.Pipeline(stages).execute() == 400
try:
    urbanlas.stage("filters.dlsa", {})({"X": points["X"]}, {})
except urbanlas.UsageError:
    print(json.dumps([before, state()]))
"""

THREADS = """
import psutil, urbanlas
import numpy as np

pipeline = urbanlas.Pipeline(["points.laz"], arrays=[np.zeros(9, [(axis, "f8") for axis in "XYZ"])])
before = psutil.Process().num_threads()
pipeline.execute()
print(psutil.Process().num_threads() - before)
"""


def output_of(program, folder, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "RAYON_NUM_THREADS"}
    command = [sys.executable, "-c", program]
    return json.loads(subprocess.check_output(command, cwd=folder, env=environment | variables))


def test_a_pipeline_and_a_failing_hosted_stage_change_nothing_in_the_process(tmp_path):
    before, after = output_of(PROGRAM, tmp_path)
    assert after == before


@pytest.mark.parametrize("threads", [1, 7])
def test_laz_compression_starts_as_many_threads_as_it_is_allowed(threads, tmp_path):
    assert output_of(THREADS, tmp_path, URBANLAS_THREADS=str(threads)) == threads
