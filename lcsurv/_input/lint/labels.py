"""Warnings about categories that look like slips of entry or of reading."""

from __future__ import annotations

import datetime
import re
from collections.abc import Collection, Iterator
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..frames.errors import listing
from ..frames.missing_codes import is_code
from ..frames.spelling import MAX_SHOWN, is_placeholder, skeleton
from ..frames.text import is_numeral
from ..messages import Message

_MAX_COMPARED = 1000
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(\d\d){1,2}|(19|20)\d\d-(0\d|1[0-2])"
    rf"|(\d\d?[- ]?)?{_MONTH}[- ]?(\d\d?, )?(\d\d){{1,2}})([ T:]\d\d?:.*)?",
    re.IGNORECASE,
)
_NO_MARKS = dict.fromkeys(k for k in range(128) if not chr(k).isalnum() and k != 10)
_DATES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, pd.Period)


def _twins(words: list[str], matched: Collection[Any]) -> list[str]:
    """Labels that are nearly the same, unless the formula names every one."""
    words = list(dict.fromkeys([*words, *(x for x in matched if isinstance(x, str))]))
    text = "\n".join(words)  # One pass rules out twins among many thousand labels.
    if text.isascii() and text.count("\n") == len(words) - 1:
        bare = text.lower().translate(_NO_MARKS).split("\n")
        if len(set(bare)) == len(words):
            return []
    alike: dict[str, list[str]] = {}
    for word in words:
        alike.setdefault(skeleton(word), []).append(word)
    return [
        word
        for key, group in alike.items()
        if key and len(group) > 1 and not all(word in matched for word in group)
        for word in group
    ]


def _strays(series: pd.Series, words: list[str]) -> list[str]:
    """Values of a row or two that are a common value and more, as <b>North</b>."""
    if not 1 < len(words) <= _MAX_COMPARED:
        return []
    counts = series.value_counts().to_dict()
    rare = [word for word in words if counts[word] <= 2]
    common = [word for word in words if counts[word] >= 10 and not is_numeral(word)]
    if not rare or not common:
        return []
    within = re.compile(rf"(?<!\w)({'|'.join(map(re.escape, common))})(?!\w)")
    return [word for word in rare if within.search(word)]


def _labels_among_numbers(cells: list[Any], least: int) -> list[str]:
    words = [cell for cell in cells if isinstance(cell, str)]
    if any(issubclass(kind, Real) for kind in set(map(type, cells))):
        return words
    if sum(map(is_numeral, words)) < least:
        return []
    return [word for word in words if not re.search(r"\d", word)]


def _codes_among_words(words: list[str]) -> list[str]:
    """Codes for missing, such as "-999", if they are the only numbers in text."""
    numerals = list(filter(is_numeral, words))
    lone = len(words) - len(numerals) > 1 and all(is_code(float(x)) for x in numerals)
    return numerals if lone else []


def label_notes(
    name: str,
    series: pd.Series,
    if_meant: str = "",
    matched: Collection[Any] = (),
    factor: bool = True,
) -> Iterator[Message]:
    """Warnings about labels, but not those in `matched`, which the formula names."""
    try:
        cells = series.dropna().unique().tolist() if series.dtype.kind == "O" else []
    except TypeError:
        return
    words = [cell for cell in cells if isinstance(cell, str)]
    few = len(cells) <= min(MAX_SHOWN, len(series) // 2)
    if twins := _twins(words, matched):
        start = (
            f"{name!r} has values that differ only by case or punctuation, and count "
            "as different"
        )
        yield Message(
            f"{start}: {listing(twins, 12)}.",
            f"Give them one spelling{if_meant}.",
            "" if few else f"{start}.",
        )
    if strays := [x for x in _strays(series, words) if x not in {*twins, *matched}]:
        start = f"{name!r} has a rare value that is a common one with more text"
        yield Message(
            f"{start}: {listing(strays)}.",
            "If a tab, a line break or markup strayed into the cell, correct "
            f"it{if_meant}.",
            f"{start}.",
        )
    marks = [*filter(is_placeholder, words), *_codes_among_words(words)]
    marks = [x for x in marks if x not in matched]
    if "+" in words:  # A dash then means negative.
        marks = [x for x in marks if x.strip("-\u2013")]
    if marks:
        yield Message(
            f"{name!r} has {listing(marks)} as a value in {series.isin(marks).sum()} "
            "rows.",
            f"Make it missing (the na_values= option of read_csv){if_meant}.",
        )
    categorical = isinstance(series.dtype, pd.CategoricalDtype)
    declared = series.dtype.categories.tolist() if categorical and factor else cells
    declared = [x for x in declared if x not in marks]
    labels = _labels_among_numbers(declared, 5 if categorical else 2)
    if labels := [x for x in labels if x not in matched]:
        numbers = [x for x in declared if isinstance(x, Real) or is_numeral(x)]
        anonymous = f"{name!r} mixes numbers with labels, so each value is a category."
        yield Message(
            f"{name!r} mixes numbers, such as {listing(numbers[:3])}, with the labels "
            f"{listing(labels)}, so each value is a category.",
            "Make the labels numbers or missing and convert it with "
            f"pd.to_numeric{if_meant}.",
            "" if few else anonymous,
        )
    dates = [cell for cell in cells if isinstance(cell, _DATES)]
    written = [word for word in words if _DATE.fullmatch(word)] if factor else []
    if factor and (dates or 2 * len(written) > len(words)):
        shown = (dates or written)[:3]
        yield Message(
            f"{name!r} holds dates or times, such as {listing(shown)}, and each is a "
            "category.",
            f"Convert it to a number of days or years{if_meant}.",
            f"{name!r} holds dates or times, and each is a category.",
        )
