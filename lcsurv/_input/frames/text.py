"""Remove what files add to cells unseen: padding, encodings and marks for missing."""

from __future__ import annotations

import re
import unicodedata
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from .foreign import foreign_column, with_categories

_NO_WIDTH = re.compile(
    "[\x00\xad\u200b-\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]"
    r"|\x1b\[[\d;]*m"  # A terminal's colours.
)
_SPACE = re.compile(r"\r\n|\s")
_NUMERAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_TRUTH = {"true": True, "false": False}


def is_numeral(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_NUMERAL.fullmatch(cell))


def clean_text(cell: Any) -> Any:
    """Text as it looks. Anything else passes unchanged."""
    if isinstance(cell, bytes):
        try:
            cell = cell.decode()
        except UnicodeDecodeError:
            cell = cell.decode("latin-1")  # It keeps different bytes different.
    if not isinstance(cell, str):
        return cell
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFC", _SPACE.sub(" ", _NO_WIDTH.sub("", cell)))
    return cell.strip()


def _is_mark(cell: Any) -> bool:
    return cell is np.ma.masked or isinstance(cell, StataMissingValue)


def _clean_cell(cell: Any, keep_blank: bool) -> Any:
    """A cell's text as it looks, or None if it is missing."""
    cell = clean_text(cell)
    return None if isinstance(cell, str) and not (cell or keep_blank) else cell


def _parsed(raw: list[Any], cells: list[Any], numeric: bool) -> list[Any]:
    """The column as numbers, if only something unseen made text of them."""
    words = [cell for cell in cells if isinstance(cell, str)]
    if not words:
        return cells
    # read_csv copes with plain padding: such text was meant as text.
    spoilt = numeric and any(
        isinstance(old, str) and (new is None or old.strip(" ") != new)
        for old, new in zip(raw, cells)
    )
    if spoilt and all(word.lower() in _TRUTH for word in words):
        return [_TRUTH[x.lower()] if isinstance(x, str) else x for x in cells]
    if all(map(is_numeral, words)) and (
        spoilt or any(isinstance(cell, Real) for cell in cells)
    ):
        # One by one, so that a long identifier keeps its digits.
        parsed = {x: int(x) if x.lstrip("+-").isdigit() else float(x) for x in words}
        return [parsed.get(x, x) for x in cells]
    return cells


def _factorize(series: pd.Series) -> tuple[Any, list[Any]]:
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.array.codes, series.dtype.categories.tolist()
    codes, cells = pd.factorize(series)
    return codes, cells.tolist()


def _are_tidy_words(cells: list[Any]) -> bool:
    """Whether the values need no cleaning, by one quick look at all of them."""
    if set(map(type, cells)) != {str}:
        return False
    text = f"|{'|'.join(cells)}|"
    padded = "| " in text or " |" in text or "||" in text
    return text.isascii() and text.isprintable() and not padded


def clean(values: Any, *, keep_blank: bool = False, numeric: bool = False) -> Any:
    """A column as a clean file would give it. `numeric` says that it may be numbers."""
    if not isinstance(values, pd.Series) or values.dtype.kind not in "OSU":
        return values
    values = with_categories(values)
    try:
        codes, raw = _factorize(values)
    except TypeError:  # Marks for missing cannot be hashed, and neither can lists.
        marked = np.array([_is_mark(cell) for cell in values])
        if not marked.any():
            return values
        return clean(values.mask(marked), keep_blank=keep_blank, numeric=numeric)
    categorical = isinstance(values.dtype, pd.CategoricalDtype)
    if _are_tidy_words(raw):
        return values
    cells = [_clean_cell(cell, keep_blank) for cell in raw]
    if not categorical:
        cells = _parsed(raw, cells, numeric)
    if all(
        new is old or (type(new) is type(old) and new == old)
        for old, new in zip(raw, cells)
    ):
        return values
    lookup = np.fromiter([*cells, None], dtype=object)
    if not categorical:
        return pd.Series(lookup[codes], values.index, object, values.name)
    merged, levels = pd.factorize(lookup)
    out = pd.Categorical.from_codes(
        merged[codes], levels.tolist(), values.dtype.ordered
    )
    return pd.Series(out, values.index, name=values.name)


def unmasked(values: Any) -> Any:
    """A masked array with NaN in its masked cells, which np.asarray would uncover.

    A column of polars or Arrow becomes an array too.
    """
    values = foreign_column(values)
    if not isinstance(values, np.ma.MaskedArray):
        return values
    if not np.ma.is_masked(values):
        return values.data
    if values.dtype.kind in "mM":
        return values.filled(values.dtype.type("NaT"))
    out = values.data.astype(values.dtype if values.dtype.kind == "f" else object)
    out[np.ma.getmaskarray(values)] = np.nan
    return out
