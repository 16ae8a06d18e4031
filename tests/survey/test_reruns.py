"""The run record: a rerun does what is missing or changed, and bad tiles stop no others."""

import json
import os
import shutil
from pathlib import Path

import laspy
import numpy as np
import pytest

from surveys import cut, files_under, rejoined, save_pipeline
from urbanlas.survey.record import Record

NOISE = {"type": "filters.noise", "method": "jump"}  # It looks 2 m far.


@pytest.fixture
def strips(labelled, tmp_path, cli):
    """Four tiles in a row, far enough apart that a buffer reaches only the next one."""
    cut(labelled, tmp_path / "tiles", lambda x, y: x // 20)
    products = [
        {"type": "raster.dsm", "cell": 1, "max_distance": 2},
        {"type": "writers.geotiff", "filename": "out/dsm.tif"},
    ]
    save_pipeline(tmp_path / "p.json", NOISE, *products, {"type": "writers.las", "filename": "out/"})

    def run(*arguments, status=0):
        result = cli("pipeline", "p.json", "--each", "tiles", "--metadata", "m.json", *arguments)
        assert result.status == status, result.err
        run.err, run.facts = result.err, json.loads(Path("m.json").read_text())
        return [tile["state"] for tile in run.facts["tiles"]]

    return run


def times(folder):
    return {name: (folder / name).stat().st_mtime_ns for name in files_under(folder)}


def test_a_rerun_touches_nothing_and_reports_the_same(strips, tmp_path):
    assert strips() == ["done"] * 4
    before, facts = times(tmp_path / "out"), strips.facts
    assert strips() == ["unchanged"] * 4
    assert times(tmp_path / "out") == before
    assert (strips.facts["points"], strips.facts["classes"]) == (facts["points"], facts["classes"])


def test_a_changed_tile_is_done_again_with_those_whose_buffer_it_is_in(strips):
    strips()
    las = laspy.read("tiles/t0.laz")
    las.intensity[:] = 77
    las.write("tiles/t0.laz")
    assert strips() == ["done", "done", "unchanged", "unchanged"]
    assert set(laspy.read("out/t0.laz").intensity) == {77}


def test_missing_outputs_are_made_again(strips):
    strips()
    for name in ("out/t0.laz", "out/dsm/t2.tif", "out/dsm.vrt"):
        os.remove(name)
    assert strips() == ["done", "unchanged", "done", "unchanged"]
    assert os.path.exists("out/dsm.vrt")


def test_another_option_or_version_does_everything_again(strips, monkeypatch):
    strips()
    assert strips("--filters.noise.threshold=3") == ["done"] * 4
    monkeypatch.setattr("urbanlas.survey.chain.__version__", "99")
    assert strips("--filters.noise.threshold=3") == ["done"] * 4


def test_a_later_report_shows_the_unchanged_tiles(strips, tmp_path):
    strips()
    assert strips("--report", "r.html") == ["unchanged"] * 4
    entries = [
        json.loads(path.read_text()) for path in (tmp_path / "out" / ".urbanlas" / "tiles").glob("*.json")
    ]
    assert [bool(entry["facts"][0]["views"]) for entry in entries] == [True] * 4


def test_bad_tiles_are_named_and_the_good_ones_finish(strips, tmp_path):
    whole = Path("tiles/t1.laz").read_bytes()
    Path("tiles/t1.laz").write_bytes(whole[: len(whole) // 2])
    Path("tiles/zero.laz").write_bytes(b"")
    laspy.read("tiles/t0.laz")[:0].write("tiles/void.laz")
    assert strips(status=1) == ["done", "failed", "done", "done", "done", "failed"]
    assert all(
        words in strips.err for words in ("t1.laz: the file is cut short", "zero.laz", "2 of 6 tiles failed")
    )
    assert len(laspy.read("out/void.laz")) == 0
    assert {line.rpartition(" ")[2] for line in strips.err.splitlines() if "warning" in line} == {
        "(void.laz)"
    }
    assert not (tmp_path / "out" / "t1.laz").exists() and (tmp_path / "out" / "dsm.vrt").exists()

    Path("tiles/t1.laz").write_bytes(whole)
    os.remove("tiles/zero.laz")
    assert strips() == ["done", "done", "done", "unchanged", "unchanged"]


def test_an_output_that_cannot_be_written_fails_alone(strips, tmp_path):
    (tmp_path / "out" / "t2.laz").mkdir(parents=True)
    assert strips(status=1) == ["done", "done", "failed", "done"]


def test_in_place_a_rerun_knows_its_own_work_even_after_a_move(flattening, tmp_path, cli):
    assert cli(*flattening.command).status == 0
    np.testing.assert_array_equal(
        rejoined(flattening.tiles, flattening.labels, "Z", ".las"), flattening.expected
    )
    moved = flattening.tiles.rename(tmp_path / "moved")
    assert "4 unchanged" in cli(*flattening.command[:-1], moved).err


def test_a_pipeline_that_feeds_on_its_result_is_never_applied_twice_in_place(flattening, cli):
    raw = (flattening.tiles / "t0.las").read_bytes()
    cli(*flattening.command)
    done = (flattening.tiles / "t1.las").read_bytes()
    (flattening.tiles / "t0.las").write_bytes(raw)
    result = cli(*flattening.command)
    assert result.status == 1 and "has rewritten it once" in result.err
    assert (flattening.tiles / "t1.las").read_bytes() == done


@pytest.mark.parametrize(
    "damage", [b"", b"[1]", b'{"format": "urbanlas-run-record", "version": 1, "in_place": 3}']
)
def test_a_damaged_record_only_costs_the_work_again(damage, strips, tmp_path):
    strips()
    for path in (tmp_path / "out" / ".urbanlas" / "tiles").glob("t0-*"):
        path.write_bytes(damage)
    assert strips() == ["done", "unchanged", "unchanged", "unchanged"]


def test_a_record_from_a_newer_version_is_refused(strips, tmp_path, cli):
    strips()
    (path,) = (tmp_path / "out" / ".urbanlas" / "tiles").glob("t0-*.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 2}))
    result = cli("pipeline", "p.json", "--each", "tiles")
    assert result.status == 1 and "from a newer urbanlas" in result.err


def test_a_version_1_record_is_understood(tmp_path):
    record = Record(tmp_path / ".urbanlas")
    record.folder.mkdir()
    shutil.copy(Path(__file__).with_name("record-version-1.json"), record.folder / "tile.json")
    entry = record.load("tile")
    ((name, (size, time)),) = entry["outputs"].items()
    assert not record.holds(entry, entry["signature"])
    (tmp_path / name).write_bytes(bytes(size))
    os.utime(tmp_path / name, ns=(time, time))
    assert record.holds(entry, entry["signature"])
    assert (entry["urbanlas"], entry["pipeline"][0], entry["in_place"]["after"]) == (
        "0.1.0",
        {"type": "readers.las"},
        [size, time],
    )
