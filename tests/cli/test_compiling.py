import os
import subprocess
import sys

from las_files import write_random

FIRST_RUN = """
import sys
import numpy as np, psutil
from urbanlas.cli.compiling import compiling_ahead
from urbanlas.formats.las.fields import RecordLayout
from urbanlas.formats.las.packed import PackedRecords

with compiling_ahead(["filters.height"]):
    assert not psutil.Process().children()
    PackedRecords.of(RecordLayout(0, (1, 1, 1), (0, 0, 0)), [np.zeros((1, 20), np.uint8)])
    helpers = psutil.Process().children()
    if sys.argv[1] == "long":
        assert [helper.wait() for helper in helpers] == [0]
print(len(helpers), len(psutil.Process().children()))
"""


def first_run(cache, length):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "URBANLAS_THREADS": "2"}
    return subprocess.check_output(
        [sys.executable, "-c", FIRST_RUN, length], env=environment, text=True
    ).split()


def test_while_a_run_compiles_a_helper_caches_a_later_stage_and_only_then(tmp_path):
    assert first_run(tmp_path, "long") == ["1", "0"]
    assert list(tmp_path.glob("**/tin.*.nbc"))
    assert first_run(tmp_path, "short") == ["0", "0"]


def test_a_run_that_ends_first_leaves_no_helper(tmp_path):
    assert first_run(tmp_path, "short") == ["1", "0"]


def test_compile_succeeds_quietly_and_leaves_no_file(cli, tmp_path):
    done = cli("compile")
    assert (done.status, "warning" in done.err, list(tmp_path.iterdir())) == (0, False, []), done.err


LARGE_FILES = """
import json, sys
from urbanlas import Pipeline
from urbanlas.cli.tour import _large_files
from urbanlas.formats.las import layered, laz, packed, pointwise

def loaded():
    kernels = (each for module in (layered, packed, pointwise) for each in vars(module).values())
    return {(each.__name__, *kinds) for each in kernels for kinds in getattr(each, "signatures", ())}

_large_files()
ready, laz.MANY_POINTS = loaded(), 1
for path in sys.argv[1:]:
    assigning = {"type": "filters.assign", "value": "Classification = 2 WHERE Z > 0"}
    Pipeline(json.dumps([path, assigning, path])).execute()
assert ready and loaded() == ready, loaded() - ready
"""


def test_compile_covers_the_kernels_that_only_a_large_file_needs(tmp_path):
    paths = [write_random(tmp_path / f"{point_format}.laz", point_format) for point_format in (3, 7)]
    done = subprocess.run([sys.executable, "-c", LARGE_FILES, *paths], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_compile_says_when_nothing_can_be_kept(cli, monkeypatch):
    monkeypatch.setattr("urbanlas.kernels.jit.can_cache", lambda: False)
    done = cli("compile")
    assert (done.status, "NUMBA_CACHE_DIR" in done.err) == (1, True)
