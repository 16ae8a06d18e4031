import errno
import os
import subprocess
import sys

import pytest

from urbanlas.core.errors import UrbanlasError
from urbanlas.core.files import check_writable, staged, together


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "a [1].txt"
    path.write_text("old")
    return path


def test_a_full_disk_leaves_the_old_file_and_nothing_else(old):
    with pytest.raises(UrbanlasError, match="No space left"), staged(old) as draft:
        draft.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert (old.read_text(), list(old.parent.iterdir())) == ("old", [old])


def test_a_later_failure_holds_back_an_earlier_file(old):
    with pytest.raises(ZeroDivisionError), together():
        with staged(old) as draft:
            draft.write_text("new")
        raise ZeroDivisionError
    assert (old.read_text(), list(old.parent.iterdir())) == ("old", [old])


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX links and permissions")
def test_a_link_stays_a_link_and_permissions_stay(old):
    old.chmod(0o640)
    link = old.with_name("link.txt")
    link.symlink_to(old)
    with staged(link) as draft:
        draft.write_text("new")
    assert (link.is_symlink(), old.read_text(), old.stat().st_mode & 0o777) == (True, "new", 0o640)


def test_a_read_only_file_is_refused(old):
    old.chmod(0o444)
    with pytest.raises(UrbanlasError, match="read-only"), staged(old):
        pass


def test_a_killed_runs_draft_is_swept_and_a_living_one_is_not(old):
    code = (
        "import sys; from urbanlas.core.files import staged\n"
        "with staged(sys.argv[1]) as draft: draft.write_text('half'); print(flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code, old], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as other:
        other.stdout.readline()
        with staged(old) as draft:
            draft.write_text("new")
        assert len(list(old.parent.iterdir())) == 2
        other.kill()
    assert old.read_text() == "new"
    with staged(old) as draft:
        draft.write_text("newer")
    assert list(old.parent.iterdir()) == [old]


def test_a_folder_that_cannot_take_the_file_is_refused_before_the_work(old, monkeypatch):
    with pytest.raises(UrbanlasError, match="is a file, not a folder"):
        check_writable(old / "new" / "b.txt")
    check_writable(old.parent / "new" / "b.txt")
    monkeypatch.setattr("os.access", lambda path, _: not os.path.isdir(path))  # Root may write anywhere.
    for target in (old, old.parent / "new" / "b.txt"):
        with pytest.raises(UrbanlasError, match=r"the folder .* is read-only"):
            check_writable(target)
