"""Products are written whatever the path, the environment, and the state of the old ones."""

import os
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import rasterio

from commands import urbanlas
from imagery_files import write_raster
from real_pdal import needs_pdal
from surveys import save_pipeline
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.files import staged
from village import CENTRE, assert_true_to_size, products_of, save, village_points

ODD = "new! a;b #1 100%d" + "?" * (os.name != "nt")


@pytest.mark.parametrize("tiled", [False, True])
def test_any_character_may_be_in_a_path(tiled, cli):
    scene = village_points()
    east = (scene["X"] > CENTRE[0]) | (not tiled)
    source = save(scene.select(east), f"{ODD}/in/{ODD}.las")
    if tiled:
        source = save(scene.select(~east), f"{ODD}/in/west.las").rpartition("/")[0]
    _, houses, trees = products_of(cli, source, "-o", f"{ODD}/out", folder=f"{ODD}/{ODD}")
    assert_true_to_size(houses, trees)
    with rasterio.open(f"{ODD}/{ODD}/dsm.{'vrt' if tiled else 'tif'}") as raster:
        assert raster.read(masked=True).count() > 39_000


@pytest.mark.skipif(os.name == "nt", reason="Windows replaces no open file, so the run refuses")
def test_products_that_a_gis_has_open_show_only_new_data(cli, tmp_path):
    scene = village_points()
    products_of(cli, save(scene.select(scene["X"] > CENTRE[0]), "a.las"), "-o", "b.las")
    names = sorted(path.name for path in (tmp_path / "products").iterdir())
    write_raster("products/dtm.tif.ovr", np.zeros((4, 4), np.float32), driver="GTiff")
    (tmp_path / "products/dtm.tif.aux.xml").write_text("<PAMDataset><SRS>EPSG:4326</SRS></PAMDataset>")
    with closing(sqlite3.connect("products/trees.gpkg", isolation_level=None)) as gis:
        gis.execute("PRAGMA journal_mode=WAL")
        gis.execute("DELETE FROM trees")
        assert (tmp_path / "products/trees.gpkg-wal").stat().st_size
        assert_true_to_size(*products_of(cli, save(scene, "a.las"), "-o", "b.las")[1:])
        assert sorted(path.name for path in (tmp_path / "products").iterdir()) == names
    with closing(sqlite3.connect("products/trees.gpkg")) as later:
        assert later.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert later.execute("SELECT count(*) FROM trees").fetchall() == [(5,)]


def test_a_product_that_cannot_be_replaced_keeps_its_journal(tmp_path, monkeypatch):
    for name in ("a.gpkg", "a.gpkg-wal"):
        (tmp_path / name).write_text("old")

    def refuse(*_):
        raise PermissionError(13, "in use")

    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(UrbanlasError, match="in use"), staged(tmp_path / "a.gpkg") as draft:
        draft.write_text("new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "a.gpkg": "old",
        "a.gpkg-wal": "old",
    }


@pytest.fixture
def foreign(tmp_path):
    """The environment that an installer of PostGIS leaves: a PROJ database of an older layout."""
    (tmp_path / "postgis").mkdir()
    with closing(sqlite3.connect(tmp_path / "postgis" / "proj.db")) as database, database:
        database.execute("CREATE TABLE metadata (key TEXT, value TEXT)")
        for part in ("MAJOR", "MINOR"):
            database.execute(f"INSERT INTO metadata VALUES ('DATABASE.LAYOUT.VERSION.{part}', '1')")
    names = ("PROJ_LIB", "PROJ_DATA", "GDAL_DATA", "GDAL_DRIVER_PATH")
    return os.environ | dict.fromkeys(names, str(tmp_path / "postgis"))


def test_another_programs_proj_data_does_no_harm(foreign, tmp_path):
    source = save(village_points(), tmp_path / "a.las", minor_version=2)
    image = write_raster(
        tmp_path / "i.tif", np.full((3, 9, 9), 90, np.uint8), 8.99, 48.76, 0.002, "EPSG:4326"
    )
    flags = ["--products", tmp_path / "p", "--image", image, "--bands", "red,green,blue"]
    done = urbanlas("classify", source, "-o", tmp_path / "b.las", *flags, env=foreign)
    assert done.returncode == 0 and "PROJ" not in done.stderr, done.stderr
    with rasterio.open(tmp_path / "p" / "dtm.tif") as raster:
        assert raster.crs.to_epsg() == 25832


@needs_pdal
def test_nor_does_it_to_pdal(foreign, tmp_path):
    moving = {"type": "filters.reprojection", "out_srs": "EPSG:25833"}
    save_pipeline(tmp_path / "p.json", str(save(village_points(), tmp_path / "a.las")), moving, "b.las")
    done = urbanlas("pipeline", "p.json", env=foreign, cwd=tmp_path)
    assert done.returncode == 0 and "PROJ" not in done.stderr, done.stderr
