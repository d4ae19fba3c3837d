"""The classes' subjects, as a frame that prints as a paper's first table."""

from __future__ import annotations

from typing import Any, ClassVar

import pandas as pd

from ..._display.frames import PrintedFrame
from ..._display.tables import Table, pvalue
from .describe import P_VALUE


class Description(PrintedFrame):
    """The table of `describe`, which prints under these headers."""

    _metadata: ClassVar[list[str]] = ["_headers"]
    _headers: dict[Any, str]

    @classmethod
    def of(cls, frame: pd.DataFrame, headers: dict[Any, str]) -> Description:
        out = cls(frame)
        out._headers = headers
        return out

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

    def to_latex(self, *args: Any, **options: Any) -> Any:
        if args or options or self.empty or self._table().fits_page:
            return super().to_latex(*args, **options)
        return self._table().latex_body() + "\n"
