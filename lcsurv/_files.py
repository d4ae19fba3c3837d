"""Write and read a saved state."""

from __future__ import annotations

import os
import pickle
import shutil
import uuid
from pathlib import Path
from typing import Any


def write(state: dict[str, Any], target: Any) -> None:
    payload = pickle.dumps(state, protocol=4)
    if hasattr(target, "write"):
        target.write(payload)
        return
    path = Path(target).resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {target}: its folder does not exist.")
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "xb") as file:
            if path.is_file():
                shutil.copymode(path, partial)  # A private file stays private.
            file.write(payload)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def read(source: Any) -> Any:
    payload = source.read() if hasattr(source, "read") else Path(source).read_bytes()
    try:
        return pickle.loads(payload)
    except Exception as error:  # A damaged pickle can raise nearly anything.
        raise ValueError(
            f"Cannot read {source} as a fit that results.save() wrote: {error}"
        ) from error
