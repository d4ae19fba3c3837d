"""Read single-precision numbers as they were typed: float32's 0.4 is 0.4."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array

# The powers of ten that a double holds exactly.
_TENS = np.array([float(10**k) for k in range(23)])
# Values taken at once, few enough to stay in the cache.
_PIECE = 16384
# What pandas reads from a SAS transport file for zero.
SAS_ZERO = 2.0**-260
# What counts of months, weeks, days, hours and minutes are divided by.
_UNITS = (12, 7, 52, 365.25, 365, 30.4375, 30, 24, 60, 30.44, 30.4, 365.24, 365.2425)


def _is_long(single: Array) -> Array:
    """Whether a float32 uses its last bits, which 2551 / 256, say, does not."""
    return np.asarray((single.view(np.uint32) & 255) != 0)


def _shortened(values: Array, most: int = 7) -> Array:
    """The short decimal, or the twelfths, that float32 stores as each value, if any."""
    single = values.astype(np.float32)
    places = (5 - np.floor(np.log10(np.abs(values)))).clip(0, 21).astype(np.intp)
    scale = _TENS[places]
    six = np.rint(values * scale) / scale
    scale *= 10
    seven = np.rint(values * scale) / scale
    # A short binary fraction, such as 2551 / 256, is more likely meant as it is.
    long = _is_long(single) & (most == 7)
    out = np.where(long & (seven.astype(np.float32) == single), seven, values)
    twelfths = np.rint(values * 12) / 12
    long &= np.abs(values) < 4096
    out = np.where(long & (twelfths.astype(np.float32) == single), twelfths, out)
    return np.where(six.astype(np.float32) == single, six, out)


def as_typed(values: Any) -> Any:
    """Floats, less the digits that float32 added. Anything else passes unchanged.

    This goes by each value and not by the dtype, so it also mends a column that was
    widened earlier, and equal numbers stay equal whatever their types.
    """
    if isinstance(values, float | np.floating):
        if abs(float(values)) > 2**24 or float(np.float32(values)) != values:
            return 0.0 if float(values) == SAS_ZERO else float(values)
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
    return _like(values, out)


def _like(values: Any, out: Array) -> Any:
    if isinstance(values, pd.Series):
        return pd.Series(out, values.index, name=values.name)
    return out


def _in_units(wide: Array, unit: float) -> Array | None:
    counts = np.rint(wide * unit)
    fits = counts.max() < 2**17 and ((counts / unit).astype(np.float32) == wide).all()
    return counts / unit if fits else None


def as_times(values: Any) -> Any:
    """As `as_typed`, but float32 times that are all whole days over 365.25, or the
    like, become those fractions again."""
    dtype = getattr(values, "dtype", None)
    if not isinstance(dtype, np.dtype) or dtype.kind != "f" or np.ndim(values) != 1:
        return as_typed(values)
    wide = np.asarray(values, dtype=float)
    head = wide[:200]
    with np.errstate(all="ignore"):
        if not len(head) or (head.astype(np.float32) != head).any():
            return as_typed(values)
        # Whole numbers, short binary fractions and short decimals are meant as such.
        long = wide[_is_long(wide.astype(np.float32))][:200]
        if (_shortened(long, 6) == long)[long != np.rint(long)].any():
            for unit in (unit for unit in _UNITS if _in_units(long, unit) is not None):
                if (out := _in_units(wide, unit)) is not None:
                    return _like(values, out)
    return as_typed(values)


def onto_visits(times: Array, visits: Array) -> Array:
    """Move a time up to a visit that only float32's rounding put after it.

    For times that no short decimal or common unit describes. Either the times or the
    visits may be the float32 ones.
    """
    if not len(visits):
        return times
    after = visits[np.searchsorted(visits, times).clip(max=len(visits) - 1)]
    near = (after > times) & (after - times <= 2.0**-22 * after)
    if not near.any():
        return times
    single = visits.astype(np.float32)
    exact = single == visits
    long = exact & (visits != np.rint(visits)) & _is_long(single)
    if long.any() and (exact | (as_typed(single) == visits)).all():
        return np.where(near, after, times)
    stored = after.astype(np.float32)
    return np.where(near & (as_typed(stored) == times), after, times)
