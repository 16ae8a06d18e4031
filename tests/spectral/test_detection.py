import colorsys
import json

import numpy as np
import pytest
import rasterio
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from skimage.measure import moments_central, moments_hu, moments_normalized

from imagery_files import write_raster
from urbanlas.cli.main import cli
from urbanlas.core.errors import UrbanlasError, UsageError
from urbanlas.core.models import load_model, save_model
from urbanlas.io.readers_image import ImageReader
from urbanlas.simulation.sunlit import render
from urbanlas.simulation.town import make_town
from urbanlas.spectral import detection, local_colour
from urbanlas.spectral.detector import FORMAT, Design, Detector
from urbanlas.spectral.moments import hsv, window_features
from urbanlas.spectral.one_class import FEATURES, OneClass
from urbanlas.spectral.raster_pca import Pca
from urbanlas.spectral.sun import Sun, cast_shadows

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


def quality(found, true):
    return (found & true).sum() / (found | true).sum()


def urbanlas(*words):
    result = CliRunner().invoke(cli, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == 0, result.output


def read(path):
    with rasterio.open(path) as raster:
        return raster.read(1)


@given(st.integers(1, 5), st.integers(0, 1000))
def test_hu_invariants_are_those_of_scikit_image(radius, seed):
    side = 2 * radius + 1
    channel = np.random.default_rng(seed).random((side + 1, side + 2), np.float32) ** 4
    features = np.empty((9, 2, 3), np.float32)
    window_features(channel, radius, features)
    window = channel[1:, 2:].astype(float)
    expected = moments_hu(moments_normalized(moments_central(window)))
    np.testing.assert_allclose(
        features[:, 1, 2], [window[radius, radius], window.mean(), *expected], 2e-3, 1e-9
    )


def test_a_black_window_has_features_of_zero():
    features = np.ones((9, 1, 1), np.float32)
    window_features(np.zeros((3, 3)), 1, features)
    assert not features.any()


def test_hsv_is_that_of_the_standard_library():
    rgb = np.random.default_rng(0).integers(0, 5, (3, 200, 1)) / 4
    expected = [colorsys.rgb_to_hsv(*pixel) for pixel in rgb[..., 0].T]
    np.testing.assert_allclose(hsv(rgb)[..., 0].T, expected, atol=1e-6)


def test_the_error_is_the_papers_formula():
    random = np.random.default_rng(0)
    samples = random.normal(3, np.arange(1, FEATURES + 1) / 10, (500, FEATURES))
    model = OneClass.fit(samples, 5, 2.5, balanced=False, bright=True)
    mean, pixel = samples.mean(axis=0), random.normal(3, 4, FEATURES)
    variances, axes = (part[..., -5:] for part in np.linalg.eigh(np.cov(samples.T, bias=True)))
    reach = 2.5 * np.sqrt(variances)
    limited = reach * 2 / np.pi * np.arctan(np.pi / (2 * reach) * ((pixel - mean) @ axes))
    expected = np.linalg.norm(pixel - mean - axes @ limited) / np.linalg.norm(mean)
    assert model.errors(pixel[:, None])[0] == pytest.approx(expected, rel=1e-4)


def test_the_fewest_axes_that_rebuild_the_examples_are_chosen():
    random = np.random.default_rng(0)
    samples = 5 + random.normal(size=(500, 3)) @ random.normal(size=(3, FEATURES))
    assert len(OneClass.fit(samples, 0, 2.5, balanced=False, bright=True).axes) == 3


@pytest.mark.parametrize("radius", [1, 3])
def test_boosted_features_look_no_further_than_they_say(radius):
    rim = local_colour.reach(radius)
    rgb = np.random.default_rng(0).random((3, 2 * rim + 30, 2 * rim + 30), np.float32)
    whole = local_colour.features_of(rgb, radius)
    assert len(whole) == local_colour.FEATURES
    assert np.array_equal(local_colour.features_of(rgb[:, 9:-9, 9:-9], radius), whole[:, 9:-9, 9:-9])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two plain images, a.png and b.png, with masks, and a model of each method trained on the first."""
    folder = tmp_path_factory.mktemp("images")
    for name, seed in (("a", 3), ("b", 4)):
        sunlit = render(seed, 160, 55, size=100, cell=0.5)
        write_raster(folder / f"{name}.png", (sunlit.rgb * 255).astype(np.uint8), cell=None)
        for target in ("vegetation", "shadow"):
            write_raster(folder / f"{name}.{target}.png", getattr(sunlit, target).astype(np.uint8), cell=None)
    for target, method in (("vegetation", "pca"), ("shadow", "boosted")):
        pair = folder / "a.png", folder / f"a.{target}.png"
        urbanlas("train", target, "--pair", *pair, "--method", method, "--radius", 1, "-o", folder / method)
    return folder


@pytest.mark.parametrize(("target", "method"), [("vegetation", "pca"), ("shadow", "boosted")])
def test_a_model_finds_its_class_in_another_image_whatever_the_windows(
    folder, tmp_path, monkeypatch, target, method
):
    urbanlas("detect", folder / "b.png", "--model", folder / method, "-o", tmp_path / "whole.tif")
    assert quality(read(tmp_path / "whole.tif") == 1, read(folder / f"b.{target}.png") == 1) > 0.8
    monkeypatch.setattr(detection, "WINDOW", 128)
    urbanlas("detect", folder / "b.png", "--model", folder / method, "-o", tmp_path / "parts.tif")
    assert np.array_equal(read(tmp_path / "parts.tif"), read(tmp_path / "whole.tif"))


def test_the_mask_keeps_the_images_place_and_its_gaps_and_stays_outside_another(folder, tmp_path):
    with rasterio.open(folder / "b.png") as plain:
        pixels = plain.read()
    pixels[:, :20] = 0
    image = write_raster(tmp_path / "placed.tif", pixels)
    outside = folder / "b.vegetation.png"
    urbanlas(
        "detect", image, "--model", folder / "boosted", "--exclude", outside, "-o", tmp_path / "mask.tif"
    )
    with rasterio.open(tmp_path / "mask.tif") as mask, rasterio.open(image) as placed:
        assert (mask.crs, mask.transform, mask.nodata) == (placed.crs, placed.transform, 255)
        found = mask.read(1)
    assert (found[:20] == 255).all()
    assert (found == 1).any()
    assert not (found == 1)[read(outside) == 1].any()


@pytest.mark.parametrize("down", [1, -1])
def test_polygons_of_the_class_alone_train_pca_but_not_boosted_trees(tmp_path, down):
    pixels = np.random.default_rng(0).normal(0, 4, (3, 60, 60)) + 120
    pixels[:, :30] += np.array([-50, -10, -60])[:, None, None]
    image = write_raster(tmp_path / "lawn.png", pixels.astype(np.uint8), cell=None)
    (tmp_path / "lawn.wkt").write_text(
        f"POLYGON((5 {2 * down}, 55 {2 * down}, 55 {20 * down}, 5 {20 * down}, 5 {2 * down}))"
    )
    words = "train", "vegetation", "--pair", image, tmp_path / "lawn.wkt", "-o", tmp_path / "model"
    urbanlas(*words)
    urbanlas("detect", image, "--model", tmp_path / "model", "-o", tmp_path / "mask.tif")
    assert read(tmp_path / "mask.tif")[:20].mean() > 0.7
    assert not read(tmp_path / "mask.tif")[36:].any()
    with pytest.raises(UrbanlasError, match="marked as not vegetation"):
        urbanlas(*words, "--method", "boosted")


@pytest.mark.parametrize(
    ("marks", "cause"),
    [
        (np.full((200, 200), 255), "1 for yes"),
        (np.full((200, 200), 7), "mark 7"),
        (np.ones((9, 9)), "one size"),
    ],
)
def test_a_faulty_mask_is_refused_and_no_model_is_written(folder, tmp_path, marks, cause):
    mask = write_raster(tmp_path / "mask.png", marks.astype(np.uint8), cell=None)
    with pytest.raises(UrbanlasError, match=cause):
        urbanlas("train", "shadow", "--pair", folder / "a.png", mask, "-o", tmp_path / "model")
    assert not (tmp_path / "model").exists()


def test_no_output_lands_on_an_input(folder, tmp_path):
    image = write_raster(tmp_path / "image.tif", np.full((3, 9, 9), 99, np.uint8))
    with pytest.raises(UsageError, match="one of the inputs"):
        urbanlas("detect", image, "--model", folder / "pca", "-o", image)
    with pytest.raises(UsageError, match="one of the inputs"):
        urbanlas("train", "shadow", "--pair", image, folder / "a.shadow.png", "-o", image)


VALUES = st.sampled_from([None, -1, 0, 33, 1e300, float("nan"), "pca", "boosted", [], {}, True])
ARRAYS = st.sampled_from(
    [np.zeros(0), np.float32([np.nan] * 20), np.zeros((5, 20), np.float32), np.zeros(5, np.float32)]
)


@given(st.sampled_from(["pca", "boosted"]), st.data())
def test_a_mangled_model_works_or_is_refused_but_never_crashes(folder, method, data):
    _, facts, arrays = load_model(folder / method, FORMAT, 1)
    part = data.draw(st.sampled_from([facts, facts["design"], arrays]))
    part[data.draw(st.sampled_from(sorted(part)))] = data.draw(ARRAYS if part is arrays else VALUES)
    save_model(folder / "mangled", FORMAT, 1, facts, arrays)
    try:
        mask = Detector.load(folder / "mangled").mask(np.full((3, 4, 4), 0.5, np.float32))
    except UrbanlasError as error:
        assert "mangled" in str(error)
    else:
        assert set(mask.ravel()) <= {0, 1}


def test_the_real_images_are_found_as_well_as_stated(data, tmp_path):
    images = data / "rgb" / "cz_pros36"
    pairs = [(str(images / "PROS362_0.jpg"), str(images / "PROS362_0.vegetation.png"))]
    detection.train(pairs, str(tmp_path / "model"), Design(target="vegetation"))
    detection.detect(str(images / "PROS362_3.jpg"), str(tmp_path / "model"), str(tmp_path / "mask.tif"))
    true = read(images / "PROS362_3.vegetation.png")
    assert quality(read(tmp_path / "mask.tif")[true != 255] == 1, true[true != 255] == 1) > 0.77


def test_the_surface_casts_the_shadows_of_the_solids():
    sunlit = render(1, 250, 40, size=50)
    assert quality(cast_shadows(sunlit.scene.layers["dsm"], Sun(250, 40)), sunlit.shadow) > 0.85


def test_shadow_is_found_with_no_samples_and_no_word_of_the_sun(tmp_path):
    sunlit = render(1, 130, 40, size=75)
    summary = Pca(target="shadow", save=str(tmp_path / "model")).run(sunlit.scene)
    json.dumps(summary)
    assert (summary["sun_azimuth"], summary["sun_elevation"]) == pytest.approx((130, 40), abs=4)
    assert quality(sunlit.scene.layers["shadow"].values == 1, sunlit.shadow) > 0.65
    Pca(target="shadow", model=str(tmp_path / "model"), output="again").run(sunlit.scene)
    assert np.array_equal(sunlit.scene.layers["again"].values, sunlit.scene.layers["shadow"].values)
    with pytest.raises(UrbanlasError, match="finds shadow, not vegetation"):
        Pca(model=str(tmp_path / "model")).run(sunlit.scene)


def test_an_overcast_image_gives_a_warning_and_no_invented_shadow():
    scene = render(1, 130, 40, size=50).scene
    for band in ("red", "green", "blue"):
        scene.layers[band].values[:] = np.random.default_rng(0).uniform(0.4, 0.5, scene.grid.shape)
    Pca(target="shadow").run(scene)
    assert (scene.layers["shadow"].values == 255).all()
    assert "no shadows" in scene.warnings[0]


def test_vegetation_is_learnt_from_the_classified_points(tmp_path):
    town = make_town(size=80, density=6)
    town.write_image(tmp_path / "image.tif")
    scene = town.scene
    ImageReader(filename=str(tmp_path / "image.tif")).run(scene)
    Pca().fitted([scene], tmp_path).run(scene)
    seen = scene.layers["vegetation"].at(*scene.xyz()[:2])
    assert seen[scene["Classification"] == 5].mean() > 0.85
    assert seen[scene["Classification"] == 6].mean() < 0.1
