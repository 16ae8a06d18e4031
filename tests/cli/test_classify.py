import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import laspy
import numpy as np
import pytest

from commands import urbanlas
from examples import example_town, write_tiles
from urbanlas.core.scene import Scene
from urbanlas.io.writers_las import LasWriter


def classes_of(path):
    return np.asarray(laspy.read(path).classification)


def write(path, scene, **options):
    LasWriter(filename=str(path), **options).run(scene)


def test_a_raw_town_comes_out_classified_with_a_summary(workspace, cli):
    result = cli("classify", "input.laz", "-o", "نقشه é/out put.las", "--metadata", "run.json")
    classes = classes_of("نقشه é/out put.las")
    assert (result.status, result.out) == (0, "")
    assert np.mean(classes == example_town().scene["Classification"]) > 0.95
    assert f"{np.sum(classes == 6):,}" in next(line for line in result.err.splitlines() if "building" in line)
    facts = json.loads(Path("run.json").read_text("utf-8"))
    assert (facts["version"], facts["classes"]["6"]) == (1, np.sum(classes == 6))


def test_other_classes_stay_unless_reset_and_no_zero_is_left(cli):
    scene = example_town().raw()
    given = np.resize([7, 9, 17] + [0] * 197, len(scene))
    scene["Classification"] = given
    write("a.las", scene)
    assert cli("classify", "a.las", "--in-place").status == 0
    assert np.array_equal(classes_of("a.las")[given > 0], given[given > 0])
    assert classes_of("a.las").all()
    assert cli("classify", "a.las", "--in-place", "--reset").status == 0
    assert not np.isin(classes_of("a.las"), (9, 17)).any()


def test_a_kept_class_is_exactly_as_given(cli):
    scene = example_town().raw()
    ground = (example_town().scene["Classification"] == 2) & (np.arange(len(scene)) % 3 > 0)
    scene["Classification"] = 2 * ground
    write("a.las", scene)
    assert cli("classify", "a.las", "-o", "b.las", "--keep", "2").status == 0
    assert np.array_equal(classes_of("b.las") == 2, ground)


@pytest.mark.parametrize("count", [0, 1, 2])
def test_next_to_no_points_give_every_file_and_a_warning(cli, count):
    raw = example_town().raw()
    write("a.laz", raw.select(np.arange(len(raw)) < count))
    result = cli("classify", "a.laz", "-o", "b.laz", "--trees", "--products", "made", "--report", "r.html")
    assert result.status == 0, result.err
    assert "warning:" in result.err
    assert len(classes_of("b.laz")) == count


def test_a_point_at_the_origin_is_noise_and_stretches_no_product(cli):
    import rasterio

    raw = example_town().raw()
    write("a.laz", Scene.join([raw, Scene({axis: np.zeros(1) for axis in "XYZ"})]))
    result = cli("classify", "a.laz", "-o", "b.laz", "--trees", "--products", "made", "--report", "r.html")
    assert result.status == 0, result.err
    assert classes_of("b.laz")[-1] == 7
    made = {path.name for path in Path("made").iterdir()}
    assert made == {
        *(
            name + suffix
            for name in ("dtm", "dsm", "ndsm", "landcover", "chm")
            for suffix in (".tif", ".qml")
        ),
        "buildings.gpkg",
        "trees.gpkg",
        "review.gpkg",
        "water.gpkg",
        "wires.gpkg",
    }
    with rasterio.open("made/dtm.tif") as terrain:
        assert terrain.bounds == (500_000, 5_700_000, 500_080, 5_700_080)


def test_bare_coordinates_in_text_are_classified_and_no_crs_is_invented(workspace, cli):
    result = cli("classify", "input.xyz", "-o", "out/")
    assert result.err.count("no CRS") == 1
    assert laspy.read("out/input.laz").header.parse_crs() is None
    assert np.mean(classes_of("out/input.laz") == example_town().scene["Classification"]) > 0.93


def test_in_place_only_the_class_changes_in_any_real_format(data, cli):
    for source in sorted((data / "formats").iterdir()):
        shutil.copyfile(source, source.name)
        result = cli("classify", source.name, "--in-place")
        assert result.status == 0, result.err
        backend = laspy.LazBackend.Laszip if "compressor" in source.name else laspy.LazBackend.Lazrs
        old, new = (laspy.read(path, laz_backend=backend) for path in (source, source.name))
        old.classification = new.classification
        assert old.points.array.tobytes() == new.points.array.tobytes(), source.name


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["input.laz"], 2, "either -o"),
        (["input.laz", "-o", "a.laz", "--in-place"], 2, "either -o"),
        (["input.laz", "-o", "a.laz", "--keep", "ground"], 2, "class numbers"),
        (["input.laz", "-o", "a.laz", "--report", "input.laz"], 2, "would overwrite"),
        (["input.laz", "-o", "a.laz", "--image", "dtm.tif", "--products", "."], 2, "is an input"),
        (["input.laz", "-o", "a.laz", "--report", "image.tif"], 2, "End it with .html"),
        (["input.laz", "-o", "a.laz", "--metadata", "input.xyz"], 2, "End it with .json"),
        (["input.laz", "-o", "a.laz", "--products", "input.xyz"], 1, "is a file, not a folder"),
        (["*.laz", "-o", "out", "--image", "image.tif", "--bands", "nir,red,green,blue,dsm"], 2, "image.tif"),
        (["input.xyz", "--in-place"], 2, "no place for classes"),
        (["missing.laz", "-o", "a.laz"], 1, "missing.laz"),
        (["image.tif", "-o", "a.laz"], 1, "image.tif"),
    ],
)
def test_a_bad_request_gets_its_cause_and_writes_nothing(workspace, cli, arguments, status, message):
    before = {path: path.read_bytes() for path in workspace.iterdir()}
    result = cli("classify", *arguments)
    assert (result.status, message in result.err) == (status, True), result.err
    assert {path: path.read_bytes() for path in workspace.iterdir()} == before


def test_a_pipeline_comes_from_standard_input_and_takes_settings(workspace):
    spec = '[{"type": "readers.las"}, {"type": "writers.las"}]'
    settings = ["--readers.las.filename=input.laz", "--writers.las.filename", "copy.las"]
    checked = urbanlas("pipeline", *settings, "--stdin", "--validate", input=spec)
    assert (checked.returncode, (workspace / "copy.las").exists()) == (0, False)
    assert urbanlas("pipeline", "--stdin", *settings, input=spec).returncode == 0
    assert len(classes_of("copy.las")) == len(example_town().scene)


@pytest.mark.skipif(not hasattr(signal, "SIGXFSZ"), reason="needs a limit on file size")
def test_a_kill_in_mid_write_leaves_the_old_file_and_a_rerun_nothing_else(cli, tmp_path):
    write("a.las", example_town().raw())
    old = Path("a.las").read_bytes()
    # The system kills a process that writes past this limit, here with half of the points written.
    dying = f"""
import resource, signal
from urbanlas.cli.main import main
from urbanlas.io import writers_las

def limited(*arguments, write=writers_las.write_las, **options):
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_FSIZE, ({len(old) // 2},) * 2)
    return write(*arguments, **options)

writers_las.write_las = limited
main()
"""
    command = [sys.executable, "-c", dying, "classify", "a.las", "--in-place"]
    assert subprocess.run(command, capture_output=True, check=False).returncode == -signal.SIGXFSZ
    assert [draft.stat().st_size for draft in tmp_path.glob(".*/a.las")] == [len(old) // 2]
    assert Path("a.las").read_bytes() == old
    assert cli("classify", "a.las", "--in-place").status == 0
    assert classes_of("a.las").all() and [path.name for path in tmp_path.iterdir()] == ["a.las"]


@pytest.mark.parametrize("given", ["in/a.las", "in"])
def test_a_unit_that_is_likely_wrong_gives_a_warning(cli, given):
    raw = example_town().raw()
    part = raw.select(np.arange(len(raw)) < 200)

    def said(*flags):
        return cli("classify", given, "-o", "out/", *flags).err

    write("in/a.las", part)
    assert "another unit" in said("--units", "ft") and "another unit" not in said("--units", "m")
    for unit, is_degrees in ((1, False), (1e-5, True)):
        local = {axis: (part[axis] - part[axis].min()) * unit for axis in "XY"}
        write("in/a.las", Scene({**local, "Z": part["Z"]}), scale_x=1e-7, scale_y=1e-7)
        assert ("look like degrees" in said()) == is_degrees


def test_a_cause_that_stops_every_tile_is_said_once(workspace, cli):
    write_tiles(workspace / "tiles")
    result = cli("classify", "tiles", "-o", "out", "--model", "image.tif")
    assert (result.status, result.err.count("not an urbanlas model")) == (1, 1)
    assert "and 1 more" in result.err and "Done" not in result.err
