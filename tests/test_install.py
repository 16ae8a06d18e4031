"""The package as pip installs it, away from the checkout. Its dependencies are this environment's."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from commands import urbanlas

ROOT = Path(__file__).resolve().parents[1]

pytestmark = pytest.mark.skipif(
    not (os.environ.get("CI") and (ROOT / ".git").exists() and shutil.which("git")),
    reason="builds the last commit and compiles afresh, which takes a minute; set CI=true in a git checkout",
)


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", *map(str, arguments), "--no-deps", "-q"], check=True)


def test_a_read_only_install_compiles_once_and_runs_demo_and_classify(tmp_path):
    site = tmp_path / "site"
    pip("wheel", f"git+{ROOT.as_uri()}", "-w", tmp_path)
    pip("install", *tmp_path.glob("*.whl"), "--target", site, "--no-compile")
    assert (site / "urbanlas" / "schemas" / "pipeline.schema.json").exists()
    # Permissions do not stop root, but a file in the cache folder's place stops anyone.
    for module in site.glob("urbanlas/**/__init__.py"):
        module.with_name("__pycache__").touch()
    environment = os.environ | {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    environment.pop("NUMBA_CACHE_DIR", None)
    first = urbanlas("demo", cwd=tmp_path, env=environment)
    assert (first.returncode, first.stderr.count("Compiling")) == (0, 1), first.stderr
    second = urbanlas("classify", "urbanlas-demo/raw.laz", "-o", "out.laz", cwd=tmp_path, env=environment)
    assert (second.returncode, "Compiling" in second.stderr) == (0, False), second.stderr
