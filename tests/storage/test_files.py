"""Saving treats a path as open() does, and loading takes one fit from a stream."""

import errno
import io
import os
import stat
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import lcsurv

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files")


@pytest.fixture
def path(tmp_path):
    (tmp_path / "fit").write_text("old")
    return tmp_path / "fit"


class Trickle(io.RawIOBase):
    """Takes and gives a little at a time, as a pipe may."""

    def __init__(self):
        self.content = io.BytesIO()

    def write(self, payload):
        return self.content.write(payload[:1000])

    def readinto(self, buffer):
        return self.content.readinto(memoryview(buffer)[:1000])


def test_each_load_reads_one_fit(fitted, three):
    stream = Trickle()
    fitted.save(stream)
    three.save(stream)
    stream.write(b"rest")
    stream.content.seek(0)
    assert [lcsurv.load(stream).llf for _ in "ab"] == [fitted.llf, three.llf]
    assert stream.read() == b"rest"
    with pytest.raises(ValueError, match="Cannot read"):
        lcsurv.load(stream)


@posix
def test_a_pipe_carries_the_fit_and_stays_a_pipe(fitted, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor(1) as pool:
        saving = pool.submit(fitted.save, pipe)
        assert lcsurv.load(pipe).llf == fitted.llf
        saving.result()
    assert stat.S_ISFIFO(pipe.stat().st_mode)


@posix
@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_links_lead_to_the_new_fit(fitted, path, link):
    link(path, other := path.with_name("other"))
    fitted.save(other)
    assert lcsurv.load(path).llf == fitted.llf and other.samefile(path)


@posix
def test_a_file_keeps_its_group_and_mode(fitted, path):
    groups = {4321} if os.geteuid() == 0 else set(os.getgroups()) - {os.getegid()}
    if not groups:
        pytest.skip("needs a second group")
    os.chown(path, -1, min(groups))
    path.chmod(0o640)
    fitted.save(path)
    assert (path.stat().st_gid, path.stat().st_mode & 0o777) == (min(groups), 0o640)
    assert lcsurv.load(path).llf == fitted.llf


def test_a_read_only_file_is_refused(fitted, path, monkeypatch):
    path.chmod(0o444)
    if os.access(path, os.W_OK):  # root may, so answer as others are answered.
        real = os.open

        def as_a_user(name, flags, *args):
            if name == str(path) and flags & os.O_WRONLY:
                raise PermissionError(errno.EACCES, "Permission denied", name)
            return real(name, flags, *args)

        monkeypatch.setattr(os, "open", as_a_user)
    with pytest.raises(PermissionError):
        fitted.save(path)
    assert path.read_text() == "old"


def test_a_file_that_cannot_be_replaced_is_written(fitted, path, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "replace", refuse)
    fitted.save(path)
    assert lcsurv.load(path).llf == fitted.llf and os.listdir(path.parent) == ["fit"]


@posix
def test_a_folder_is_no_file(fitted, tmp_path):
    with pytest.raises(IsADirectoryError):
        fitted.save(tmp_path)
    with pytest.raises(FileNotFoundError, match="folder"):
        fitted.save(tmp_path / "absent" / "fit")
