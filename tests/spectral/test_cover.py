import numpy as np
import pytest

from imagery_files import level_points
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.layer import Layer
from urbanlas.simulation.town import SOUTH, WEST
from urbanlas.spectral.filters_refine import Refine
from urbanlas.spectral.raster_index import SpectralIndex
from urbanlas.spectral.raster_landcover import LandCoverRaster
from urbanlas.spectral.raster_vegetation import Vegetation

GRID = Grid.covering(Bounds(WEST, SOUTH, WEST + 40, SOUTH + 40), 0.5)
X, Y = np.meshgrid(GRID.centres()[0] - WEST, GRID.centres()[1] - SOUTH)
PAVING = {"red": 0.5, "green": 0.48, "blue": 0.5, "nir": 0.45}
LEAVES = {"red": 0.25, "green": 0.4, "blue": 0.2, "nir": 0.7}
SHADED_LEAVES = {"red": 0.1, "green": 0.12, "blue": 0.12, "nir": 0.12}
BANDS = {"infrared": ("nir", "red", "green"), "rgb": ("red", "green", "blue")}


def box(west, south, east, north):
    return (west < X) & (east > X) & (south < Y) & (north > Y)


def scene_of(objects=(), green=None, bands=tuple(PAVING), colour=LEAVES):
    """Return level ground with objects (cells, class, height, whether pulses pass), a point in each cell."""
    scene = level_points(40, Classification=2, ReturnNumber=1, NumberOfReturns=1)
    for cells, code, height, porous in objects:
        for name, value in (("Classification", code), ("Z", height), ("NumberOfReturns", 1 + porous)):
            scene[name] = np.where(cells[::-1].ravel(), value, scene[name])
    scene["HeightAboveGround"] = scene["Z"]
    if green is not None:
        scene.layers = {band: Layer(np.where(green, colour[band], PAVING[band]), GRID) for band in bands}
    return scene


def classes_of(scene):
    return scene["Classification"].reshape(GRID.shape)[::-1]


@pytest.mark.parametrize(
    ("method", "layer", "expected"),
    [
        ("sr", "sr", 1.2),
        ("ndvi", "ndvi", 0.02 / 0.22),
        ("shadow", "shadow_index", 0.22 * 0.12),
        ("enriched_sr", "enriched_sr", 1.8),
        ("enriched_ndvi", "enriched_ndvi", 0.8 / 2.8),
        ("excess_green", "excess_green", 0.02 / 0.34),
    ],
)
def test_each_index_has_its_formulas_value(method, layer, expected):
    scene = scene_of(green=X > 0, colour=SHADED_LEAVES)
    scene.layers["red"].values[0, 0] = np.nan
    SpectralIndex(method=method).run(scene)
    assert scene.layers[layer].values[1, 1] == pytest.approx(expected, rel=1e-5)
    assert np.isnan(scene.layers[layer].values[0, 0])


def test_shaded_trees_and_lawns_are_found_by_the_enriched_index_only():
    tree, lawn, roof, post = box(2, 2, 10, 10), box(20, 2, 30, 10), box(2, 20, 12, 30), box(24, 5, 24.5, 5.5)
    scene = scene_of(green=tree | lawn, colour=SHADED_LEAVES)
    scene.layers["ndsm"] = Layer(8.0 * (tree | roof | post), GRID, "height")
    for method in ("sr", "enriched_sr"):
        SpectralIndex(method=method).run(scene)
    assert Vegetation(layer="sr").run(scene)["areas"]["vegetation"] == 0
    for options in ({}, {"stretch": True, "threshold": 70}):
        Vegetation(**options).run(scene)
        for name, expected in {"trees": tree, "low_vegetation": lawn, "high": tree | roof}.items():
            assert np.array_equal(scene.layers[name].values, expected), name


@pytest.mark.parametrize("bands", BANDS.values(), ids=BANDS)
def test_land_cover_tells_grass_from_paving_and_geometry_decides_where_the_image_ends(bands):
    objects = [
        (box(2, 2, 10, 10), 6, 8, False),
        (box(14, 2, 22, 10), 5, 9, True),
        (box(26, 2, 30, 5), 1, 1.5, False),
    ]
    tufts = box(24, 26, 36, 38) & ((X + Y) % 1.5 < 0.1)
    scene = scene_of([*objects, (tufts, 3, 0.3, False)], box(2, 12, 12, 20), bands)
    for layer in scene.layers.values():
        layer.values[Y > 22] = np.nan
    LandCoverRaster().run(scene)
    x, y = np.array([(6, 6), (18, 6), (28, 3), (6, 16), (20, 16), (6, 30), (30.1, 32.4)]).T
    assert scene.layers["landcover"].at(x + WEST, y + SOUTH).tolist() == [6, 5, 1, 3, 2, 2, 3]


def test_land_cover_uses_the_points_own_colour():
    scene = scene_of()
    for band in BANDS["rgb"]:
        scene[band.title()] = np.where(scene["X"] < WEST + 10, LEAVES[band], PAVING[band]) * 65535
    areas = LandCoverRaster().run(scene)["areas"]
    assert (areas["grass and low vegetation"], areas["bare or paved"]) == (400, 1200)


@pytest.mark.parametrize("bands", BANDS.values(), ids=BANDS)
@pytest.mark.parametrize("shift", [0, 2])
def test_refining_mends_what_is_plain_and_leaves_the_rest(bands, shift):
    hedge, planted_roof, bare_tree = box(3, 3, 15, 4.5), box(3, 12, 13, 22), box(14, 26, 20, 32)
    roof, skylight = box(20, 20, 36, 36), box(26, 26, 29, 29)
    objects = [
        (hedge, 6, 2, False),
        (planted_roof, 6, 7, False),
        (roof, 6, 8, False),
        (skylight, 5, 8, False),
    ]
    green = np.roll(box(0, 0, 18, 25), shift, axis=1)
    scene = scene_of([*objects, (bare_tree, 5, 9, True)], green, bands)
    expected = np.select([hedge, skylight], [5, 6], classes_of(scene).astype(int))
    kept = scene.copy()
    Refine().run(scene)
    assert np.array_equal(classes_of(scene), expected)
    before = classes_of(kept)
    assert Refine(keep=(6,)).run(kept)["changed"] == 0
    assert np.array_equal(classes_of(kept), before)


def test_refining_changes_nothing_where_there_is_no_image():
    scene = scene_of([(box(3, 3, 15, 4.5), 6, 2, False)], X > 0)
    for layer in scene.layers.values():
        layer.values[Y < 20] = np.nan
    assert Refine().run(scene)["changed"] == 0
    scene.layers = {}
    assert Refine().run(scene)["changed"] == 0
    assert "no image" in scene.warnings[0]
