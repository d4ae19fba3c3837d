"""A frame of numbers that prints as a table for a paper."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from .tables import csv_cell, latex

# Whoever passes one of these means the frame's own columns and numbers.
_OWN_FORMAT = {
    "columns",
    "col_space",
    "header",
    "formatters",
    "float_format",
    "na_rep",
    "column_format",
}


class PrintedFrame(pd.DataFrame):
    """A frame that prints as a table. Derived and unpickled frames are plain."""

    def __reduce_ex__(self, protocol: Any) -> Any:
        return pd.DataFrame, (pd.DataFrame(self),)

    def _printed(self) -> pd.DataFrame:
        """The cells, with the names of rows and columns, as text."""
        raise NotImplementedError

    def _source(self, args: tuple[Any, ...], options: dict[str, Any]) -> pd.DataFrame:
        own = len(args) > 1 or _OWN_FORMAT & options.keys()
        return pd.DataFrame(self) if own else self._printed()

    def to_string(self, *args: Any, **options: Any) -> Any:
        return self._source(args, options).to_string(*args, **options)

    def to_html(self, *args: Any, **options: Any) -> Any:
        return self._source(args, options).to_html(*args, **options)

    def to_latex(self, *args: Any, **options: Any) -> Any:
        frame = self._source(args, options)
        if options.pop("escape", True):  # pandas leaves out "<", which LaTeX garbles.
            cells = frame.map(lambda x: latex(x) if isinstance(x, str) else x)
            frame, options = _renamed(cells, options, latex)
        return frame.to_latex(*args, escape=False, **options)

    def to_csv(self, *args: Any, **options: Any) -> Any:
        frame, options = _renamed(pd.DataFrame(self), options, csv_cell)
        return frame.to_csv(*args, **options)


def _renamed(
    frame: pd.DataFrame, options: Mapping[str, Any], escape: Callable[[str], str]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Escape the names of rows and columns, in the frame and in the options."""

    def name(label: Any) -> Any:
        return escape(label) if isinstance(label, str) else label

    options = dict(options)
    if options.get("columns") is not None:
        options["columns"] = [name(label) for label in options["columns"]]
    if isinstance(options.get("formatters"), Mapping):
        options["formatters"] = {name(k): f for k, f in options["formatters"].items()}
    return frame.rename(index=name, columns=name), options
