import numpy as np
import pytest
from skimage.feature import graycomatrix, graycoprops
from skimage.filters import gabor as reference_gabor

from urbanlas.core.grid import Grid
from urbanlas.core.layer import Layer
from urbanlas.core.models import load_model, save_model
from urbanlas.core.scene import Scene
from urbanlas.fusion import texture
from urbanlas.fusion.features import GROUPS, FeatureStack, expand
from urbanlas.fusion.raster_features import FeatureLayers
from urbanlas.fusion.relief import Relief
from urbanlas.fusion.svm import RbfSvm
from urbanlas.fusion.training import KIND, SvmModel

RANDOM = np.random.default_rng(0)
BAND = RANDOM.random((40, 36)).astype(np.float32)


def pictured(*bands):
    scene, grid = Scene(), Grid(0.25, 0, 0, *BAND.shape)
    scene.layers = {name: Layer(BAND * 3, grid, "height") for name in ("dsm", "ndsm")}
    scene.layers |= {name: Layer(np.roll(BAND, shift), grid) for shift, name in enumerate(bands)}
    return scene


def test_the_groups_have_the_papers_sizes():
    assert [len(expand([group])) for group in GROUPS] == [14, 24, 72, 12]


@pytest.mark.parametrize("bands", [("nir", "red", "green"), ("red", "green", "blue")])
def test_all_122_features_vary_and_are_finite(bands):
    scene = pictured(*bands)
    FeatureLayers().run(scene)
    found = [scene.layers[name].values for name in expand(GROUPS)]
    assert len(found) == 122
    assert all(np.isfinite(values).all() and values.std() > 0 for values in found)


def test_only_the_named_features_are_made():
    scene = pictured("nir", "red", "green")
    before = set(scene.layers)
    FeatureLayers(features=("spectral_ndvi", "gabor_band1_fine_0_*")).run(scene)
    parts = {f"gabor_band1_fine_0_{part}" for part in ("real", "imaginary", "magnitude")}
    assert set(scene.layers) - before == {"spectral_ndvi", *parts}
    nir, red = (scene.layers[band].values for band in ("nir", "red"))
    lit = (nir > 0.01) & (red > 0.01)
    np.testing.assert_allclose(
        scene.layers["spectral_ndvi"].values[lit], ((nir - red) / (nir + red))[lit], 0, 1e-5
    )


def test_a_misspelt_feature_is_named_with_the_nearest():
    with pytest.raises(ValueError, match="glcm_band1_entropy"):
        FeatureLayers(features=("glcm_band1_entrpy",))


def test_a_cell_without_colour_is_unknown_and_spoils_no_other():
    scene = pictured("red", "green", "blue")
    scene.layers["red"].values[5, 5] = np.nan
    FeatureLayers(features=("gabor_band1_coarse_45_real", "glcm_band1_mean")).run(scene)
    for name in ("gabor_band1_coarse_45_real", "glcm_band1_mean"):
        assert np.argwhere(np.isnan(scene.layers[name].values)).tolist() == [[5, 5]]


def test_cooccurrence_equals_scikit_images():
    band = BAND[:9, :9].copy()
    band[:3, :3] = 0.5
    measures, grey = texture.cooccurrence(band, 8), (band * 8).astype(np.uint8)
    for row, column in np.ndindex(7, 7):
        window = grey[row : row + 3, column : column + 3]
        matrix = graycomatrix(window, [1], np.arange(4) * np.pi / 4, 8, symmetric=True).sum(3, keepdims=True)
        expected = [
            graycoprops(matrix, name.replace("moment", "ASM")).item() for name in texture.COOCCURRENCE
        ]
        np.testing.assert_allclose(measures[:, row + 1, column + 1], expected, 1e-5, 1e-5)


@pytest.mark.parametrize("angle", [0, 45, 90, 135])
@pytest.mark.parametrize("frequency", [0.25, 0.125])
def test_gabor_equals_scikit_images(frequency, angle):
    expected = reference_gabor(BAND, frequency, np.radians(angle))
    np.testing.assert_allclose(texture.gabor(BAND, frequency, angle), expected, 0, 1e-5)


def test_relief_equals_a_direct_fit_to_the_window():
    heights, cell = (2000 + BAND[:3, :3]).astype(np.float32), 0.5
    z = heights.astype(float) - 2000
    points = np.column_stack([*(axis.ravel() * cell for axis in np.indices((3, 3))), z.ravel()])
    third, second, first = np.linalg.eigvalsh(np.cov(points.T, bias=True))
    rises = np.array([z[0, 1], z[2, 1], z[1, 0], z[1, 2]]) - z[1, 1]
    expected = {
        "slope": (np.abs(rises).mean() + np.abs(z[::2, ::2] - z[1, 1]).mean() / 2**0.5) / 2 / cell,
        "axialslope": np.abs(rises).mean() / cell,
        "laplacian": abs(rises.sum()),
        "variance": z.var(),
        "roughness": (z.sum() - z[1, 1]) / 8 - z[1, 1],
        "residual": np.linalg.lstsq(np.column_stack([points[:, :2], np.ones(9)]), z.ravel())[1][0],
    }
    relief = Relief(heights, cell)
    assert {name: getattr(relief, name)()[1, 1] for name in expected} == pytest.approx(expected, abs=1e-5)
    shapes = np.array([first - third, second - third, first - second, third]) / first
    assert [values[1, 1] for values in relief.shapes().values()] == pytest.approx(shapes, abs=1e-5)


@pytest.mark.parametrize(("version", "measure"), [(1, "axialslope"), (2, "slope")])
def test_a_model_gets_the_slope_that_it_was_fitted_on_also_when_saved_again(version, measure, tmp_path):
    table, path = RANDOM.random((20, 1)), tmp_path / "svm.model"
    machine = RbfSvm.fit(["lidar_dsm_slope"], table, np.where(table[:, 0] > 0.5, 6, 2).astype("u1"), 4, 1)
    SvmModel("pixel", 0.25, (), 4, (machine,)).save(path)
    save_model(path, KIND, version, *load_model(path, KIND, 2)[1:])
    SvmModel.load(path).save(path)
    scene = pictured()
    (values,) = FeatureStack(scene, scene.layers["dsm"].grid).each(SvmModel.load(path).features)
    np.testing.assert_allclose(values, getattr(Relief(BAND * 3, 0.25), measure)(), 1e-6)
