"""Catenaries, `filters.wires` and `writers.spans`."""

import numpy as np
import pyogrio
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from examples import example_town
from urbanlas.core.classes import FOUND_NOISE, HIGH_NOISE, HIGH_VEGETATION, PYLON, WIRE
from urbanlas.formats.vectors import read_features
from urbanlas.simulation.town import SOUTH, WEST
from urbanlas.structures.tracing import trace
from urbanlas.structures.writers_spans import Spans
from waterside_scenes import ATTACHED, PYLONS, SAG, TREE_TOP, iou, local, power_line, run, wire_height

CHAIN = ("noise", "ground", "height", "landcover", "wires")


@given(st.floats(0, 6.3), st.floats(60, 600), st.floats(500, 3000), st.floats(-0.4, 0.4))
def test_a_span_of_any_heading_length_and_slope_is_traced_whole(heading, length, parameter, slope):
    along = np.arange(0, length, 1.5)
    z = parameter * (np.cosh((along - length / 2) / parameter + slope) - np.cosh(slope))
    points = np.column_stack([WEST + along * np.cos(heading), SOUTH + along * np.sin(heading), z])
    ((curve, members),) = trace(points, 9.0, 40.0)
    assert len(members) == len(points)
    np.testing.assert_allclose(curve.at(curve.frame(*points.T[:2])[0]), points, rtol=0, atol=0.02)


@pytest.mark.parametrize("per_metre", [0.5, 2, 10])
def test_wires_and_pylons_are_found_and_the_tree_beneath_is_left(per_metre):
    scene, truth = power_line(per_metre)
    classes = run(scene, *CHAIN)
    assert iou(classes, truth, WIRE) > 0.9
    assert iou(classes, truth, PYLON) > 0.85
    assert not np.isin(classes[~np.isin(truth, (WIRE, PYLON))], (WIRE, PYLON)).any()


def test_wires_that_end_at_the_edge_of_the_survey_get_no_pylon():
    scene, truth = power_line(0.7)
    inside = np.abs(local(scene)[0] - 70) < 33
    classes = run(scene.select(inside), *CHAIN)
    assert iou(classes, truth[inside], WIRE) > 0.9
    assert PYLON not in classes


def test_a_town_has_no_wires():
    assert not np.isin(run(example_town().raw(), *CHAIN), (WIRE, PYLON)).any()


def test_noise_on_a_wire_is_taken_back_only_if_this_run_found_it():
    scene, truth = power_line()
    run(scene, *CHAIN[:-1])
    x = local(scene)[0]
    ours, given = ((truth == WIRE) & (np.abs(x - middle) < 5) for middle in (60, 140))
    scene["Classification"], scene[FOUND_NOISE] = (
        np.where(ours | given, HIGH_NOISE, scene["Classification"]),
        ours,
    )
    classes = run(scene, "wires")
    assert set(classes[ours]) == {WIRE}
    assert set(classes[given]) == {HIGH_NOISE}


def test_kept_vegetation_stays():
    scene, truth = power_line()
    run(scene, "ground", "height")
    scene["Classification"] = np.where(truth == WIRE, HIGH_VEGETATION, truth)
    assert WIRE not in run(scene, "wires", keep=[HIGH_VEGETATION])


def test_spans_run_from_pylon_to_pylon_across_a_gap_with_their_clearances(tmp_path):
    scene, truth = power_line(gap=(85, 115))
    scene["Classification"] = truth
    Spans(filename=str(tmp_path / "wires.gpkg")).run(scene)
    spans, pylons = read_features(tmp_path / "wires.gpkg")
    whole = {name: values[spans.fields["length"] > 100] for name, values in spans.fields.items()}
    np.testing.assert_allclose(whole["length"], [160] * 3, atol=1)
    np.testing.assert_allclose(whole["sag"], SAG, atol=0.1)
    np.testing.assert_allclose(whole["ground_clearance"], ATTACHED - SAG, atol=0.1)
    middle = whole["vegetation_clearance"].argmin()
    assert whole["vegetation_clearance"][middle] == pytest.approx(ATTACHED - SAG - TREE_TOP[2], abs=0.1)
    assert whole["vegetation_x"][middle] == pytest.approx(WEST + TREE_TOP[0], abs=1)
    np.testing.assert_allclose(sorted(shapely.get_x(pylons.geometries) - WEST), PYLONS, atol=0.3)
    np.testing.assert_allclose(pylons.fields["height"], 31, atol=0.5)

    lines = shapely.from_wkb(pyogrio.raw.read(tmp_path / "wires.gpkg", layer="spans")[2])
    x, _, z = shapely.get_coordinates(lines[spans.fields["length"] > 100], include_z=True).T
    np.testing.assert_allclose(z - 20, wire_height(x - WEST), atol=0.15)


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".csv"])
def test_no_wires_give_an_empty_file(tmp_path, suffix):
    summary = Spans(filename=str(tmp_path / f"wires{suffix}")).run(example_town().scene)
    assert (summary["spans"], summary["pylons"]) == (0, 0)
    assert (tmp_path / f"wires{suffix}").exists()
