"""A test that lacks what it needs skips on a developer's machine, and fails in CI."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SKIPPING = {
    "test_module.py": "import pytest\npytest.importorskip('no_such_module')",
    "test_functions.py": """
import pytest

@pytest.fixture
def tiles(): pytest.skip("needs tiles")

def test_by_fixture(tiles): pass

@pytest.mark.skipif(True, reason="needs a program")
def test_by_mark(): pass

def test_by_call(): pytest.skip("needs a browser")
""",
}


@pytest.mark.parametrize(
    ("ci", "status", "counts"), [("", 0, "4 skipped"), ("true", 1, "1 failed, 3 errors")]
)
def test_a_skip_fails_only_in_ci_and_gives_its_reason(ci, status, counts, tmp_path):
    for name, text in SKIPPING.items():
        (tmp_path / name).write_text(text)
    path = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")]))
    command = [sys.executable, "-m", "pytest", "-p", "conftest", "-ra", "--continue-on-collection-errors"]
    environment = os.environ | {"CI": ci, "PYTHONPATH": path}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    assert counts in done.stdout.splitlines()[-1]
    for reason in ("no_such_module", "needs tiles", "needs a program", "needs a browser"):
        assert reason in done.stdout
