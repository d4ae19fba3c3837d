"""The array type, and small operations that several rooms share."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

# Times closer than this, relative to their size, differ only by rounding.
TIME_TOLERANCE = 1e-10
# Numbers in the largest temporary of one batch of subjects.
_BATCH_CELLS = 2**20


def batches(n: int, cells_per_row: int) -> Iterator[slice]:
    size = max(_BATCH_CELLS // max(cells_per_row, 1), 1)
    return (slice(first, first + size) for first in range(0, max(n, 1), size))
