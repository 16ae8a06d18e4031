"""Tiles as they are delivered: with buffers, as strips, in subfolders, and a few at a time."""

import laspy
import numpy as np
import pytest
import rasterio

from surveys import files_under, save_pipeline
from village import CENTRE, assert_true_to_size, products_of, save, village_points


def centred(scene):
    return scene["X"] - CENTRE[0], scene["Y"] - CENTRE[1]


def classes_in(path):
    return np.array(laspy.read(path).classification)


def pixels(path):
    with rasterio.open(path) as raster:
        return raster.read()


def buffered(x, y):
    return [(a * x > -12) & (b * y > -12) for a in (-1, 1) for b in (-1, 1)]


def crossing_strips(x, y):
    turn = np.arange(len(x)) % 2 == 0
    return [turn & (x < 10), turn & (x >= 10), ~turn & (y < -5), ~turn & (y >= -5)]


@pytest.mark.parametrize(
    "cutting", [buffered, crossing_strips, lambda x, y: [x < 99, x < 99, np.hypot(x, y) < 20]]
)
def test_overlapping_tiles_give_the_classes_trees_and_footprints_of_the_whole(cutting, cli):
    scene = village_points()
    offsets = {"offset_x": CENTRE[0], "offset_y": CENTRE[1]}
    _, houses, trees = products_of(cli, save(scene, "a.las", **offsets), "-o", "b.las", folder="whole")
    masks = cutting(*centred(scene))
    for number, mask in enumerate(masks):
        save(scene.select(mask), f"tiles/{number}.las", **offsets | {"offset_x": CENTRE[0] + 100.5 * number})
    messages, tiled_houses, tiled_trees = products_of(cli, "tiles", "-o", "out")

    for number, mask in enumerate(masks):
        assert np.mean(classes_in(f"out/{number}.las") == classes_in("b.las")[mask]) > 0.9995
    assert sorted(tiled_houses["area"]) == pytest.approx(sorted(houses["area"]), abs=0.2)
    assert sorted(tiled_trees["tree_id"]) == sorted(trees["tree_id"])
    assert sorted(tiled_trees["point_count"]) == sorted(trees["point_count"])
    assert np.mean(np.abs(pixels("products/dsm.vrt") - pixels("whole/dsm.tif")) < 0.01) > 0.999
    copies = sum(map(np.count_nonzero, masks)) - len(scene)
    assert (f"Repeated: {copies:,} points" in messages) == (copies > 0)


def test_a_buffer_marked_as_withheld_hides_nothing_of_its_neighbour(cli):
    scene = village_points()
    x, _ = centred(scene)
    for side in (-1, 1):
        scene["Withheld"] = side * x < 0
        save(scene.select(side * x > -30), f"tiles/{side}.las")
    assert_true_to_size(*products_of(cli, "tiles", "-o", "out")[1:])


def halves(*names):
    scene = village_points()
    east = centred(scene)[0] > 0
    return [save(scene.select(mask), name) for mask, name in zip((east, ~east), names, strict=True)]


@pytest.mark.parametrize("inputs", [["flown"], ["flown/2023", "flown/2024"], ["flown/**/*.las"]])
def test_the_output_mirrors_the_subfolders(inputs, cli, tmp_path):
    halves("flown/2023/a.las", "flown/2024/a.las")
    for state in ("2 done", "2 unchanged"):
        assert state in cli("classify", *inputs, "-o", "out").err
    assert [name for name in files_under(tmp_path / "out") if ".urbanlas" not in name] == [
        "2023/a.las",
        "2024/a.las",
        "survey.vpc",
    ]
    assert (tmp_path / "out" / ".urbanlas").is_dir()


def test_a_pipeline_mirrors_them_too(cli, tmp_path):
    halves("flown/2023/a.las", "flown/2024/a.las")
    save_pipeline(tmp_path / "p.json", "in.las", {"type": "writers.las", "filename": "out/"})
    assert cli("pipeline", "p.json", "--each", "flown", "--only", "2024/a").status == 0
    assert [name for name in files_under(tmp_path / "out") if name.endswith(".las")] == ["2024/a.las"]


def test_a_folder_with_tiles_of_its_own_names_the_subfolders_that_it_leaves_out(cli):
    halves("flown/a.las", "flown/old/b.las")
    messages = cli("classify", "flown", "-o", "flown/out").err
    assert "b.las. They are left out" in messages and "Tiles: 1 done" in messages


def test_only_some_tiles_get_what_the_whole_run_gives_them(cli, tmp_path):
    scene = village_points()
    x, y = centred(scene)
    for number in range(4):
        save(scene.select((x > 22) + 2 * (y > 0) == number), f"tiles/t{number}.las")
    products_of(cli, "tiles", "-o", "all", folder="whole")
    (tmp_path / "tiles" / "broken.las").write_text("no points")

    messages, *_ = products_of(cli, "tiles", "--only", "t1", "tiles/t2.las", "-o", "out")
    assert "Tiles: 2 done" in messages and "broken.las" in messages
    assert sorted(path.name for path in (tmp_path / "out").glob("*.las")) == ["t1.las", "t2.las"]
    for name in ("t1", "t2"):
        assert (tmp_path / f"out/{name}.las").read_bytes() == (tmp_path / f"all/{name}.las").read_bytes()
        assert np.array_equal(pixels(f"products/dtm/{name}.tif"), pixels(f"whole/dtm/{name}.tif"))
    assert_true_to_size(*products_of(cli, "tiles", "-o", "out", "--only", "t[03].las")[1:])


@pytest.mark.parametrize(("name", "cause"), [("b.las", 'Did you mean "a.las"'), ("a", "Give its folder too")])
def test_only_refuses_a_name_that_is_no_tile_or_two(name, cause, cli, tmp_path):
    halves("flown/2023/a.las", "flown/2024/a.las")
    result = cli("classify", "flown", "-o", "out", "--only", name)
    assert result.status == 2 and cause in result.err and not (tmp_path / "out").exists()
