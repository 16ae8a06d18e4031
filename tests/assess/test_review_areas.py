import json
from pathlib import Path

import numpy as np
import pytest
import shapely

from examples import example_town
from surveys import cut, save_pipeline
from urbanlas.assess.terrain_risk import REASONS, terrain_risk
from urbanlas.assess.writers_review import Review
from urbanlas.core.crs import Crs
from urbanlas.core.scene import Scene
from urbanlas.formats.vectors import read_features
from urbanlas.io.writers_las import LasWriter
from urbanlas.simulation.town import CRS, SOUTH, WEST
from urbanlas.terrain.filters_height import Height


def land(slope=0.0, length=120):
    """Bare ground that rises to the east, 120 m from south to north, at 3 points/m²."""
    x, y = np.random.default_rng(0).uniform(0, [[length], [120]], (2, 360 * length)).round(2)
    points = {"X": x + WEST, "Y": y + SOUTH, "Z": slope * x, "HeightAboveGround": np.zeros(len(x))}
    points |= {"Classification": np.full(len(x), 2), "Confidence": np.full(len(x), 99, np.uint8)}
    return Scene(points, CRS)


def put(scene, code, height, width, confidence=99, at=(60, 60)):
    """Raise a square of the points, and give it a class."""
    chosen = np.maximum(abs(scene["X"] - WEST - at[0]), abs(scene["Y"] - SOUTH - at[1])) < width / 2
    scene["Z"][chosen] += height
    scene["HeightAboveGround"][chosen] = 0 if code == 2 else height
    scene["Classification"][chosen], scene["Confidence"][chosen] = code, confidence
    return scene


def with_strips(scene, offset):
    second = (np.arange(len(scene)) % 2 == 1) & (scene["Y"] > SOUTH + 90)
    scene["PointSourceId"], scene["Z"] = 3 + second, scene["Z"] + offset * second
    return scene


def reviewed(scene, folder):
    Review(filename=str(folder / "review.gpkg")).run(scene)
    (layer,) = read_features(folder / "review.gpkg")
    assert layer.name == "review" and shapely.is_valid(layer.geometries).all()
    return layer


@pytest.mark.parametrize(
    ("slope", "thing", "reason"),
    [
        (0.0, (5, 15, 50), "no ground returns here"),
        (0.6, (5, 15, 16), "no ground returns here"),
        (0.0, (6, 4, 16, 55), "ground or roof"),
        (0.0, (2, 4, 12), "ground or roof"),
        (0.0, (5, 2, 16, 55), "ground or vegetation"),
        (0.9, (6, 5, 16), "rock face or building"),
    ],
)
def test_a_doubtful_place_is_one_area_with_its_reason(slope, thing, reason, tmp_path):
    layer = reviewed(put(land(slope), *thing), tmp_path)
    assert list(layer.fields["reason"]) == [reason]
    assert layer.geometries[0].contains(shapely.Point(WEST + 60, SOUTH + 60))
    assert layer.fields["area"][0] == layer.geometries[0].area <= (thing[2] + 4) ** 2


@pytest.mark.parametrize(
    ("slope", "thing"),
    [(0.0, (6, 8, 70)), (0.0, (5, 15, 16)), (0.3, (6, 6, 12)), (0.7, (2, 0, 0)), (0.0, (2, 0, 30, 55))],
    ids=["warehouse", "copse", "hillside house", "even slope", "doubt that moves no terrain"],
)
def test_a_plain_place_gives_an_empty_layer(slope, thing, tmp_path):
    layer = reviewed(put(land(slope), *thing), tmp_path)
    assert (len(layer.geometries), set(layer.fields)) == (0, {"priority", "reason", "area"})


def test_a_well_classified_town_has_no_areas(tmp_path):
    town = example_town().scene.copy()
    Height().run(town)
    assert len(reviewed(town, tmp_path).geometries) == 0


def test_the_risk_is_on_a_cliff_and_not_beside_it():
    x, y, z = land().xyz()
    z = z + np.clip(4 * (x - WEST - 58), 0, 20)
    grid, risk, reason, _ = terrain_risk(x, y, z, 0 * z, np.full(len(z), 2), np.full(len(z), 99))
    assert risk[grid.locate(np.array([WEST + 61.0]), np.array([SOUTH + 60.0]))] == 1
    assert not risk[:, abs(grid.centres()[0] - WEST - 60) > 10].any()
    assert {REASONS[code] for code in reason[risk > 0.5]} == {"steep or broken ground"}


def test_strips_come_first_and_then_the_larger_area(tmp_path):
    scene = with_strips(put(put(land(), 6, 4, 10, 50, at=(20, 20)), 5, 2, 20, 50), 0.2)
    layer = reviewed(scene, tmp_path)
    assert list(zip(layer.fields["priority"], layer.fields["reason"], strict=True)) == [
        (1, "strips 3 and 4 disagree by 0.20 m"),
        (2, "ground or vegetation"),
        (3, "ground or roof"),
    ]
    assert layer.geometries[0].bounds[1] >= SOUTH + 87


def test_areas_are_in_the_points_unit_and_their_size_in_square_metres(tmp_path):
    scene = put(land(), 6, 4, 16, 20)
    scene.crs, scene["X"], scene["Y"] = Crs("", 0.3048, 1), scene["X"] / 0.3048, scene["Y"] / 0.3048
    layer = reviewed(scene, tmp_path)
    assert layer.geometries[0].contains(shapely.Point((WEST + 60) / 0.3048, (SOUTH + 60) / 0.3048))
    assert layer.fields["area"][0] == 16 * 16


def test_places_far_apart_need_no_vast_raster_and_an_area_between_them_stays_whole(tmp_path):
    scenes = [put(land(), 6, 4, 16, 20) for _ in range(3)]
    for scene, shift in zip(scenes, (-300_000, 0, 300_000), strict=True):
        scene["X"], scene["Y"] = scene["X"] + shift, scene["Y"] + shift
    areas = reviewed(Scene.join(scenes), tmp_path).fields["area"]
    assert list(areas) == [16 * 16] * 3


def test_tiles_give_the_areas_of_the_whole_and_a_rerun_still_counts_them(tmp_path, cli):
    scene = put(put(land(0.1, length=240), 5, 15, 50, at=(100, 50)), 6, 4, 16, 55, at=(200, 51))
    LasWriter(filename="whole.las", extra_dims="all").run(with_strips(put(scene, 2, 5, 12, at=(20, 20)), 0.2))
    cut("whole.las", tmp_path / "tiles", lambda x, y: (x > 101.3) + 2 * (y > 50.7), ".las")
    save_pipeline(tmp_path / "p.json", "whole.las", {"type": "writers.review", "filename": "review.gpkg"})
    assert "Areas to review: 4," in cli("pipeline", "p.json").err
    (whole,) = read_features("review.gpkg")
    Path("review.gpkg").unlink()
    for _ in range(2):
        result = cli("pipeline", "p.json", "--each", "tiles", "--jobs", "1", "--metadata", "run.json")
        assert "Areas to review: 4," in result.err
    (tiled,) = read_features("review.gpkg")
    assert shapely.equals(tiled.geometries, whole.geometries).all() and tiled.crs == whole.crs
    assert all(list(tiled.fields[name]) == list(values) for name, values in whole.fields.items())
    listed = json.loads(Path("run.json").read_text("utf-8"))["review_areas"]["first"]
    assert [area["reason"] for area in listed] == list(whole.fields["reason"])
    assert shapely.intersects_xy(whole.geometries, [(area["x"], area["y"]) for area in listed]).all()
