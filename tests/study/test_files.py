import os
import stat
from pathlib import Path

import pytest

from qkdrate.errors import InputError
from qkdrate.study.files import check_writable, replacing, write_text


def test_a_file_changes_only_when_all_is_written(scratch):
    Path("out").write_text("old")
    with replacing("out") as stream:
        stream.write(b"new")
        stream.flush()
        assert Path("out").read_text() == "old"
    assert Path("out").read_text() == "new"


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(scratch):
    Path("out").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing("out") as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert (os.listdir(), Path("out").read_text()) == (["out"], "old")


def test_links_and_permissions_are_kept(scratch):
    Path("target").touch(0o640)
    Path("link").symlink_to("target")
    write_text("link", ["new"])
    assert (Path("link").is_symlink(), Path("target").read_text()) == (True, "new")
    assert stat.S_IMODE(os.stat("target").st_mode) == 0o640
    Path("plain").touch()
    write_text("fresh", [])
    assert os.stat("fresh").st_mode == os.stat("plain").st_mode


def test_a_pipe_is_written_to_and_not_replaced(scratch):
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    check_writable("pipe")
    write_text("pipe", ["through"])
    assert (os.read(reader, 99), Path("pipe").is_fifo()) == (b"through", True)
    os.close(reader)


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("absent/out.csv", "folder does not exist"),
        (".", "is a folder"),
        ("new/", "is a folder"),
        ("file/out.csv", "Not a directory"),
        ("x" * 300, "too long"),
    ],
)
def test_a_path_that_cannot_be_written_is_refused(scratch, path, cause):
    Path("file").touch()
    with pytest.raises(InputError, match=cause):
        check_writable(path)
    assert os.listdir() == ["file"]
