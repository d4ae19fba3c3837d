"""Read single-precision numbers as they were typed: float32's 0.4 is 0.4."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array

# The powers of ten that a double holds exactly.
_TENS = np.array([float(10**k) for k in range(23)])
# Values taken at once, few enough to stay in the cache.
_PIECE = 16384


def _shortened(values: Array) -> Array:
    """The decimal of up to seven digits that float32 stores as each value, if any."""
    single = values.astype(np.float32)
    places = (5 - np.floor(np.log10(np.abs(values)))).clip(0, 21).astype(np.intp)
    scale = _TENS[places]
    six = np.rint(values * scale) / scale
    scale *= 10
    seven = np.rint(values * scale) / scale
    # A short binary fraction, such as 2551 / 256, is more likely meant as it is.
    long = (single.view(np.uint32) & 255) != 0
    out = np.where(long & (seven.astype(np.float32) == single), seven, values)
    return np.where(six.astype(np.float32) == single, six, out)


def as_typed(values: Any) -> Any:
    """Floats, less the digits that float32 added. Anything else passes unchanged.

    This goes by each value and not by the dtype, so it also mends a column that was
    widened earlier, and equal numbers stay equal whatever their types.
    """
    if isinstance(values, float | np.floating):
        return float(as_typed(np.array([values]))[0])
    dtype = getattr(values, "dtype", None)
    if not isinstance(dtype, np.dtype) or dtype.kind != "f" or np.ndim(values) != 1:
        return values
    wide = np.asarray(values, dtype=float)
    out = wide
    with np.errstate(over="ignore", under="ignore"):
        for start in range(0, len(wide), _PIECE):
            piece = wide[start : start + _PIECE]
            single = piece.astype(np.float32) == piece
            if single.any() and (single := single & (piece != np.rint(piece))).any():
                out = wide.copy() if out is wide else out
                out[start : start + _PIECE][single] = _shortened(piece[single])
    if out is wide:
        return values
    return pd.Series(out, values.index) if isinstance(values, pd.Series) else out


def onto_visits(times: Array, visits: Array) -> Array:
    """Move a time up to a visit that only float32's rounding put after it.

    For visits that no short decimal describes, such as months divided by 12.
    """
    if not len(visits):
        return times
    after = visits[np.searchsorted(visits, times).clip(max=len(visits) - 1)]
    near = (after > times) & (after - times <= 2.0**-22 * after)
    if not near.any():
        return times
    single = visits.astype(np.float32)
    exact = single == visits
    long = exact & (visits != np.rint(visits)) & (single.view(np.uint32) & 255 != 0)
    if long.any() and (exact | (as_typed(single) == visits)).all():
        return np.where(near, after, times)
    return times
