import numpy as np
import pytest
import rasterio

from examples import example_town
from urbanlas import Pipeline
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.grid import Bounds
from urbanlas.core.scene import Scene, Tile
from urbanlas.io.writers_geotiff import Geotiff
from urbanlas.simulation.town import make_town
from urbanlas.terrain.raster_dsm import Dsm
from urbanlas.terrain.raster_dtm import Dtm
from urbanlas.terrain.raster_ndsm import Ndsm


def ground(x, y, z, **others):
    return Scene({"X": x, "Y": y, "Z": z, "Classification": np.full(len(x), 2), **others})


def made(stage, scene):
    stage.run(scene)
    return scene.layer(stage.gives()[0].removeprefix("layer:"))


def centres(size):
    return np.indices((size, size)).reshape(2, -1) + 0.5


@pytest.mark.parametrize(
    "stage",
    [
        Dsm(cell=1),
        *(Dtm(cell=1, interpolation=how) for how in ("linear", "cubic", "idw", "kriging", "nearest")),
    ],
)
def test_a_point_at_each_centre_of_a_tilted_plane_gives_the_plane(stage, tmp_path):
    x, y = centres(20) + np.array([[500_000], [5_700_000]])
    scene = ground(x, y, 0.3 * (x - 500_000) - 0.1 * (y - 5_700_000))
    stage.run(scene)
    Geotiff(filename=str(tmp_path / "plane.tif")).run(scene)
    with rasterio.open(tmp_path / "plane.tif") as raster:
        assert raster.shape == (20, 20)
        np.testing.assert_allclose(
            np.ravel(list(raster.sample(zip(x, y, strict=True)))), scene["Z"], atol=1e-5
        )


def test_a_tile_from_0_to_100_has_100_cells_and_edge_points_go_east_south_or_inside():
    x, y, z = np.array([(0.37, 0.37, 1), (100, 100, 2), (50, 50, 3)]).T
    layer = made(Dsm(cell=1, fill="none"), ground(x, y, z))
    assert layer.grid.shape == (100, 100)
    assert layer.grid.bounds == (0, 0, 100, 100)
    assert layer.values[[99, 0, 50], [0, 99, 50]].tolist() == [1, 2, 3]
    assert np.isfinite(layer.values).sum() == 3


@pytest.mark.parametrize("kind", [Dsm, Dtm])
def test_an_l_shaped_slope_has_no_slivers_and_nodata_beyond_the_distance(kind):
    x, y = np.random.default_rng(0).uniform(0, 100, (2, 100_000))
    x, y = x[(x < 40) | (y < 40)], y[(x < 40) | (y < 40)]
    layer = made(kind(cell=1), ground(x, y, 0.2 * x + 0.1 * y + np.sin(x / 10)))
    x, y = np.meshgrid(*layer.grid.centres())
    beyond = np.minimum(x, y) - 40
    assert (np.isnan(layer.values) == (beyond > 10)).all()
    error = np.abs(layer.values - (0.2 * x + 0.1 * y + np.sin(x / 10)))
    assert error[beyond < 0].max() < (0.05 if kind is Dtm else 0.25)


def test_the_terrain_goes_on_beneath_a_wide_roof_but_not_across_a_wide_hole():
    x, y = centres(100)
    hole, roof = np.hypot(x - 25, y - 25) < 20, (np.abs(x - 70) < 25) & (np.abs(y - 70) < 25)
    layer = made(Dtm(), ground(x, y, 0.1 * x + 9 * roof, Classification=2 + 4 * roof).select(~hole))
    np.testing.assert_allclose(layer.at(np.array([25, 70.25]), np.array([25, 70.25])), [np.nan, 7.025], 1e-5)


@pytest.mark.parametrize(
    ("options", "name", "expected"),
    [
        ({}, "dsm", 12),
        ({"statistic": "lowest"}, "dsm", 5),
        ({"returns": "last"}, "dsm_last", 1),
        ({"returns": "last", "statistic": "highest", "output": "top"}, "top", 5),
        ({"returns": "all", "statistic": "lowest"}, "dsm", 0.5),
    ],
)
def test_a_cell_takes_the_chosen_return(options, name, expected):
    z, number, count = np.array([(12, 1, 3), (0.5, 2, 3), (1, 3, 3), (5, 0, 0), (90, 1, 1)]).T
    place = np.full(5, 0.2)
    scene = ground(
        place, place, z, ReturnNumber=number, NumberOfReturns=count, Classification=[1, 1, 2, 1, 18]
    )
    Dsm(**options).run(scene)
    assert scene.layers[name].values.tolist() == [[expected]]


@pytest.mark.parametrize(("denoise", "expected"), [("none", 9), ("nearest", 0), ("idw", 0.8284)])
def test_a_last_return_above_the_first_is_replaced(denoise, expected):
    x, y = np.tile(centres(3), 2)
    corners = np.tile([2.0, 0, 2, 0, 0, 0, 2, 0, 2], 2)
    corners[[4, 13]] = 5, 9
    scene = ground(x, y, corners, ReturnNumber=np.repeat([1, 2], 9), NumberOfReturns=np.full(18, 2))
    values = made(Dsm(cell=1, returns="last", denoise=denoise), scene).values
    assert values[1, 1] == pytest.approx(expected, abs=1e-4)  # Corners weigh 1/√2: 2 / (1 + √2).
    assert values[0].tolist() == [2, 0, 2]


def test_a_spike_is_replaced_and_a_wall_is_not():
    x, y = centres(10)
    layer = made(Dsm(cell=1, spike=10), ground(x, y, 20.0 * (x > 6) + 15 * ((x == 2.5) & (y == 2.5))))
    assert (layer.values == [0] * 6 + [20] * 4).all()


@pytest.mark.parametrize(
    ("fill", "expected"), [("nearest", [0, 8]), ("median", [0, 0]), ("none", [np.nan] * 2)]
)
def test_a_gap_beside_a_wall_is_filled_as_asked(fill, expected):
    x, y = centres(20)
    gap = (x > 10) & (x < 14) & (np.abs(y - 10) < 3)
    layer = made(Dsm(cell=1, fill=fill), ground(x, y, 8.0 * (x > 14)).select(~gap))
    np.testing.assert_array_equal(layer.at(np.array([10.5, 13.5]), np.array([10.5, 10.5])), expected)


def test_the_ndsm_shows_a_roof_at_its_height_above_the_slope():
    x, y = centres(30)
    roof = (np.abs(x - 15) < 5) & (np.abs(y - 15) < 5)
    scene = ground(x, y, 0.2 * x + 6 * roof, Classification=2 + 4 * roof)
    Dsm(cell=1).run(scene)
    Dtm().run(scene)
    np.testing.assert_allclose(made(Ndsm(), scene).at(x, y), 6 * roof, atol=1e-5)
    assert made(Ndsm(layer="dtm", terrain="dsm"), scene).values.min() == 0
    assert made(Ndsm(layer="dtm", terrain="dsm", negative=True), scene).values.min() == pytest.approx(-6)


@pytest.mark.parametrize("kind", [Dsm, Dtm])
def test_noise_does_not_stretch_the_grid_and_a_vast_grid_is_refused(kind):
    x, y = centres(50) + 500_000
    scene = ground(np.r_[x, 0], np.r_[y, 0], np.zeros(2501), Classification=[2] * 2500 + [7])
    assert made(kind(cell=1), scene).grid.shape == (50, 50)
    with pytest.raises(UrbanlasError, match='Raise "cell"'):
        kind(cell=0.001).run(scene)


@pytest.mark.parametrize(
    "stage", [Dsm(), Dsm(returns="last", denoise="idw", spike=10), Dtm(), Dtm(interpolation="cubic")]
)
def test_four_tiles_give_the_pixels_of_the_whole_with_no_gap_or_overlap(stage, tmp_path):
    whole = make_town(size=240, density=1.5).scene
    x, y, _ = whole.xyz()
    survey = Bounds.of(x, y)
    east, north = survey.west + 103.3, survey.south + 131.1
    parts = []
    for west_east in ((survey.west, east), (east, survey.east)):
        for south_north in ((survey.south, north), (north, survey.north)):
            bounds = Bounds(west_east[0], south_north[0], west_east[1], south_north[1])
            wide = bounds.grown(stage.buffer())
            tile = whole.select((x >= wide.west) & (x <= wide.east) & (y >= wide.south) & (y <= wide.north))
            tile.tile = Tile("tile", bounds, survey)
            parts.append(tmp_path / f"{len(parts)}.tif")
            stage.run(tile)
            Geotiff(filename=str(parts[-1])).run(tile)
    Geotiff(filename=str(tmp_path / "all.tif")).gather(parts)
    expected, cells = made(stage, whole), 0
    for part in parts:
        with rasterio.open(part) as raster:
            cells += raster.width * raster.height
    assert cells == expected.values.size
    with rasterio.open(tmp_path / "all.vrt") as mosaic:
        assert tuple(mosaic.bounds) == expected.grid.bounds
        np.testing.assert_allclose(mosaic.read(1), expected.values, atol=1e-4)


@pytest.mark.parametrize("name", ["filters.ground", "filters.dsla", "filters.geodesic", "filters.localslope"])
def test_a_surface_raster_alone_gives_the_terrain(name, workspace):
    surface = {"type": "readers.image", "filename": "surface.tif", "bands": "dsm"}
    writer = {"type": "writers.geotiff", "filename": "dtm.tif"}
    Pipeline([surface, {"type": name}, {"type": "raster.dtm"}, writer]).execute()
    with rasterio.open("dtm.tif") as terrain, rasterio.open("surface.tif") as source:
        assert (terrain.transform, terrain.shape, terrain.crs) == (source.transform, source.shape, source.crs)
        truth = example_town().ground(*map(np.ravel, terrain.xy(*np.indices(terrain.shape).reshape(2, -1))))
        assert np.quantile(source.read(1).ravel() - truth, 0.95) > 5
        assert np.quantile(np.abs(terrain.read(1).ravel() - truth), 0.95) < 0.25
