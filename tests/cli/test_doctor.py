import os

import pytest

from real_pdal import needs_plugin


@needs_plugin
def test_doctor_proves_that_stages_run_inside_pdal(cli):
    done = cli("doctor")
    assert done.status == 0, done.out
    assert "filters.noise runs in filters.python" in done.out
    assert "writers.geotiff runs in filters.python" in done.out


@needs_plugin
def test_doctor_sees_that_pdals_python_cannot_import_urbanlas(cli, tmp_path, monkeypatch):
    (tmp_path / "urbanlas.py").write_text("raise ImportError('not here')")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")]))
    done = cli("doctor")
    assert done.status == 1
    assert "not here" in done.out
    assert "Fix: install urbanlas" in done.out


@pytest.mark.parametrize(
    ("subject", "replacement", "status", "fix"),
    [
        ("find_pdal", lambda: None, 0, "conda install -c conda-forge pdal"),
        ("_LIBRARIES", {"lost-package": "lost_module"}, 1, "pip install --force-reinstall lost-package"),
    ],
)
def test_doctor_gives_the_fix_for_what_is_missing(subject, replacement, status, fix, cli, monkeypatch):
    monkeypatch.setattr(f"urbanlas.cli.checks.{subject}", replacement)
    done = cli("doctor")
    assert done.status == status
    assert fix in done.out


def test_doctor_reports_a_wrong_choice_of_pdal(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("URBANLAS_PDAL", str(tmp_path / "nothing"))
    done = cli("doctor")
    assert done.status == 1
    assert "neither a program" in done.out
