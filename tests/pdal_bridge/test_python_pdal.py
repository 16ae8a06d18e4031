"""Our stages driven from python-pdal, as its users write it."""

import re
import subprocess
from pathlib import Path

import numpy as np

import urbanlas
from examples import example_town
from real_pdal import PYTHON_PDAL, needs_plugin, needs_python_pdal

pytestmark = [needs_plugin, needs_python_pdal]

PAGE = Path(__file__).resolve().parents[2] / "docs" / "pdal.md"

ON_ARRAYS = """
import json, numpy, pdal
ground = pdal.Filter.python(
    module="ground",
    function="run",
    source="import urbanlas; run = urbanlas.stage('filters.dsla', globals())",
    pdalargs={"slope": 0.8},
)
pipeline = ground.pipeline(numpy.load("given.npy")) | pdal.Filter.expression(expression="Classification == 2")
pipeline.execute()
points = pipeline.arrays[0]
assert "filters.dsla" in pipeline.metadata["metadata"]["filters.python"]["urbanlas"]
"""


def points_of(program):
    """Run a program in the Python that has python-pdal, and return its variable `points`."""
    command = [PYTHON_PDAL, "-c", f"{program}\nimport numpy; numpy.save('points.npy', points)"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return np.load("points.npy")


def test_the_manuals_program_finds_the_towns_ground_buildings_and_trees(workspace):
    (program,) = re.findall(r"```py\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
    points, town = points_of(program), example_town()
    for code in (2, 5, 6):
        assert np.mean(points["Classification"][town.scene["Classification"] == code] == code) > 0.8, code
    heights = points["Z"] - town.ground(points["X"], points["Y"])
    assert np.median(np.abs(points["HeightAboveGround"] - heights)) < 0.1


def test_a_numpy_array_gets_the_ground_that_our_runner_gives_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("given.npy", given := example_town().raw().to_array())
    ours = urbanlas.Pipeline([{"type": "filters.dsla", "slope": 0.8}], [given])
    ours.execute()
    ground = ours.arrays[0][ours.arrays[0]["Classification"] == 2]
    assert 0 < len(ground) < len(given)
    points = points_of(ON_ARRAYS)
    for name in given.dtype.names:
        np.testing.assert_array_equal(points[name], ground[name], err_msg=name)
