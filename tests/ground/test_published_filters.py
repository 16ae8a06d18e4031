import json
from pathlib import Path

import laspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import ndimage
from skimage.morphology import reconstruction

from urbanlas.core.errors import UrbanlasError
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.layer import Layer
from urbanlas.core.scene import Scene
from urbanlas.ground.domes import DomeTree, border
from urbanlas.ground.filters_dsla import Dsla
from urbanlas.ground.filters_geodesic import Geodesic, relief_offsets
from urbanlas.ground.filters_localslope import LocalSlope
from urbanlas.ground.published import LowestPoints
from urbanlas.ground.scan_labelling import object_votes, off_the_line
from urbanlas.noise.filters_noise import Noise
from urbanlas.simulation.town import make_town

FILTERS = [Dsla, Geodesic, LocalSlope]
RASTERS = arrays(
    float, array_shapes(min_dims=2, max_dims=2, max_side=10), elements=st.integers(-4, 4), fill=st.nothing()
)


def lattice(columns, rows):
    return np.indices((columns, rows)).reshape(2, -1) + 0.5


def is_ground(stage, x, y, z):
    scene = Scene({"X": x, "Y": y, "Z": z})
    stage.run(scene)
    return scene["Classification"] == 2


def surface_of(heights):
    grid = Grid(1.0, 0, 0, *heights.shape)
    return LowestPoints(grid, *np.meshgrid(*grid.centres()), heights, np.zeros(heights.shape))


def as_printed(kind, name, **changes):
    stages = json.loads((Path(__file__).parents[2] / "pipelines" / f"{name}-paper.json").read_text())[
        "pipeline"
    ]
    (options,) = (stage for stage in stages if stage.pop("type") == kind.name)
    return kind(**options | changes)


@given(RASTERS, st.integers(0, 99))
def test_reconstruction_matches_scikit_image(mask, seed):
    marker = mask - np.random.default_rng(seed).integers(0, 9, mask.shape)
    tree = DomeTree(mask)
    assert (tree.raster(tree.cut_by(marker)[1]) == reconstruction(marker, mask)).all()


@given(RASTERS, st.sampled_from([0.5, 1, 2.5, 6]))
def test_the_trees_candidates_are_those_of_the_papers_steps_one_by_one(mask, offset):
    edge, steep = border(mask.shape), np.random.default_rng(0).random(mask.shape) < 0.5
    marker = mask - offset * ~edge
    rise = mask - reconstruction(marker, mask)
    labels, count = ndimage.label(rise > 0, np.ones((3, 3)))
    expected = []
    for part in (labels == label for label in range(1, count + 1)):
        rim = part & ~ndimage.binary_erosion(part, np.ones((3, 3)))
        expected.append((part.sum(), rise[part].mean(), steep[rim].mean()))
    tree = DomeTree(mask)
    (chosen, base), domes = tree.cut_by(marker), tree.measure(steep)
    found = np.column_stack([domes.area, domes.mean_height - base, domes.steep_share])[chosen]
    assert sorted(found.round(6).tolist()) == sorted(np.round(expected, 6).tolist())
    assert (tree.covered_by(chosen) == (rise > 0)).all()


def test_the_papers_offsets_trim_a_percentage_of_the_heights():
    # Of 50,000 cells, 0.001 % are trimmed at each end: not the ten highest, but half the step to the last.
    heights = np.r_[np.zeros(49_990), np.full(9, 11.0), 13]  # Half the trimmed range is 6.
    assert relief_offsets(heights, 1) == pytest.approx([2, 3, 4, 5, 6, 7, 8, 9], abs=1e-3)
    with pytest.raises(UrbanlasError, match='Raise "offset_step"'):
        relief_offsets(heights, 1e-9)


@given(RASTERS)
def test_votes_are_those_of_the_papers_four_walks(heights):
    def walked(lines):
        objects = np.zeros(lines.shape, int)
        for i in range(1, lines.shape[1]):
            step = lines[:, i] - lines[:, i - 1]
            objects[:, i] = np.where(np.abs(step) > 1.5, step > 0, objects[:, i - 1])
        return objects

    rows, columns = (walked(lines) + walked(lines[:, ::-1])[:, ::-1] for lines in (heights, heights.T))
    assert (object_votes(surface_of(heights), 1.5, 2, 0) == rows).all()
    assert (object_votes(surface_of(heights), 1.5, 4, 0) == rows + columns.T).all()


def test_the_regression_finds_a_bump_too_gentle_for_the_walks_and_spares_a_slope():
    heights = np.tile(0.02 * np.arange(21.0), (21, 1))
    heights[10, 10] += 0.5
    assert np.argwhere(off_the_line(heights, np.ones((21, 21), bool), 7, 3.0)).tolist() == [[10, 10]]


def test_dsla_finds_a_wall_along_the_rows_that_sla_misses():
    x, y = lattice(40, 40)
    wall = np.abs(y - 20) < 3
    assert (is_ground(Dsla(), x, y, 4.0 * wall) == ~wall).all()
    assert is_ground(Dsla(directions=2, regression=0), x, y, 4.0 * wall).all()


def test_a_terrace_is_lost_as_printed_and_kept_by_default():
    x, y = lattice(60, 60)
    z = 3.0 * (x > 30)
    assert (is_ground(as_printed(Dsla, "dsla", cell=1, regression=0), x, y, z) == (x < 30)).all()
    assert is_ground(Dsla(), x, y, z).mean() > 0.98


def test_the_opening_removes_a_narrow_strip_of_ground():
    x, y = lattice(40, 40)
    blocks = (np.abs(np.abs(x - 20) - 6) < 5) & (np.abs(y - 20) < 10)
    alley = (np.abs(x - 20) < 1) & (np.abs(y - 20) < 10)
    assert is_ground(Dsla(passes=0), x, y, 5.0 * blocks)[alley].all()
    assert not is_ground(Dsla(passes=0, opening=3), x, y, 5.0 * blocks)[alley].any()


def test_dilation_as_printed_finds_a_low_roof_between_high_ones_that_the_walks_miss():
    x, y = lattice(60, 60)
    ring = np.maximum(np.abs(x - 30), np.abs(y - 30))
    z = np.select([ring < 5, ring < 10], [6.0, 10.0], 0.0)
    assert (is_ground(as_printed(Geodesic, "geodesic"), x, y, z) == (z == 0)).all()
    assert is_ground(as_printed(Geodesic, "geodesic", max_share=0), x, y, z)[ring < 5].all()


@pytest.mark.parametrize("kind", FILTERS)
@pytest.mark.parametrize("west", [30, -50], ids=["whole", "cut by the edge"])
def test_a_warehouse_roof_is_not_ground(kind, west):
    x, y = lattice(180, 140)
    roof = (x > west) & (x < west + 120) & (np.abs(y - 70) < 40)
    assert (is_ground(kind(), x, y, np.where(roof, 10, 0.01 * x)) == ~roof).all()


@pytest.mark.parametrize("kind", FILTERS)
def test_a_turned_warehouse_with_a_parapet_and_plant_is_not_ground(kind):
    x, y = lattice(190, 180)
    place = (x - 95 + 1j * (y - 90)) * np.exp(0.6j)
    inside = np.minimum(60 - np.abs(place.real), 40 - np.abs(place.imag))
    plant = (place.real % 20 < 3) & (place.imag % 15 < 3)
    z = (inside > 0) * (8.0 + (inside < 1.5) + 2 * plant)
    assert (is_ground(kind(), x, y, z) == (z == 0)).all()


@pytest.mark.parametrize("kind", FILTERS)
def test_a_hill_and_the_ground_around_a_pit_are_ground(kind):
    x, y = lattice(70, 70)
    hill = 5 * np.exp(-((x - 30) ** 2 + (y - 30) ** 2) / 400)
    pit = (np.abs(x - 60) < 3) & (np.abs(y - 60) < 3)
    assert is_ground(kind(), x, y, hill - 3 * pit)[~pit].mean() > 0.98


@pytest.mark.parametrize("kind", FILTERS)
def test_a_town_is_labelled_truly_and_alike_in_a_tile(kind):
    town = make_town(size=360, density=1, noise=False)
    whole = town.raw()
    kind().run(whole)
    assert np.mean((whole["Classification"] == 2) == (town.scene["Classification"] == 2)) > 0.99
    east = whole["X"] - whole["X"].min()
    near = east < 100 + kind().buffer()
    tile = town.raw().select(near)
    kind().run(tile)
    assert np.mean(tile["Classification"][east[near] < 100] == whole["Classification"][east < 100]) >= 0.9995


def test_seeds_spread_from_a_given_start_and_not_down_a_cliff():
    x, y = lattice(60, 30)
    z = 5.0 * (x > 30)
    assert (is_ground(LocalSlope(start_points=[(50, 15)], passes=0), x, y, z) == (x > 30)).all()
    scene = Scene({"X": x, "Y": y, "Z": z})
    LocalSlope(start_points=[(500, 15)]).run(scene)
    assert "no point lies near the start 500, 15" in scene.warnings[0]


def test_seeds_climb_a_bank_on_bare_ground_and_not_on_grass():
    x, y = lattice(60, 30)
    z, found = 0.28 * np.clip(x - 21, 0, 4.5), []
    for ndvi in (0.0, 0.5):
        scene = Scene({"X": x, "Y": y, "Z": z})
        scene.layers["ndvi"] = Layer(np.full((30, 60), ndvi), Grid.covering(Bounds.of(x, y), 1))
        LocalSlope(start_points=[(5, 15)], layer="ndvi", passes=0).run(scene)
        found.append((scene["Classification"] == 2)[x > 45].mean())
    assert found == [1, 0]


@pytest.mark.parametrize(("kind", "limit"), [(Dsla, 8), (Geodesic, 5), (LocalSlope, 6)])
def test_mean_total_error_on_the_isprs_samples(kind, limit, data):
    errors = []
    for sample in (11, 12, 21, 31, 41, 51, 61, 71):
        points = laspy.read(data / "ground" / f"samp{sample}.laz")
        scene = Scene({axis: np.array(points[axis.lower()]) for axis in "XYZ"})
        Noise().run(scene)
        kind().run(scene)
        errors.append(100 * np.mean((scene["Classification"] == 2) != (np.array(points.classification) == 2)))
    assert np.mean(errors) <= limit
