"""The records of a very large file wait in a temporary file. Here every file counts as very large."""

import copy
import errno
import gc
import os
import pickle
import shutil
import tempfile

import numpy as np
import pytest

from las_files import point_bytes, run, write_random
from urbanlas.core.errors import UrbanlasError
from urbanlas.formats.las import laz, source, spill
from urbanlas.io.readers_las import LasReader

ASSIGN = {"type": "filters.assign", "value": "Classification = 5 WHERE Intensity > 30000"}


@pytest.fixture
def path(tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.setattr(laz, "MANY_POINTS", 1)
    monkeypatch.setattr(source, "SPILLED_POINTS", 1)
    monkeypatch.setattr(spill, "_LEAST_FREE", 0)
    write_random(tmp_path / "in.las", 3, count=150_000)
    return tmp_path / "in.las"


def read(path):
    return LasReader(filename=str(path), nosrs=True).read()[0]


def spilled(scene):
    return [page.data for page in scene.source.records._pages if isinstance(page.data, spill.Spilled)]


def test_the_records_come_back_and_no_file_is_to_be_seen(path):
    scene, chosen = read(path), np.arange(150_000) % 7 == 0
    assert len(spilled(scene)) == 3
    assert os.listdir(tempfile.gettempdir()) == []
    np.testing.assert_array_equal(scene.source.records[:], point_bytes(path))
    for name, field in scene.source.layout.fields.items():
        np.testing.assert_array_equal(scene.select(chosen)[name], field.decode(point_bytes(path))[chosen])


def test_the_file_is_closed_with_the_last_scene(path):
    scene = read(path)
    descriptor, part = spilled(scene)[0].file._descriptor, scene.select(np.arange(150_000) < 9)
    del scene
    assert len(part["X"]) == 9
    del part
    gc.collect()
    with pytest.raises(OSError, match="Bad file"):
        os.fstat(descriptor)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda scene: pickle.loads(pickle.dumps(scene))])
def test_a_copy_needs_no_file(path, duplicate):
    twin = duplicate(read(path))
    assert not spilled(twin)
    np.testing.assert_array_equal(twin.source.records[:], point_bytes(path))


def full_disk(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize(
    ("owner", "name", "stand_in"),
    [
        (os, "pwrite", full_disk),
        (os, "pwrite", lambda descriptor, data, start: len(data) // 2),
        (tempfile, "TemporaryFile", full_disk),
        (spill, "_LEAST_FREE", shutil.disk_usage(".").total * 10**6),
    ],
)
def test_without_room_the_records_stay_in_memory(path, tmp_path, monkeypatch, owner, name, stand_in):
    run(path, ASSIGN, tmp_path / "spilled.las")
    monkeypatch.setattr(owner, name, stand_in)
    assert not spilled(read(path))
    run(path, ASSIGN, tmp_path / "held.las")
    assert (tmp_path / "held.las").read_bytes() == (tmp_path / "spilled.las").read_bytes()


@pytest.mark.parametrize("reading", [full_disk, lambda *_: 0])
def test_a_failed_read_names_the_folder_and_leaves_no_output(path, tmp_path, monkeypatch, reading):
    monkeypatch.setattr(os, "preadv", reading)
    with pytest.raises(UrbanlasError, match=r"temporary: cannot read a working file.*TMPDIR"):
        run(path, tmp_path / "out.las")
    assert not (tmp_path / "out.las").exists()
