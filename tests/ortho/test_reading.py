import numpy as np
import pytest
import rasterio
from pyproj import Transformer

from imagery_files import UTM, level_points, write_raster
from urbanlas.core.crs import Crs
from urbanlas.core.errors import UrbanlasError, UsageError
from urbanlas.core.grid import Bounds
from urbanlas.core.scene import Scene, Tile
from urbanlas.formats.image_file import Image
from urbanlas.io.readers_image import ImageReader
from urbanlas.ortho.filters_drape import Drape
from urbanlas.ortho.raster_image import PointImage
from urbanlas.simulation.town import SOUTH, WEST

US_FOOT = 1200 / 3937


def flat(*colour, dtype="uint8", side=40):
    return np.broadcast_to(np.array(colour, dtype)[:, None, None], (len(colour), side, side)).copy()


def joined(path, scene=None, **options):
    scene = scene or level_points()
    return scene, ImageReader(filename=path, **options).run(scene)


def test_a_black_border_is_unknown_and_the_coverage_is_reported(tmp_path):
    pixels = flat(90, 120, 60)[:, :, :24]
    pixels[:, :, 20:] = 0
    pixels[:, 5:7, 5:7] = 0  # a deep shadow
    scene, summary = joined(write_raster(tmp_path / "half.tif", pixels))
    assert np.isnan(scene.layers["red"].values[:, 20:]).all()
    assert scene.layers["red"].values[5, 5] == 0
    assert summary["coverage"] == 0.5
    assert "covers 50%" in scene.warnings[0]


@pytest.mark.parametrize(
    ("crs", "cell"), [("EPSG:4326", 2e-6), ("EPSG:32632", 0.1), ("EPSG:3857", 1.3), (UTM, 0.07)]
)
def test_another_crs_or_cell_size_is_warped_to_the_scenes_grid(tmp_path, crs, cell):
    there = Transformer.from_crs(UTM, crs, always_xy=True)
    west, south, east, north = there.transform_bounds(WEST - 3, SOUTH - 3, WEST + 23, SOUTH + 23)
    x, y = np.meshgrid(np.arange(west + cell / 2, east, cell), np.arange(north - cell / 2, south, -cell))
    x, y = there.transform(x, y, direction="INVERSE")
    path = write_raster(tmp_path / "ramp.tif", np.float32([x - WEST, y - SOUTH]), west, north, cell, crs)
    scene, _ = joined(path, bands="east,north", cell=0.5)
    x, y = scene.grid.centres()
    assert scene.grid.bounds == (WEST, SOUTH, WEST + 20, SOUTH + 20)
    assert np.abs(scene.layers["east"].values - (x - WEST)).max() < 0.05
    assert np.abs(scene.layers["north"].values - (y - SOUTH)[:, None]).max() < 0.05


def test_points_in_feet_meet_an_image_in_metres(tmp_path):
    pixels = flat(50, 50, 50)
    pixels[:, :, 20:] = 200
    scene = level_points()
    scene["X"], scene["Y"] = scene["X"] / US_FOOT, scene["Y"] / US_FOOT
    scene.crs = Crs("+proj=utm +zone=31 +datum=WGS84 +units=us-ft", US_FOOT, US_FOOT)
    joined(write_raster(tmp_path / "a.tif", pixels), scene)
    np.testing.assert_allclose(scene.layers["red"].values, pixels[0] / 255, atol=1e-3)


def test_lambert_93_with_an_unnamed_datum_lands_where_it_says(data):
    path = str(data / "urban" / "fr_montpellier" / "test_data_rgb.tif")
    corners = {"X": np.array([770550.1, 770599.9]), "Y": np.array([6277550.1, 6277599.9]), "Z": np.zeros(2)}
    scene, _ = joined(path, Scene(corners, Crs("EPSG:2154")), cell=0.2)
    with rasterio.open(path) as image:
        assert np.nanmax(np.abs(scene.layers["green"].values - image.read(2)[1:-1, 1:-1] / 255)) < 0.01


def test_a_pixel_saturated_in_one_band_is_not_nodata(tmp_path):
    pixels = flat(90, 120, 60)
    pixels[0, 3, 3] = pixels[:, 8, 8] = 255
    scene, _ = joined(write_raster(tmp_path / "a.tif", pixels, nodata=255))
    assert scene.layers["red"].values[3, 3] == 1
    assert np.argwhere(np.isnan(scene.layers["blue"].values)).tolist() == [[8, 8]]


@pytest.mark.parametrize(
    ("dtype", "white", "profile"),
    [("uint16", 2047, {}), ("uint16", 65535, {}), ("uint16", 4095, {"nbits": 12}), ("float32", 1, {})],
)
def test_white_is_one_at_any_depth(tmp_path, dtype, white, profile):
    pixels = flat(0.4 * white, 0.8 * white, 0.2 * white, dtype=dtype)
    scene, _ = joined(write_raster(tmp_path / "a.tif", pixels, **profile), bands="red,green,blue")
    np.testing.assert_allclose(scene.layers["green"].values, 0.8, atol=1e-3)


def test_an_alpha_band_hides_pixels_but_infrared_tagged_as_alpha_does_not(tmp_path):
    pixels = flat(90, 120, 60, 255)
    pixels[3, :10] = 0
    assert joined(write_raster(tmp_path / "rgba.tif", pixels))[1]["coverage"] == 0.75
    pixels[3] = np.arange(40) * 5
    path = write_raster(tmp_path / "rgbn.tif", pixels)
    with pytest.raises(UsageError, match="--bands red,green,blue,nir"):
        joined(path)
    assert joined(path, bands="red,green,blue,nir")[1]["coverage"] == 1
    assert joined(path, bands="red,green,blue")[1]["coverage"] == 1


def test_colour_tags_count_only_if_the_pixels_bear_them_out(tmp_path):
    assert joined(write_raster(tmp_path / "a.tif", flat(70, 110, 60)))[1]["bands"] == ["red", "green", "blue"]
    leaves = flat(190, 50, 70)
    for path in (
        write_raster(tmp_path / "cir.tif", leaves),
        write_raster(tmp_path / "untagged.tif", flat(70, 110, 60), photometric="minisblack"),
    ):
        with pytest.raises(UsageError, match="--bands nir,red,green"):
            joined(path)
    described = write_raster(tmp_path / "b.tif", leaves, names=("NIR", "Red", "Green"))
    assert joined(described)[1]["bands"] == ["nir", "red", "green"]


def test_every_real_infrared_image_is_told_from_true_colour(data):
    for path in (data / "urban").rglob("*.tif*"):
        if "irc" in path.stem + path.parent.name:
            with pytest.raises(UsageError, match="--bands"):
                ImageReader(filename=str(path)).offers()
        else:
            assert "layer:blue" in ImageReader(filename=str(path)).offers()


def test_an_image_elsewhere_is_an_error_with_both_extents_but_a_warning_if_it_meets_another_tile(tmp_path):
    path = write_raster(tmp_path / "far.tif", flat(90, 120, 60), west=WEST + 1000)
    with pytest.raises(UrbanlasError, match=r"x 501000 to 501020.*x 500000 to 500020"):
        joined(path)
    scene = level_points()
    own = Bounds(WEST, SOUTH, WEST + 20, SOUTH + 20)
    scene.tile = Tile("a", own, own.grown(500))
    with pytest.raises(UrbanlasError, match=r"x 501000 to 501020.*x 499500 to 500520"):
        joined(path, scene)
    scene.tile = Tile("a", own, own.grown(2000))
    assert joined(path, scene)[1]["coverage"] == 0
    assert scene.warnings


def test_only_the_window_under_the_points_is_read_from_a_vast_mosaic(tmp_path, monkeypatch):
    write_raster(tmp_path / "part.tif", flat(90, 120, 60))
    bands = "".join(
        f'<VRTRasterBand dataType="Byte" band="{band}"><SimpleSource><SourceFilename relativeToVRT="1">'
        f'part.tif</SourceFilename><SourceBand>{band}</SourceBand><SrcRect xOff="0" yOff="0" xSize="40" '
        'ySize="40"/><DstRect xOff="90000" yOff="90000" xSize="40" ySize="40"/>'
        "</SimpleSource></VRTRasterBand>"
        for band in (1, 2, 3)
    )
    place = f"<SRS>{UTM}</SRS><GeoTransform>{WEST - 45000},0.5,0,{SOUTH + 45020},0,-0.5</GeoTransform>"
    (tmp_path / "city.vrt").write_text(
        f'<VRTDataset rasterXSize="200000" rasterYSize="200000">{place}{bands}</VRTDataset>'
    )
    sizes, read = [], Image.read
    monkeypatch.setattr(
        Image, "read", lambda *given: sizes.append(len(given[1]) * len(given[2])) or read(*given)
    )
    assert joined(str(tmp_path / "city.vrt"), bands="rgb")[1]["coverage"] == 1
    assert 0 < sum(sizes) < 300_000


def test_a_surface_alone_gives_a_point_at_each_known_cells_centre(tmp_path):
    heights = np.float32([[10, 20], [-9999, 40]])
    path = write_raster(tmp_path / "dsm.tif", heights, 1000.5, 2000, 3, "EPSG:2263", nodata=-9999)
    scene, _ = ImageReader(filename=path, bands="dsm").read()
    np.testing.assert_allclose(scene["X"], [1002, 1005, 1005], atol=1e-4)
    np.testing.assert_allclose(scene["Y"], [1998.5, 1998.5, 1995.5], atol=1e-4)
    np.testing.assert_allclose(scene["Z"], [10, 20, 40], atol=1e-4)
    assert scene.layers["dsm"].values[0, 0] == pytest.approx(10 * US_FOOT)


@pytest.mark.parametrize("suffix", ["tif", "png", "jpg"])
def test_a_file_cut_short_is_an_error_that_names_it(tmp_path, suffix):
    noise = np.random.default_rng(0).integers(50, 200, (3, 200, 200), np.uint8)
    path = tmp_path / f"عکس é.{suffix}"
    write_raster(path, noise, cell=None)
    assert ImageReader(filename=str(path), bands="rgb").read()[0].grid.shape == (200, 200)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(UrbanlasError, match=f"é.{suffix}: .*damaged"):
        ImageReader(filename=str(path), bands="rgb").read()


@pytest.mark.parametrize(
    ("bands", "cause"), [("red,gren,blue", 'mean "green"'), ("red,red", "twice"), ("", "no name")]
)
def test_faulty_band_names_are_refused(bands, cause):
    with pytest.raises(ValueError, match=cause):
        ImageReader(filename="a.tif", bands=bands)


def test_the_points_colour_is_that_of_the_top_points():
    below = level_points(Red=60000, Green=60000, Blue=60000, Infrared=0)
    above = level_points(Red=13107, Green=26214, Blue=0, Infrared=0)
    above["Z"] = above["Z"] + 5
    scene = Scene.join([below, above])
    assert PointImage().run(scene)["bands"] == ["red", "green", "blue"]
    np.testing.assert_allclose(scene.layers["green"].values, 0.4, atol=1e-6)


@pytest.mark.parametrize("value", [0, 255, 65535])
def test_colour_that_is_all_black_or_all_white_is_absent(value):
    scene = level_points(Red=value, Green=value, Blue=value)
    assert PointImage().run(scene)["bands"] == []
    assert "no colour" in scene.warnings[0]


def test_draping_scales_colour_to_16_bits_and_keeps_what_the_image_misses(tmp_path):
    scene, _ = joined(write_raster(tmp_path / "a.tif", flat(51, 120, 60)[:, :, :20]), level_points(Red=7))
    Drape(layer="red").run(scene)
    Drape(layer="red", dimension="Redness", nodata=-1).run(scene)
    covered = scene["X"] < WEST + 10
    assert np.array_equal(scene["Red"], np.where(covered, 13107, 7))
    np.testing.assert_allclose(scene["Redness"], np.where(covered, 0.2, -1), atol=1e-6)
