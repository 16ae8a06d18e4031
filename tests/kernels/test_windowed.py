"""A corridor's rasters are made in windows along it, and are what the whole grid would give."""

import numpy as np
import pytest
import rasterio

from urbanlas.core.scene import Scene
from urbanlas.io.writers_geotiff import Geotiff
from urbanlas.kernels.patches import by_patch
from urbanlas.pipeline.registry import stage_class

LAYERS = ("dsm", "dtm", "ndsm", "landcover")


def corridor(length, count):
    random = np.random.default_rng(0)
    along, across = random.uniform(0, length, count), random.uniform(0, 15, count)
    classes = np.where(np.sin(along / 9) > 0.7, 6, 2)
    points = {"X": 0.8 * along - 0.6 * across, "Y": 0.6 * along + 0.8 * across, "Classification": classes}
    colours = {band: random.integers(1, 255, count) for band in ("Red", "Green", "Blue")}
    return Scene(points | colours | {"Z": np.sin(along / 40) + 6 * (classes == 6)})


def with_rasters(scene):
    for name in LAYERS:
        stage_class(f"raster.{name}")().run(scene)
    return scene


def test_windows_hold_a_small_part_of_the_grid_and_the_same_values(tmp_path, monkeypatch):
    sparse = with_rasters(corridor(1200, 20_000))
    monkeypatch.setattr("urbanlas.kernels.windowed._LEAST_CELLS", 10**12)
    dense = with_rasters(corridor(1200, 20_000))
    for name in LAYERS:
        layer = sparse.layers[name]
        Geotiff(filename=str(tmp_path / "sparse.tif"), layer=(name,)).run(sparse)
        Geotiff(filename=str(tmp_path / "dense.tif"), layer=(name,)).run(dense)
        assert sum(part.values.size for part in layer.parts) < 0.25 * np.prod(layer.grid.shape)
        with (
            rasterio.open(tmp_path / "sparse.tif") as found,
            rasterio.open(tmp_path / "dense.tif") as expected,
        ):
            assert found.transform == expected.transform and np.array_equal(found.read(), expected.read())
        assert np.array_equal(layer.values, dense.layers[name].values, equal_nan=True)


@pytest.mark.parametrize("count", [50_000, 800_000])
def test_the_patches_of_a_corridor_cover_a_small_part_of_its_box(count):
    x, y, _ = corridor(2500, count).xyz()
    areas = []

    def work(x, y):
        areas.append(np.ptp(x) * np.ptp(y))
        return x + y

    assert np.array_equal(by_patch(work, 30, x, y), x + y)
    assert sum(areas) < 0.25 * np.ptp(x) * np.ptp(y)
