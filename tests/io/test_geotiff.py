import numpy as np
import pytest
import rasterio

from urbanlas.core.crs import Crs
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.layer import Layer
from urbanlas.core.scene import Scene, Tile
from urbanlas.io.writers_geotiff import Geotiff
from urbanlas.terrain.raster_dsm import Dsm

US_FOOT = 1200 / 3937
GRID = Grid.covering(Bounds(10, 20, 12, 21), 1)


def scene_of(**layers):
    scene = Scene(crs=Crs("EPSG:2154"))
    scene.layers = {name: Layer(np.array([values]), GRID, kind) for name, (kind, values) in layers.items()}
    return scene


def written(scene, path, **options):
    Geotiff(filename=str(path), **options).run(scene)
    return rasterio.open(path)


@pytest.mark.parametrize(
    ("kind", "values", "dtype", "nodata"),
    [
        ("height", [3.5, np.nan], "float32", -999999),
        ("value", [0.25, np.nan], "float32", -999999),
        ("mask", [0, 255], "uint8", 255),
        ("class", [6, 0], "uint8", 0),
        ("label", [2**31 - 1, 0], "int32", 0),
    ],
)
def test_each_kind_of_layer_is_a_compressed_cog_with_its_nodata(kind, values, dtype, nodata, tmp_path):
    with written(scene_of(it=(kind, values)), tmp_path / "نقشه é.tif") as raster:
        assert (raster.dtypes[0], raster.nodata, raster.crs.to_epsg()) == (dtype, nodata, 2154)
        assert raster.read(1).tolist() == [[values[0], nodata]]
        assert tuple(raster.bounds) == (10, 20, 12, 21)
        structure = raster.tags(ns="IMAGE_STRUCTURE")
        assert (structure["LAYOUT"], structure["COMPRESSION"]) == ("COG", "DEFLATE")
        assert (raster.colorinterp[0].name == "palette") == (kind == "class")
    assert len(list(tmp_path.iterdir())) == 1


def test_mixed_layers_are_named_float_bands(tmp_path):
    scene = scene_of(dtm=("height", [1.5, 2]), shade=("mask", [0, 255]))
    with written(scene, tmp_path / "a.tif", layer=("shade", "dtm")) as raster:
        assert raster.descriptions == ("shade", "dtm")
        assert raster.read().tolist() == [[[0, -999999]], [[1.5, 2]]]


@pytest.mark.parametrize(
    ("crs", "x", "y", "unit"),
    [
        (Crs("EPSG:6880", US_FOOT, US_FOOT), [2445200, 2445300], [604300, 604350], "US survey foot"),
        (Crs("EPSG:2154", 1, 0.3048), [770500.2, 770530], [6277500.2, 6277520], "foot"),
        (Crs("EPSG:4326", geographic=True), [3.1, 3.1005], [51.2, 51.2003], "metre"),
        (Crs(), [-5.2, 20.1], [-7.2, 3.1], "metre"),
    ],
)
def test_the_file_has_the_points_own_units_and_crs_or_none(crs, x, y, unit, tmp_path):
    scene = Scene({"X": np.array(x), "Y": np.array(y), "Z": np.array([1300.0, 1350])}, crs)
    Dsm(cell=2, fill="none").run(scene)
    with written(scene, tmp_path / "a.tif") as raster:
        assert (raster.crs.to_string() if raster.crs else "") == crs.definition
        assert raster.units == (unit,)
        inside = np.add(x, (1e-9, -1e-9)), np.add(y, (1e-9, -1e-9))
        np.testing.assert_allclose(np.ravel(list(raster.sample(zip(*inside, strict=True)))), scene["Z"], 1e-6)


def test_a_mosaic_survives_a_move_keeps_its_colours_and_leaves_out_a_tile_with_no_cells(tmp_path):
    folder, survey = tmp_path / "a & b", Bounds(0, 0, 99, 99)
    scene, parts = scene_of(landcover=("class", [6, 5])), []
    for west, east in ((10, 11), (11, 12), (50, 60)):
        scene.tile = Tile("tile", Bounds(west, 20, east, 21), survey)
        parts.append(folder / "tiles" / f"{west} & é.tif")
        Geotiff(filename=str(parts[-1])).run(scene)
    assert Geotiff(filename=str(folder / "cover.tif")).gather(parts)["tiles"] == 2
    with rasterio.open(parts[0]) as part:
        colours = part.colormap(1)
    with rasterio.open(folder.rename(tmp_path / "moved") / "cover.vrt") as mosaic:
        assert mosaic.read(1).tolist() == [[6, 5]]
        assert (mosaic.crs.to_epsg(), mosaic.colormap(1)) == (2154, colours)


@pytest.mark.parametrize(
    ("scene", "layer", "message"),
    [
        (Scene(), (), "no layer to write"),
        (scene_of(dtm=("height", [1, 2])), ("dsm",), 'no layer "dsm"'),
    ],
)
def test_a_missing_layer_is_an_error_and_the_old_file_stays(scene, layer, message, tmp_path):
    (tmp_path / "a.tif").write_text("old")
    with pytest.raises(UrbanlasError, match=message):
        Geotiff(filename=str(tmp_path / "a.tif"), layer=layer).run(scene)
    assert (tmp_path / "a.tif").read_text() == "old"


def test_a_crs_that_gdal_does_not_know_is_an_error_and_leaves_nothing(tmp_path):
    scene = scene_of(dtm=("height", [1, 2]))
    scene.crs = Crs("EPSG:1")
    with pytest.raises(UrbanlasError, match=r"a\.tif: cannot write"):
        Geotiff(filename=str(tmp_path / "a.tif")).run(scene)
    assert not list(tmp_path.iterdir())
