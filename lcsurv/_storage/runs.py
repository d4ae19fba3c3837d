"""Save arrays by level, in which most entries repeat those of the level before.

A period's part of the baseline changes only within that period.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.arrays import Array


def encode_runs(values: Array | None) -> Any:
    """The entries that change, and a bit for every entry, if that is much smaller."""
    if values is None:
        return None
    changes = np.ones(values.shape, dtype=bool)
    changes[1:] = values[1:] != values[:-1]
    if 2 * np.count_nonzero(changes) >= changes.size:
        return values
    return {"shape": values.shape, "bits": np.packbits(changes), "new": values[changes]}


def decode_runs(state: Any) -> Any:
    if not isinstance(state, dict):
        return state
    values = np.zeros(state["shape"])
    changes = np.unpackbits(state["bits"], count=values.size).view(bool)
    changes = changes.reshape(values.shape)
    values[changes] = state["new"]
    for level in range(1, len(values)):
        np.copyto(values[level], values[level - 1], where=~changes[level])
    return values
