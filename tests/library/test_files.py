"""An output appears whole or not at all."""

import os
import stat

import pytest

from ambc.common.files import atomic_write


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def interrupted():
        with atomic_write(tmp_path / "a") as file:
            file.write("new")
            raise KeyboardInterrupt

    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_links_and_permissions_survive_and_text_is_utf8(tmp_path):
    (tmp_path / "a").touch(0o640)
    (tmp_path / "usual").touch()
    (tmp_path / "link").symlink_to("a")
    for name in ("link", "new"):
        with atomic_write(tmp_path / name) as file:
            file.write("µ\n")
    assert (tmp_path / "a").read_bytes() == b"\xc2\xb5\n"
    assert stat.S_IMODE((tmp_path / "a").stat().st_mode) == 0o640
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_a_pipe_is_written_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with atomic_write(tmp_path / "pipe", "wb") as file:
            file.write(b"abc")
        assert reader.read() == b"abc"


def test_an_error_names_the_real_path(tmp_path):
    with pytest.raises(FileNotFoundError) as caught, atomic_write(tmp_path / "no" / "a"):
        pass
    assert caught.value.filename == str(tmp_path / "no" / "a")
