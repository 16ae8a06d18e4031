"""The project as a whole: its layers, and the files that are generated or that promise to run."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest

ROOT = Path(__file__).resolve().parents[1]


def loaded_by(code):
    code += "\nimport sys; print(*{name.split('.')[0] for name in sys.modules})"
    return set(subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()[-1].split())


def test_help_loads_nothing_heavy():
    loaded = loaded_by("from urbanlas.cli.main import cli; cli(['--help'], standalone_mode=False)")
    assert not loaded & {"numpy", "numba", "pydantic", "jsonschema"}


def test_no_stage_loads_gdal_or_proj_before_it_runs():
    loaded = loaded_by(
        "from urbanlas.pipeline.registry import *; [stage_class(name) for name in own_stages()]"
    )
    assert not loaded & {"rasterio", "pyogrio", "pyproj", "distributed", "matplotlib", "sklearn"}


def test_schemas_and_stage_pages_are_not_stale():
    generator = runpy.run_path(str(ROOT / "scripts" / "generate.py"))
    found = {path: path.read_text("utf-8") for path in generator["present"]()}
    wanted = generator["generated"]()
    stale = [path.name for path in {*found, *wanted} if found.get(path) != wanted.get(path)]
    assert not stale, "run: python scripts/generate.py"


@pytest.fixture(scope="module")
def editor():
    schema = json.loads((ROOT / "schemas" / "pipeline.schema.json").read_text("utf-8"))
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema)


@pytest.mark.parametrize(
    ("stage", "valid"),
    [
        ({"type": "filters.noise", "window": "30", "keep": 2, "where": "Z > 0"}, True),
        ({"type": "filters.smrf", "slope": 0.2}, True),
        ({"type": "filters.noise", "treshold": 1}, False),
        ({"type": "filters.noise", "window": -1}, False),
        ({"type": "filters.dlsa"}, False),
    ],
)
def test_an_editor_judges_a_stage_as_the_runner_does(editor, stage, valid):
    assert editor.is_valid({"pipeline": ["a.las", stage]}) == valid


@pytest.mark.parametrize("path", sorted((ROOT / "pipelines").glob("*.json")), ids=lambda path: path.name)
def test_a_ready_pipeline_fits_the_schema_and_runs(path, editor, workspace, cli):
    editor.validate(json.loads(path.read_text("utf-8")))
    before = set(workspace.iterdir())
    shorter = ["--stage.pixel.population=4", "--stage.pixel.generations=2"]  # Its search takes minutes.
    result = cli("pipeline", path, *shorter * (path.stem == "fusion-paper"))
    assert result.status == 0, result.err
    assert set(workspace.iterdir()) > before
