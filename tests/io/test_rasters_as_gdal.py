"""A raster's nodata, units and place mean what GDAL says they mean."""

import json

import numpy as np
import PIL.Image
import pytest
import rasterio
from rasterio.control import GroundControlPoint

from imagery_files import UTM, level_points, write_raster
from urbanlas.core.errors import UrbanlasError
from urbanlas.formats.image_file import open_image
from urbanlas.io.readers_image import ImageReader
from urbanlas.simulation.town import SOUTH, WEST

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

HOLES = np.random.default_rng(0).random((40, 40)) < 0.1
SLOPE = 20 + np.add.outer(np.arange(40), np.arange(40)) / 10
LOWEST = np.finfo(np.float32).min


def alone(path, bands, **options):
    return ImageReader(filename=str(path), bands=bands, **options).read()[0]


def on_points(path, bands, cell=0.5):
    scene = level_points()
    ImageReader(filename=str(path), bands=bands, cell=cell).run(scene)
    return scene


@pytest.mark.parametrize(
    ("dtype", "hole", "nodata"),
    [
        ("float32", LOWEST, -3.402823e38),
        ("float32", -9999.9, -9999.9),
        ("int16", 0, 0),
        ("float64", np.nan, None),
    ],
)
def test_the_holes_in_heights_are_those_that_gdal_masks(dtype, hole, nodata, tmp_path):
    path = write_raster(tmp_path / "a.tif", np.where(HOLES, hole, SLOPE).astype(dtype), nodata=nodata)
    with rasterio.open(path) as raster:
        assert nodata is None or np.array_equal(raster.read_masks(1) == 0, HOLES)
    scene = alone(path, "dsm")
    assert np.array_equal(np.isnan(scene.layers["dsm"].values), HOLES)
    assert len(scene) == np.count_nonzero(~HOLES) and scene["Z"].min() >= 20


def test_the_lowest_float_is_no_height_even_if_undeclared(tmp_path):
    path = write_raster(tmp_path / "a.tif", np.where(HOLES, LOWEST, SLOPE).astype(np.float32))
    assert np.array_equal(np.isnan(alone(path, "dsm").layers["dsm"].values), HOLES)


@pytest.mark.parametrize("name", ["key.png", "values.tif"])
def test_a_colour_key_hides_only_pixels_of_that_colour(name, tmp_path):
    colours = np.where(HOLES[..., None], [10, 200, 30], [10, 200, 90]).astype(np.uint8)
    if name == "key.png":
        PIL.Image.fromarray(colours).save(tmp_path / name, transparency=(10, 200, 30))
    else:
        with rasterio.open(write_raster(tmp_path / name, np.moveaxis(colours, 2, 0)), "r+") as raster:
            raster.update_tags(NODATA_VALUES="10 200 30")
    with rasterio.open(tmp_path / name) as raster:
        assert np.array_equal(raster.dataset_mask() == 0, HOLES)
    with open_image(tmp_path / name, "red,green,blue") as image:
        assert np.array_equal(np.isnan(image.read()), [HOLES] * 3)


def heights_in(path, unit, stored, **profile):
    with rasterio.open(write_raster(path, stored, **profile), "r+") as raster:
        raster.units = [unit]
    return path


@pytest.mark.parametrize(
    ("unit", "metres"), [("cm", 0.01), ("Millimeters", 0.001), ("ft", 0.3048), ("m asl", 1)]
)
def test_heights_have_their_bands_unit(unit, metres, tmp_path):
    path = heights_in(tmp_path / "a.tif", unit, (SLOPE / metres).astype(np.float32))
    scene = alone(path, "dsm")
    assert scene.xyz()[2] == pytest.approx(SLOPE.ravel(), rel=1e-6)
    assert on_points(path, "dtm").layers["dtm"].values == pytest.approx(SLOPE, rel=1e-6)


def test_a_band_in_no_unit_of_length_is_not_taken_for_heights(tmp_path):
    with pytest.raises(UrbanlasError, match='its unit is "degC"'):
        alone(heights_in(tmp_path / "a.tif", "degC", SLOPE), "dsm")


def test_evaluate_heeds_nodata_0_and_the_unit_of_heights_on_another_grid(cli, tmp_path):
    fine = np.where(np.kron(HOLES, np.ones((2, 2), bool)), 0, np.kron(SLOPE * 100, np.ones((2, 2))).round())
    result = heights_in(tmp_path / "result.tif", "cm", fine.astype(np.int16), cell=0.25, nodata=0)
    scores = json.loads(cli("evaluate", result, write_raster(tmp_path / "truth.tif", SLOPE), "--json").out)
    assert scores["largest_error"] < 1e-4
    assert scores["coverage"] == pytest.approx(100 * (~HOLES).mean())


@pytest.mark.parametrize("bend", [0, 0.002])
def test_control_points_place_an_image_even_where_they_bend_it(bend, tmp_path):
    gcps = [
        GroundControlPoint(row, column, WEST + column / 2 + bend * row**2, SOUTH + 20 - row / 2)
        for row in (0, 20, 40)
        for column in (0, 20, 40)
    ]
    path = tmp_path / "a.tif"
    with rasterio.open(write_raster(path, SLOPE.astype(np.float32), cell=None), "r+") as raster:
        raster.gcps = gcps, rasterio.CRS.from_string(UTM)
    row, column = np.meshgrid([5, 20, 35], [5, 30])
    x, y = WEST + column / 2 + bend * row**2, SOUTH + 20 - row / 2
    for scene in (alone(path, "dsm", cell=0.1), on_points(path, "dsm", cell=0.1)):
        assert scene.layers["dsm"].at(x, y) == pytest.approx(20 + (row + column - 1) / 10, abs=0.025)


def test_each_band_is_warped_as_if_alone(tmp_path):
    bands = np.array([np.where(HOLES, -1, SLOPE), SLOPE, HOLES + 1], np.float32)
    together = on_points(write_raster(tmp_path / "all.tif", bands, nodata=-1), "dsm,dtm,landcover", cell=2)
    for name, band in zip(("dsm", "dtm", "landcover"), bands, strict=True):
        single = on_points(write_raster(tmp_path / "one.tif", band, nodata=-1), name, cell=2)
        assert np.array_equal(together.layers[name].values, single.layers[name].values)


def test_a_vrt_may_mix_byte_colours_with_float_heights(tmp_path):
    write_raster(tmp_path / "rgb.tif", np.full((3, 40, 40), 51, np.uint8))
    write_raster(tmp_path / "dsm.tif", SLOPE.astype(np.float32))
    sources = [("Float32", "dsm", 1), *(("Byte", "rgb", number) for number in (1, 2, 3))]
    bands = "".join(
        f'<VRTRasterBand dataType="{kind}" band="{place}"><SimpleSource><SourceFilename relativeToVRT="1">'
        f"{name}.tif</SourceFilename><SourceBand>{number}</SourceBand></SimpleSource></VRTRasterBand>"
        for place, (kind, name, number) in enumerate(sources, 1)
    )
    place = f"<SRS>{UTM}</SRS><GeoTransform>{WEST},0.5,0,{SOUTH + 20},0,-0.5</GeoTransform>"
    (tmp_path / "a.vrt").write_text(
        f'<VRTDataset rasterXSize="40" rasterYSize="40">{place}{bands}</VRTDataset>'
    )
    layers = on_points(tmp_path / "a.vrt", "dsm,red,green,blue").layers
    assert layers["dsm"].values == pytest.approx(SLOPE) and layers["red"].values == pytest.approx(0.2)
