import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import box
from shapely.affinity import rotate

from urbanlas.buildings.writers_footprints import Footprints
from urbanlas.core.crs import Crs
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.grid import Bounds
from urbanlas.core.scene import Scene, Tile
from urbanlas.formats.vectors import read_features

HOUSE = rotate(box(10, 15, 30, 25), 27)


def scanned(*buildings, density=8, size=(40, 40), void=None):
    """Return points on level ground at 100 m, with flat roofs given as (polygon, height)."""
    random = np.random.default_rng(0)
    x, y = random.uniform(0, size, (int(density * size[0] * size[1]), 2)).T
    heights = np.zeros(len(x))
    for polygon, height in buildings:
        heights[shapely.contains_xy(polygon, x, y)] = (
            height(x, y)[shapely.contains_xy(polygon, x, y)] if callable(height) else height
        )
    points = {"X": x, "Y": y, "Z": 100 + heights, "HeightAboveGround": heights}
    scene = Scene(points | {"Classification": np.where(heights > 0, 6, 2)})
    return scene.select(~shapely.contains_xy(void, x, y)) if void else scene


@pytest.fixture(scope="module")
def outline(tmp_path_factory):
    path = tmp_path_factory.mktemp("footprints") / "buildings.gpkg"

    def run(scene, **options):
        Footprints(filename=str(path), **options).run(scene)
        return read_features(path)[0]

    return run


def overlap(one, other):
    return (one & other).area / (one | other).area


def corner_angles(polygon):
    sides = np.diff(np.array(polygon.exterior.coords), axis=0) @ (1, 1j)
    return np.abs(np.degrees(np.angle(sides / np.roll(sides, 1))))


@pytest.mark.parametrize("density", [2, 8, 40])
def test_a_house_askew_has_four_right_angles_and_its_figures(density, outline):
    found = outline(scanned((HOUSE, 7), density=density))
    (polygon,) = found.geometries
    assert corner_angles(polygon) == pytest.approx([90] * 4, abs=0.05)
    assert overlap(polygon, HOUSE) > 0.95
    figures = {"building_id": 1, "area": 200, "ground_level": 100, "roof_height": 7, "max_height": 7}
    assert {name: values[0] for name, values in found.fields.items()} == pytest.approx(figures, rel=0.03)


def test_a_slanting_wall_and_a_round_tower_are_not_squared(outline):
    wedge, tower = shapely.Polygon([(2, 2), (24, 2), (16, 14), (2, 14)]), shapely.Point(28, 28).buffer(9)
    found_tower, found_wedge = outline(scanned((wedge, 6), (tower, 20))).geometries
    assert sorted(corner_angles(found_wedge)) == pytest.approx([56.3, 90, 90, 123.7], abs=3)
    assert overlap(found_tower, tower) > 0.95 and corner_angles(found_tower).max() < 70


def test_a_courtyard_is_a_hole_and_a_roof_without_returns_is_not(outline):
    block, middle = box(5, 5, 35, 35), box(15, 15, 25, 25)
    (court,) = outline(scanned((block - middle, 9))).geometries
    assert [shapely.Polygon(ring).area for ring in court.interiors] == pytest.approx([100], rel=0.06)
    (dark,) = outline(scanned((block, 9), void=middle)).geometries
    assert not dark.interiors


def test_a_house_does_not_spread_over_the_canal_beside_it(outline):
    (polygon,) = outline(scanned((box(10, 10, 30, 20), 8), void=box(0, 20, 40, 35))).geometries
    assert polygon.bounds[3] == pytest.approx(20, abs=0.3)


def test_touching_buildings_are_split_at_the_step_with_no_gap(outline):
    parts = [rotate(part, 20, (20, 20)) for part in (box(8, 14, 20, 26), box(20, 14, 32, 26))]
    scene = scanned((parts[0], 6), (parts[1], 9))
    found = outline(scene)
    order = np.argsort(found.fields["roof_height"])
    assert found.fields["roof_height"][order].tolist() == [6, 9]
    assert min(map(overlap, found.geometries[order], parts)) > 0.95
    assert shapely.union_all(found.geometries).geom_type == "Polygon"
    assert len(outline(scene, min_step=0).geometries) == 1


def test_a_steep_roof_and_a_lift_house_split_nothing(outline):
    steep = (box(2, 2, 38, 16), lambda x, y: 16 - 1.5 * abs(y - 9))
    found = outline(scanned(steep, (box(5, 20, 35, 38), 10), (box(15, 25, 23, 33), 14)))
    assert found.fields["area"] == pytest.approx([540, 504], rel=0.03)


def test_feet_give_square_metres_and_coordinates_in_feet(outline):
    metres = scanned((HOUSE, 7))
    points = {name: metres[name] / (1 if name == "Classification" else 0.3048) for name in metres.names}
    found = outline(Scene(points, Crs("", 0.3048, 0.3048)))
    assert found.geometries[0].area * 0.3048**2 == pytest.approx(found.fields["area"][0], abs=0.01)
    assert [found.fields[name][0] for name in ("ground_level", "roof_height")] == [328.08, 7]


@pytest.mark.parametrize("count", [0, 1, 500])
def test_no_building_gives_an_empty_layer(count, outline):
    scene = scanned()
    assert len(outline(scene.select(np.arange(len(scene)) < count)).geometries) == 0


def test_a_building_point_far_away_costs_nothing(outline):
    scene = scanned((HOUSE, 7))
    stray = np.flatnonzero(scene["Classification"] == 6)[0]
    scene["X"][stray] = scene["Y"][stray] = -5e6
    assert len(outline(scene).geometries) == 1


def test_a_long_building_through_six_tiles_is_what_the_whole_scene_gives(outline, tmp_path):
    hall = box(10, 8, 290, 32) - box(90, 16, 130, 24)
    scene = scanned(
        (hall, 8), (box(290, 8, 305, 32), 14), (box(40, 35, 46, 39), 3), density=2, size=(310, 44)
    )
    whole, survey, parts = outline(scene), Bounds(0, 0, 310, 44), []
    for west, east in ((0, 101.3), (101.3, 200), (200, 310)):
        for south, north in ((0, 20.1), (20.1, 44)):
            bounds, stage = (
                Bounds(west, south, east, north),
                Footprints(filename=f"{tmp_path}/{len(parts)}.gpkg"),
            )
            tile = scene.select(
                shapely.intersects_xy(box(*bounds.grown(stage.buffer())), scene["X"], scene["Y"])
            )
            tile.tile = Tile("tile", bounds, survey)
            stage.run(tile)
            parts.append(stage.filename)
    Footprints(filename=str(tmp_path / "all.gpkg")).gather(parts)
    (joined,) = read_features(tmp_path / "all.gpkg")
    assert [len(polygon.interiors) for polygon in whole.geometries].count(1) == 1 and len(
        whole.geometries
    ) == 3
    assert shapely.equals_exact(joined.geometries, whole.geometries, 0.01, normalize=True).all()


def test_a_damaged_share_is_named(tmp_path):
    (tmp_path / "part.gpkg").write_bytes(b"junk")
    with pytest.raises(UrbanlasError, match=r"part\.gpkg: a tile's buildings cannot be read"):
        Footprints(filename=str(tmp_path / "all.gpkg")).gather([tmp_path / "part.gpkg"])


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([0.5, 3, 10]), st.booleans())
def test_any_heap_of_boxes_gives_valid_polygons_that_do_not_overlap(outline, seed, density, square):
    boxes = [
        (rotate(box(x, y, x + width, y + depth), angle), height)
        for x, y, width, depth, angle, height in np.random.default_rng(seed).uniform(
            (0, 0, 1, 1, 0, 2), (30, 30, 16, 16, 90, 20), (7, 6)
        )
    ]
    polygons = outline(scanned(*boxes, density=density, size=(45, 45)), square=square).geometries
    assert shapely.is_valid(polygons).all() and (shapely.get_type_id(polygons) == 3).all()
    union = shapely.union_all(polygons)
    assert shapely.area(polygons).sum() == pytest.approx(union.area, abs=0.01)
    assert overlap(union, shapely.union_all([shape for shape, _ in boxes]) & box(0, 0, 45, 45)) > 0.6
