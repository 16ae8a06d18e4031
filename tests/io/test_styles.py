"""The QGIS styles of rasters and GeoPackages."""

import sqlite3
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pyogrio
import pytest

from las_files import run
from surveys import save_pipeline
from urbanlas.formats.styles import style_raster
from urbanlas.formats.vectors import VectorLayer, merge_files, write_features
from village import save, village_points

LAYERS = ("trees", "crowns", "buildings", "water", "spans", "pylons", "review", "contours", "breaklines")


def renderer(path):
    return ElementTree.parse(path).find("pipe/rasterrenderer")


def test_each_layer_has_one_default_style_and_data_comes_first(tmp_path):
    layers = [VectorLayer(name, "Polygon", np.array([]), {}) for name in (*LAYERS, "other")]
    write_features(tmp_path / "part.gpkg", layers)
    merge_files([tmp_path / "part.gpkg"] * 2, path := tmp_path / "all.gpkg")
    assert pyogrio.list_layers(path)[:, 0].tolist() == [*LAYERS, "other", "layer_styles"]
    with closing(sqlite3.connect(path)) as database:
        styles = database.execute(
            "SELECT f_table_name, styleQML FROM layer_styles JOIN gpkg_geometry_columns "
            "ON table_name = f_table_name AND column_name = f_geometry_column WHERE useAsDefault"
        ).fetchall()
    assert sorted(name for name, _ in styles) == sorted(LAYERS)
    contours = ElementTree.fromstring(dict(styles)["contours"])
    plain, index = (float(each.get("value")) for each in contours.iterfind(".//*[@name='line_width']"))
    assert index > 2 * plain and "elevation" in contours.find(".//text-style").get("fieldName")


@pytest.mark.parametrize(
    ("flags", "styles"),
    [
        (["--memory", "0.1"], ["ndsm.qml"]),
        (["--each", "a.laz"], ["ndsm.qml", "ndsm/a.qml"]),
        ([], ["ndsm.qml"]),
    ],
)
def test_a_ramp_of_30_m_lies_beside_each_raster_in_its_unit(tmp_path, cli, monkeypatch, flags, styles):
    monkeypatch.setattr("urbanlas.survey.memory._WORKING_BYTES", 1000)
    scene = village_points("EPSG:2263")
    scene["Classification"] = np.full(len(scene), 2, np.uint8)
    save(scene, "a.laz")
    writer = {"type": "writers.geotiff", "filename": "ndsm.tif", "style": True}
    save_pipeline(tmp_path / "p.json", "a.laz", {"type": "raster.dsm", "output": "ndsm"}, writer)
    assert cli("pipeline", "p.json", *flags).status == 0
    assert sorted(path.as_posix() for path in Path().rglob("*.qml")) == styles
    for path in styles:
        assert float(renderer(path).get("classificationMax")) == pytest.approx(30 / 0.3048, abs=0.1)


def test_there_is_no_style_unless_asked(tmp_path):
    run(save(village_points(), tmp_path / "a.laz"), {"type": "raster.dsm"}, tmp_path / "dsm.tif")
    assert not (tmp_path / "dsm.qml").exists()


def test_our_style_is_replaced_until_a_user_changes_it(tmp_path):
    raster, style = tmp_path / "a.tif", tmp_path / "a.qml"
    style_raster(raster, "dtm")
    style_raster(raster, "landcover")
    assert renderer(style).get("type") == "paletted"
    for own in (style.read_text().replace("building", "house"), "<qgis/>", ""):
        style.write_text(own)
        style_raster(raster, "dtm")
        assert style.read_text() == own
