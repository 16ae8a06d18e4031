"""The rules that every stage keeps, tried on its own example, so that a new stage joins by itself."""

import json

import numpy as np
import pytest

from examples import example_town
from urbanlas.core.crs import Crs
from urbanlas.core.scene import Scene
from urbanlas.pipeline.parse import parse_steps
from urbanlas.pipeline.plan import make_plan
from urbanlas.pipeline.registry import own_stages, stage_class
from urbanlas.pipeline.run import run_plan

US_FOOT = 1200 / 3937


def steps_of(name):
    return parse_steps(json.loads(json.dumps(stage_class(name).example)), name)


def core_of(name):
    """The example between its reader of points and its writers."""
    return [step for step in steps_of(name)[1:] if not step.type.startswith("writers.")]


WORKING = [
    name
    for name, module in own_stages().items()
    if name.startswith(("filters.", "raster."))
    and ".standard." not in module
    and steps_of(name)[0].type == "readers.las"
]
WITHOUT_FILES = [name for name in WORKING if not any(stage_class(step.type).gdal for step in core_of(name))]


def run(name, scene):
    (result,) = run_plan(make_plan(core_of(name), scene.names), [scene]).scenes
    return result


def reordered(scene, order):
    return Scene({name: scene[name][order] for name in scene.names}, scene.crs)


@pytest.mark.parametrize("name", own_stages())
def test_the_example_runs_and_writes_its_files(name, workspace):
    plan = make_plan(steps_of(name))
    outcome = run_plan(plan)
    json.dumps(outcome.stages, allow_nan=False)
    assert name in [node.step.type for node in plan]
    assert all((workspace / file).stat().st_size for node in plan for file in node.files("output"))


@pytest.mark.parametrize("name", WORKING)
def test_point_order_and_threads_do_not_change_the_result(name, workspace, monkeypatch):
    monkeypatch.setenv("URBANLAS_THREADS", "1")
    plain = run(name, example_town().raw())
    monkeypatch.setenv("URBANLAS_THREADS", "8")
    order = np.random.default_rng(1).permutation(len(plain))
    shuffled = run(name, reordered(example_town().raw(), order))
    for dimension in plain.names:
        np.testing.assert_allclose(shuffled[dimension], plain[dimension][order], 0, 1e-4, err_msg=dimension)
    for key, layer in plain.layers.items():
        np.testing.assert_allclose(shuffled.layers[key].values, layer.values, 1e-4, 1e-4, err_msg=key)


@pytest.mark.parametrize(
    "name", [name for name in WITHOUT_FILES if "Classification" in stage_class(name).writes]
)
@pytest.mark.parametrize(
    "crs",
    [Crs("", US_FOOT, US_FOOT), Crs("", 1, 0.3048), Crs(geographic=True)],
    ids=["feet", "z-feet", "degrees"],
)
def test_the_unit_changes_the_classes_only_by_rounding(name, crs, workspace):
    scene = example_town().raw()
    expected = run(name, scene.copy())["Classification"]
    scene.crs = crs
    if crs.geographic:
        from pyproj import Transformer

        scene["X"], scene["Y"] = Transformer.from_crs(32631, 4326, always_xy=True).transform(
            scene["X"], scene["Y"]
        )
    else:
        scene["X"], scene["Y"] = scene["X"] / crs.horizontal, scene["Y"] / crs.horizontal
    scene["Z"] = scene["Z"] / crs.vertical
    # In degrees every cell border falls elsewhere; in feet, only points right on a border change cell.
    assert np.mean(run(name, scene)["Classification"] == expected) > (0.98 if crs.geographic else 0.995)


@pytest.mark.parametrize("name", WITHOUT_FILES)
@pytest.mark.parametrize("count", [0, 1, 2])
def test_next_to_no_points_give_a_result(name, count, workspace):
    result = run(name, reordered(example_town().raw(), np.arange(count)))
    assert len(result) == count
    assert all(np.isfinite(result[dimension]).all() for dimension in result.names)
