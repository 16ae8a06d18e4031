"""Contours of hills whose shape is known."""

from pathlib import Path

import numpy as np
import pytest
import shapely

from surveys import save_pipeline
from urbanlas.core.proj import crs_from_text
from urbanlas.formats.vectors import read_features
from urbanlas.simulation.town import SOUTH, WEST
from village import save
from waterside_scenes import local, made, pulses

FOOT = 0.3048


def cone(top=110.3):
    x, y, random = pulses(120, 120, 2)
    scene, scene_classes = made(x, y, top - 0.2 * np.hypot(x - 60, y - 60), 2, random)
    scene["Classification"] = scene_classes
    return scene


def contours(cli, scene, *more, **options):
    stages = {"type": "raster.dtm"}, {"type": "writers.contours", "filename": "contours.gpkg", **options}
    done = cli("pipeline", save_pipeline(Path("p.json"), save(scene, "a.las"), *stages), *more)
    assert done.status == 0, done.err
    return read_features("contours.gpkg")[0]


def test_a_cone_has_smooth_circles_and_every_fifth_is_an_index(cli):
    found = contours(cli, cone())
    heights, closed = found.fields["elevation"], shapely.is_closed(found.geometries)
    assert sorted(heights[closed]) == list(range(99, 110))
    assert set(heights[found.fields["is_index"] == 1]) == {95, 100, 105}
    for height, line in zip(heights[closed], found.geometries[closed], strict=True):
        radii = np.hypot(*(shapely.get_coordinates(line) - (WEST + 60, SOUTH + 60)).T)
        assert radii == pytest.approx((110.3 - height) / 0.2, abs=0.25)
        assert line.length == pytest.approx(2 * np.pi * radii.mean(), rel=0.003)  # A jagged line is longer.


@pytest.mark.parametrize("block", [1024, 37])
def test_lines_are_unbroken_across_tiles_and_blocks(block, cli, monkeypatch):
    scene = cone()
    whole = contours(cli, scene)
    monkeypatch.setattr("urbanlas.delivery.contour_lines._BLOCK", block)
    x, y = local(scene)
    for number in range(4):
        save(scene.select((x > 47.3) + 2 * (y > 60) == number), f"tiles/{number}.las")
    tiled = contours(cli, scene, "--each", "tiles")
    assert tiled.fields["elevation"].tolist() == whole.fields["elevation"].tolist()
    assert sorted(shapely.length(tiled.geometries)) == pytest.approx(
        sorted(shapely.length(whole.geometries)), abs=0.05
    )


def test_heights_in_feet_get_round_contours_in_feet(cli):
    scene = cone()
    scene["Z"], scene.crs = scene["Z"] / FOOT, crs_from_text("EPSG:32631+8228")
    heights = contours(cli, scene).fields["elevation"]
    assert set(heights) >= set(range(324, 360, 2)) and (heights % 2 == 0).all()


def test_level_ground_gives_a_file_with_no_lines(cli):
    scene = cone()
    scene["Z"] = np.full(len(scene), 100.0)
    assert len(contours(cli, scene).geometries) == 0
