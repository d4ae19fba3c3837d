"""The classes' subjects, as a frame that prints as a paper's first table."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import pandas as pd

from ..._display.tables import Table, csv_cell, latex, pvalue
from .describe import P_VALUE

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


class Description(pd.DataFrame):
    """A frame that prints as a table. Derived and unpickled frames are plain."""

    _metadata: ClassVar[list[str]] = ["_headers"]
    _headers: dict[Any, str]

    @classmethod
    def of(cls, frame: pd.DataFrame, headers: dict[Any, str]) -> Description:
        out = cls(frame)
        out._headers = headers
        return out

    def __reduce_ex__(self, protocol: Any) -> Any:
        return pd.DataFrame, (pd.DataFrame(self),)

    def _printed(self) -> pd.DataFrame:
        frame = pd.DataFrame(self, copy=True)
        if P_VALUE in frame and frame[P_VALUE].dtype.kind == "f":
            frame[P_VALUE] = frame[P_VALUE].map(pvalue, na_action="ignore")
        frame = frame.astype(object).where(frame.notna(), "").astype(str)
        return frame.loc[:, (frame != "").any()].rename(columns=self._headers)

    def _table(self) -> Table:
        frame = self._printed()
        rows = [list(map(str, row)) for row in frame.itertuples()]
        headers = ["", *map(str, frame.columns)]
        aligns = "".join(
            "l" if x in ("", "statistic", "test") else "r" for x in headers
        )
        return Table(rows, headers, "The subjects, by class", aligns)

    def __repr__(self) -> str:
        return repr(pd.DataFrame(self)) if self.empty else self._table().as_text()

    def _repr_html_(self) -> str | None:
        return None if self.empty else self._table().as_html()

    def _source(self, args: tuple[Any, ...], options: dict[str, Any]) -> pd.DataFrame:
        own = len(args) > 1 or _OWN_FORMAT & options.keys()
        return pd.DataFrame(self) if own else self._printed()

    def to_string(self, *args: Any, **options: Any) -> Any:
        return self._source(args, options).to_string(*args, **options)

    def to_html(self, *args: Any, **options: Any) -> Any:
        return self._source(args, options).to_html(*args, **options)

    def to_latex(self, *args: Any, **options: Any) -> Any:
        if not (args or options or self.empty or self._table().fits_page):
            return self._table().latex_body() + "\n"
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
