"""The package in docs/plugins.md, installed by pip and run."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import laspy
import numpy as np
import pytest

from commands import urbanlas
from real_pdal import needs_plugin

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "plugins.md").read_text("utf-8")
PIPELINE = re.search(r"```jsonc\n(.*?)```", PAGE, re.DOTALL)[1]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    (folder / "skyline").mkdir()
    for name, text in re.findall(r"`(skyline/\S+)`:\n\n```\w+\n(.*?)```", PAGE, re.DOTALL):
        (folder / name).write_text(text, "utf-8")
    command = [sys.executable, "-m", "pip", "install", "-q", "--target", folder / "site", folder / "skyline"]
    subprocess.run(command, check=True)
    return os.environ | {"PYTHONPATH": str(folder / "site")}


@pytest.mark.parametrize("engine", ["builtin", pytest.param("pdal", marks=needs_plugin)])
def test_the_documented_plugin_runs(engine, installed, workspace):
    stages = json.loads(PIPELINE)
    stages[-1]["extra_dims"] += ", HeightAboveGround"
    done = urbanlas("pipeline", "--stdin", "--engine", engine, input=json.dumps(stages), env=installed)
    assert done.returncode == 0, done.stderr
    written = laspy.read("skyline.laz")
    assert 0 < written.Skyline.sum() < len(written)
    assert np.array_equal(written.Skyline, written.HeightAboveGround >= 8)


def test_a_plugins_options_are_checked(installed):
    done = urbanlas("pipeline", "--stdin", input=PIPELINE.replace("min_height", "min_hieght"), env=installed)
    assert done.returncode == 2
    assert 'Did you mean "min_height"' in done.stderr
