import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from urbanlas.core.grid import Grid
from urbanlas.core.layer import Layer
from urbanlas.core.scene import Scene
from urbanlas.fusion.raster_segment import Segment
from urbanlas.fusion.raster_split import Split
from urbanlas.fusion.segmentation import segment


def segmented(values, scale, shape=0.3, compactness=0.5, first_column=0):
    grid = Grid(1, 0, first_column, *values.shape)
    return segment([values], np.isfinite(values), grid, scale, shape, compactness)


def heterogeneity(values, region, shape, compactness):
    """Baatz and Schäpe's measure, straight from its definition."""
    cells, padded = region.sum(), np.pad(region, 1)
    outline = np.diff(padded, axis=0).sum() + np.diff(padded, axis=1).sum()
    box = 2 * (region.any(axis=0).sum() + region.any(axis=1).sum())
    form = compactness * cells * outline / cells**0.5 + (1 - compactness) * cells * outline / box
    return (1 - shape) * cells * values[region].std() + shape * form


@given(st.integers(0, 10**6), st.floats(1, 12), st.floats(0, 0.9), st.floats(0, 1))
def test_segments_are_connected_and_no_two_neighbours_could_still_merge(seed, scale, shape, compactness):
    random = np.random.default_rng(seed)
    values = np.where(random.random((7, 8)) < 0.1, np.nan, random.integers(0, 60, (7, 8)))
    labels = segmented(values, scale, shape, compactness)
    assert np.array_equal(labels == 0, np.isnan(values))
    for number in np.unique(labels[labels > 0]):
        one = labels == number
        assert ndimage.label(one)[1] == 1
        for neighbour in np.unique(labels[ndimage.binary_dilation(one) & (labels > number)]):
            other = labels == neighbour
            whole, *parts = (
                heterogeneity(values, part, shape, compactness) for part in (one | other, one, other)
            )
            assert whole - sum(parts) >= scale**2 - 0.01


@pytest.mark.parametrize(("scale", "count"), [(9.9, 2), (10.1, 1)])
def test_two_cells_merge_just_when_the_cost_is_under_scale_squared(scale, count):
    assert len(np.unique(segmented(np.array([[0.0, 100.0]]), scale, shape=0))) == count


def test_noisy_fields_come_out_as_they_were_laid():
    fields = np.kron([[0, 1], [2, 3]], np.ones((15, 20), int))
    labels = segmented(80.0 * fields + np.random.default_rng(0).normal(0, 2, fields.shape), 30)
    assert len(np.unique(labels)) == len(np.unique(labels.astype(int) * 4 + fields)) == 4


def test_a_part_of_the_scene_gives_the_same_numbers_away_from_its_cut():
    values = np.random.default_rng(0).integers(0, 3, (30, 160)) * 20.0
    whole, part = segmented(values, 6), segmented(values[:, 50:], 6, first_column=50)
    assert len(np.unique(whole)) > 50
    assert np.array_equal(whole[:, 80:], part[:, 30:])


def test_weights_must_match_the_features():
    with pytest.raises(ValueError, match="2 values for 1 features"):
        Segment(features=("ndsm",), weights=(1, 2))


def test_touching_buildings_of_two_heights_are_split():
    ndsm, scene, grid = np.zeros((50, 100)), Scene(), Grid(0.25, 0, 0, 50, 100)
    ndsm[5:45, 10:50], ndsm[5:45, 50:90] = 6, 9
    scene.layers = {"ndsm": Layer(ndsm, grid, "height"), "landcover": Layer(6 * (ndsm > 0), grid, "class")}
    assert Split().run(scene) == {"parts": 2}
    assert [len(np.unique(scene.layers["buildings"].values[ndsm == height])) for height in (0, 6, 9)] == [
        1
    ] * 3
