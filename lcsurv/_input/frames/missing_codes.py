"""Find numbers, such as -999, that look like codes for missing."""

from __future__ import annotations

import re

import numpy as np

from ..._core.arrays import Array

Range = tuple[float, float]

_CODE = re.compile(
    r"-?(9+(\.9+)?|9+[6-8]|99+\d|([678])\3+(\.\3+)?)|-[178]|-100+|-(\d)\5\5+"
)


def is_code(value: float) -> bool:
    # Stata and others write missing as the largest numbers of a type.
    huge = 1e30 < abs(value) < np.inf or abs(value) in (32767, 32768, 2**31 - 1, 2**31)
    text = f"{value:.15g}" if value % 1 == 0 else f"{value:.7g}"
    return huge or bool(_CODE.fullmatch(text))


def _is_far(code: float, count: int, low: float, high: float) -> bool:
    gap = max(low - code, code - high)
    if code < 0 <= low:
        return gap >= 5 and (code <= -77 or count > 1 or gap > high - low)
    if abs(code) < 10:  # A 9 beside a short scale, such as 1 and 2.
        return code == 9 and count > 1 and low in (0, 1) and high in (1, 2, 4)
    return gap > (high - low) * (1 if count > 1 else 2)


def _inner(distinct: list[float]) -> tuple[int, int]:
    """Where the values start and stop, once codes are taken off both ends."""
    start = 0
    stop = len(distinct)
    while start < stop and distinct[start] < 0 and is_code(distinct[start]):
        start += 1
    while start < stop and distinct[stop - 1] > 0 and is_code(distinct[stop - 1]):
        stop -= 1
    return start, stop


def likely_codes(
    values: Array, usual: Range | None = None, may_be_constant: bool = False
) -> dict[float, int]:
    """The codes among the values, each with its number of rows.

    `usual` is the range of the training data, when these are new. A covariate of two
    values is a flag however it is coded, but weights and offsets `may_be_constant`
    apart from their codes.
    """
    if not (is_code(float(values.min())) or is_code(float(values.max()))):
        return {}
    unique, counts = np.unique(values, return_counts=True)
    distinct = unique.tolist()
    start, stop = _inner(distinct)
    rest = [*distinct[start:stop], *(usual or ())]
    if may_be_constant and not rest:
        rest = [min(distinct, key=abs)]
    constant = len(set(rest)) < 2
    if constant and not may_be_constant:
        return {}
    low = min(rest)
    high = max(rest)
    ends = [*range(start), *range(stop, len(distinct))]
    far = [i for i in ends if _is_far(distinct[i], counts[i], low, high)]
    if constant:
        far = [i for i in far if abs(distinct[i]) >= max(99, 10 * abs(low))]
    return {distinct[i]: int(counts[i]) for i in far}
