"""The array type, and small operations that several packages share."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._ext.vector import running_sums

Array = NDArray[Any]

# Times closer than this, relative to their size, differ only by rounding.
TIME_TOLERANCE = 1e-10
# A time multiplied by this is later, though no figure shows the gap.
JUST_AFTER = 1 + 1e-6
# Numbers in the largest temporary of one batch of subjects.
_BATCH_CELLS = 2**20


def batches(n: int, cells_per_row: int) -> Iterator[slice]:
    size = max(_BATCH_CELLS // max(cells_per_row, 1), 1)
    return (slice(first, first + size) for first in range(0, max(n, 1), size))


def sums_so_far(values: Array, begins: Array) -> Array:
    """Cumulative sums along the first axis, within runs that `begins` marks."""
    columns = values.reshape(len(values), int(np.prod(values.shape[1:])))
    flags = np.ascontiguousarray(begins, dtype=np.uint8)
    sums = running_sums(np.ascontiguousarray(columns, dtype=float), flags)
    return np.asarray(sums).reshape(values.shape)


def sums_after(values: Array, begins: Array) -> Array:
    """Sums of the later entries of the same run."""
    ends = np.r_[begins[1:], True][: len(begins)]
    later = np.roll(values, -1, axis=0)
    later[ends] = 0
    return sums_so_far(later[::-1], ends[::-1])[::-1]


def quantile_positions(values: Array, weight: Array, levels: Array) -> Array:
    """Positions in sorted `values`. Rounding in the weights cannot move them."""
    mass = np.cumsum(weight)
    return np.minimum(
        mass.searchsorted(levels * mass[-1] * (1 - 1e-9)), len(values) - 1
    )
