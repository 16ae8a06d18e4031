import json

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from urbanlas.core.crs import Crs
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.scene import Scene
from urbanlas.formats.vectors import (
    VectorLayer,
    inside,
    merge_files,
    read_features,
    read_polygons,
    write_features,
)

SQUARE = "POLYGON ((0 0, 10 0, 10 10, 0 10, 0 0))"


def plots(*wests, crs=""):
    boxes = np.array([shapely.box(west, 0, west + 1, 1) for west in wests], object)
    return VectorLayer("plots", "MultiPolygon", boxes, {"west": np.array(wests, float)}, crs)


def test_wkt_in_feet_comes_back_in_metres():
    polygons = read_polygons(SQUARE, Scene(crs=Crs(horizontal=0.3048))).geometries
    assert polygons[0].area == pytest.approx(3.048**2)
    assert inside(polygons, np.array([1.0, 4.0]), np.array([1.0, 1.0])).tolist() == [True, False]


def test_polygons_in_degrees_land_in_the_scene_s_projection(tmp_path):
    # Zone 31 has its false easting at 3° east on the equator.
    write_features(tmp_path / "a.gpkg", [plots(3, crs="EPSG:4326")])
    found = read_polygons(tmp_path / "a.gpkg", Scene(crs=Crs("EPSG:32631")))
    assert found.geometries[0].bounds[:2] == pytest.approx((500_000, 0), abs=0.01)
    assert found.fields["west"].tolist() == [3]


def test_geojson_with_projected_numbers_and_no_crs_is_taken_as_the_scene_s(tmp_path):
    write_features(tmp_path / "a.geojson", [plots(500_000)])
    found = read_polygons(tmp_path / "a.geojson", Scene(crs=Crs("EPSG:32631")))
    assert found.geometries[0].bounds == (500_000, 0, 500_001, 1)


def test_bow_tie_is_mended():
    assert read_polygons("POLYGON ((0 0, 2 2, 2 0, 0 2, 0 0))", Scene()).geometries[0].area == 2


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.gpkg", "plain words", "cannot read it as a vector file"),
        ("a.wkt", "POLYGON ((0 0, 1", "not valid WKT"),
        ("a.wkt", "POINT (0 0)", "no polygon"),
    ],
)
def test_bad_polygon_file_is_named_with_the_cause(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(UrbanlasError, match=f"{name}.*{cause}"):
        read_polygons(tmp_path / name, Scene())


@given(st.integers(9, len(SQUARE)), st.text("0123456789 ,()-.einfa", max_size=6))
def test_damaged_wkt_gives_valid_polygons_or_a_clear_error(place, junk):
    try:
        polygons = read_polygons(SQUARE[:place] + junk + SQUARE[place + 1 :], Scene()).geometries
    except UrbanlasError:
        return
    assert shapely.is_valid(polygons).all()


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".csv"])
def test_merged_file_has_every_part_s_features(tmp_path, suffix):
    parts = [tmp_path / f"{name}{suffix}" for name in "abc"]
    for part, layer in zip(parts, [plots(), plots(1, 3), plots(5)], strict=True):
        write_features(part, [layer])
    assert merge_files(parts, tmp_path / f"all{suffix}") == 3
    (layer,) = read_features(tmp_path / f"all{suffix}")
    assert layer.fields["west"].astype(float).tolist() == [1, 3, 5]
    assert shapely.bounds(layer.geometries)[:, 0].tolist() == [1, 3, 5]


@pytest.mark.parametrize("crs", ["", "EPSG:2154"])
def test_merging_geojson_keeps_a_crs_and_invents_none(tmp_path, crs):
    write_features(tmp_path / "a.geojson", [plots(1, crs=crs)])
    merge_files([tmp_path / "a.geojson"], tmp_path / "all.geojson")
    assert ("crs" in json.loads((tmp_path / "all.geojson").read_text())) == bool(crs)
