import numpy as np
import pytest

from urbanlas.core.grid import Grid
from urbanlas.fusion.rules import ROAD, clean, correct, fuse, with_outlines
from urbanlas.fusion.samples import by_laplacian, thinned
from urbanlas.fusion.transfer import point_classes
from urbanlas.spectral.cover import BUILDING, GRASS, OTHER, TREE


def filled(value, dtype=np.float32):
    return np.full((12, 12), value, dtype)


@pytest.mark.parametrize(
    ("height", "laplacian", "green", "expected"),
    [
        (2, 0.25, 0.4, TREE),
        (2, 0.05, 0.0, BUILDING),
        (2, 0.15, 0.0, 0),
        (0.9, 0, 0.11, ROAD),
        (0.4, 0, 0.16, GRASS),
        (0.7, 0, 0.16, 0),
        (0.1, 0, 0.13, 0),
        (0.1, 0, np.nan, ROAD),
        (np.nan, 0, 0, 0),
    ],
)
def test_samples_follow_the_papers_table(height, laplacian, green, expected):
    assert (by_laplacian(filled(height), filled(laplacian), filled(green), 0.1, 0.2) == expected).all()


@pytest.mark.parametrize(("code", "side", "each"), [(TREE, 7, 2), (ROAD, 5, 1)])
def test_thinning_leaves_the_papers_number_in_each_window(code, side, each):
    kept = thinned(np.full((35, 35), code, np.uint8), Grid(0.25, -70, 35, 35, 35), seed=0) == code
    assert (kept.reshape(-1, side, 35 // side, side).sum(axis=(1, 3)) == each).all()


@pytest.mark.parametrize(
    ("code", "height", "green", "smooth", "expected"),
    [
        (BUILDING, 2, 0.2, np.nan, TREE),
        (BUILDING, 2, 0.2, 1, BUILDING),
        (BUILDING, 2, 0.1, np.nan, BUILDING),
        (BUILDING, 0.9, 0, np.nan, ROAD),
        (GRASS, 1.1, 0.3, np.nan, TREE),
        (GRASS, 0.9, 0.3, np.nan, GRASS),
        (ROAD, 1.1, 0, np.nan, BUILDING),
        (ROAD, 1.1, 0, 0, OTHER),
    ],
)
def test_a_segment_is_corrected_by_height_and_greenness(code, height, green, smooth, expected):
    found = correct(filled(code, "u1"), filled(7, "i4"), filled(height), filled(green), filled(smooth), 0.6)
    assert (found == expected).all()


def test_a_tree_within_a_roof_is_building_and_one_beside_it_is_not():
    segments = filled(1, "i4")
    segments[3:6, 3:6], segments[:, 9:] = 2, 3
    classes = np.where(segments == 1, BUILDING, TREE).astype("u1")
    found = correct(classes, segments, filled(5), filled(0), filled(np.nan), 0.6)
    assert (found[4, 4], found[4, 10]) == (BUILDING, TREE)


@pytest.mark.parametrize(("height", "survives"), [(3, True), (4, False)])
def test_a_small_shed_survives_and_a_tall_speck_does_not(height, survives):
    classes = np.pad(np.full((4, 4), BUILDING, "u1"), 10, constant_values=ROAD)
    cleaned = clean(classes, np.float32(height) * (classes == BUILDING), 3.5, 3, 7)
    assert (cleaned == BUILDING).sum() == 16 * survives


@pytest.mark.parametrize(
    ("pixel", "segment", "height", "expected"),
    [
        (BUILDING, BUILDING, 1.2, BUILDING),
        (BUILDING, TREE, 5, BUILDING),
        (BUILDING, ROAD, 1.2, OTHER),
        (ROAD, BUILDING, 0.2, ROAD),
        (TREE, TREE, 5, TREE),
        (TREE, GRASS, 2, TREE),
        (TREE, GRASS, 1, GRASS),
        (TREE, BUILDING, 5, OTHER),
    ],
)
def test_fusion_follows_the_papers_rules(pixel, segment, height, expected):
    cover = fuse(filled(pixel, "u1"), filled(segment, "u1"), filled(1, "i4"), filled(height), 3, 0)
    assert (cover == expected).all()


@pytest.mark.parametrize(("rules", "strip"), [("tuned", BUILDING), ("paper", TREE)])
def test_only_the_tuned_rules_take_a_strip_of_tree_along_a_roof_for_its_gutter(rules, strip):
    classes = np.pad(filled(BUILDING, "u1"), 10, constant_values=ROAD)
    classes[10:22, 22:24] = TREE
    cover = fuse(classes, classes, classes.astype("i4"), np.float32(6) * (classes != ROAD), 3, 4, rules)
    assert (cover[10:22, 22:24] == strip).all()


@pytest.mark.parametrize(("rules", "alley"), [("tuned", ROAD), ("paper", BUILDING)])
def test_only_the_papers_closing_builds_over_an_alley(rules, alley):
    classes = np.pad(np.full((12, 25), BUILDING, "u1"), 10, constant_values=ROAD)
    classes[:, 22] = ROAD
    assert clean(classes, np.float32(6) * (classes == BUILDING), 3.5, 3, 7, rules)[16, 22] == alley


def test_the_pixel_level_moves_a_buildings_edge_but_not_its_inside_or_a_planar_rim():
    cover, pixels, roof = filled(ROAD, "u1"), filled(OTHER, "u1"), filled(np.nan)
    cover[:, :6] = BUILDING
    pixels[0], roof[1] = BUILDING, 6
    drawn = with_outlines(cover, pixels, filled(6), roof, 5)
    assert drawn[0].tolist() == [BUILDING] * 8 + [ROAD] * 4
    assert drawn[1].tolist() == [BUILDING] * 6 + [ROAD] * 6
    assert drawn[2].tolist() == [BUILDING] * 4 + [OTHER] * 2 + [ROAD] * 6


def test_a_column_of_points_has_roof_below_and_crown_above():
    cover = filled(BUILDING, "u1")
    cover[:, 6:] = TREE
    cells, heights = np.array([80, 80, 77, 74]), np.array([6.0, 11, 11, 6])
    classes = point_classes(cover, filled(6), 0.25, cells, heights, heights < 7)
    assert classes.tolist() == [BUILDING, TREE, TREE, BUILDING]
