"""An output appears whole or not at all."""

import os
import stat

import pytest

from ambc.common.files import atomic_write, unfinished_name, write_together


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def interrupted():
        with atomic_write(tmp_path / "a") as file:
            file.write("new")
            raise KeyboardInterrupt

    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_no_file_of_a_set_is_replaced_if_another_cannot_be_written(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(FileNotFoundError):
        write_together({tmp_path / "a": b"new", tmp_path / "no" / "b": b"new"})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_ctrl_c_between_two_replacements_does_not_split_a_set(tmp_path, monkeypatch):
    def replace_then_interrupt(source, target):
        monkeypatch.undo()
        os.replace(source, target)
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", replace_then_interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_together({tmp_path / name: b"new" for name in "abc"})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new"] * 3


def test_unfinished_work_takes_no_name_that_is_in_use(tmp_path):
    for expected in ("a.unfinished.npz", "a.unfinished-2.npz", "a.unfinished-3.npz"):
        assert unfinished_name(tmp_path / "a.npz") == tmp_path / expected
        (tmp_path / expected).symlink_to("nowhere")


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
