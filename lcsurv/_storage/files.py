"""Write a file whole or not at all, and read a saved state."""

from __future__ import annotations

import errno
import io
import os
import pickle
import stat
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from .migrations import Unpickler

# A file that may be written but not replaced, as someone else's or a mounted one.
_IRREPLACEABLE = (errno.EACCES, errno.EPERM, errno.EBUSY, errno.EROFS, errno.EINVAL)


def write(state: dict[str, Any], target: Any) -> None:
    write_bytes(pickle.dumps(state, protocol=4), target)


def write_text(text: str, path: Path) -> None:
    write_bytes(text.encode("utf-8", "replace"), path)


def write_bytes(payload: bytes, target: Any) -> None:
    """End as ``open(target, "wb")`` would, but keep the old file if writing fails."""
    if hasattr(target, "write"):
        _write_all(target, payload)
        return
    name = os.fsdecode(target)
    path = Path(os.path.realpath(name))
    try:
        old = os.stat(name)
    except FileNotFoundError:
        if not name or name.endswith(("/", os.sep)) or not path.parent.is_dir():
            message = f"Cannot save to {name}: its folder does not exist."
            raise FileNotFoundError(message) from None
        old = None
    descriptor = os.path.abspath(name).startswith(("/dev/fd/", "/dev/std", "/proc/"))
    if old is None or (
        stat.S_ISREG(old.st_mode) and old.st_nlink == 1 and not descriptor
    ):
        if old is not None:
            os.close(os.open(name, os.O_WRONLY))  # Renaming ignores a read-only mode.
        try:
            _replace(path, payload, old)
            return
        except OSError as error:
            if error.errno not in _IRREPLACEABLE:
                raise
    with open(name, "wb") as file:
        file.write(payload)


def _write_all(stream: Any, payload: bytes) -> None:
    done = stream.write(payload)
    while isinstance(stream, io.RawIOBase) and done != len(payload):
        if done is None:
            raise BlockingIOError("Cannot save to a stream that does not block.")
        payload = payload[done:]
        done = stream.write(payload)


def _replace(path: Path, payload: bytes, old: os.stat_result | None) -> None:
    def private(name: Any, flags: int) -> int:
        return os.open(name, flags, 0o666 if old is None else 0o600)

    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "xb", opener=private) as file:
            if old is not None:
                _copy_access(path, old, partial)
            file.write(payload)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        with suppress(OSError):
            partial.unlink()


def _copy_access(path: Path, old: os.stat_result, partial: Path) -> None:
    """Who could read the old file can read the new one, and nobody else."""
    new = partial.stat()
    if (new.st_uid, new.st_gid) != (old.st_uid, old.st_gid):
        os.chown(partial, old.st_uid, old.st_gid)
    names: list[str] = []
    if hasattr(os, "listxattr"):  # Linux keeps access control lists there.
        with suppress(OSError):
            names = os.listxattr(path)
            os.removexattr(partial, "system.posix_acl_access")  # The folder's default.
    for name in names:
        os.setxattr(partial, name, os.getxattr(path, name))
    partial.chmod(stat.S_IMODE(old.st_mode))


class _Exactly:
    """Reads what is asked for and no more, also from a pipe that gives less."""

    def __init__(self, stream: Any):
        self._stream = stream

    def read(self, size: int) -> bytes:
        parts = []
        while size > 0 and (part := self._stream.read(size)):
            parts.append(part)
            size -= len(part)
        return b"".join(parts)

    def readline(self) -> bytes:
        line = bytearray()
        while not line.endswith(b"\n") and (byte := self.read(1)):
            line += byte
        return bytes(line)


def read(source: Any) -> Any:
    """One state. A stream is left at the start of the next."""
    if hasattr(source, "read"):
        return _unpickle(_Exactly(source), source)
    with open(os.fspath(source), "rb") as file:
        return _unpickle(file, source)


def _unpickle(file: Any, source: Any) -> Any:
    try:
        return Unpickler(file).load()
    except OSError:
        raise
    except Exception as error:  # A damaged pickle can raise nearly anything.
        raise ValueError(
            f"Cannot read {source} as a fit that results.save() wrote: {error}"
        ) from error
