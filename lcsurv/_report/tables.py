"""statsmodels summaries in which the user's text stays text in every format."""

from __future__ import annotations

import csv
import html
import io
import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

_WIDTH = 78
_LATEX = str.maketrans(
    {
        **{c: "\\" + c for c in "&%$#_{}"},
        **{c: "{" + c + "}" for c in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "\n": " ",
    }
)
_NUMBER = re.compile(r" *[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?%? *", re.ASCII)
# Spreadsheets in many countries also start a cell after a semicolon, and some
# take the full-width signs for the plain ones.
_FORMULA = re.compile(r'(^|;)(?=[\s"\ufeff]*[-+=@\uff0d\uff0b\uff1d\uff20])')


def _csv_cell(text: str) -> str:
    """A number as it is, and text with an apostrophe where a formula would start."""
    if _NUMBER.fullmatch(text):
        return text
    return _FORMULA.sub(r"\1'", re.sub(r"[\t\r\n\0]", " ", text))


def _csv(rows: Iterable[Sequence[str]]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(_csv_cell, row) for row in rows)
    return out.getvalue()


def number(value: float, digits: int = 3) -> str:
    """Fixed decimals where they show the value, and an exponent elsewhere."""
    if math.isnan(value):
        return "-"
    if value == 0 or 10.0 ** (1 - digits) <= abs(value) < 1e5:
        return f"{value:.{digits}f}"
    return f"{value:.2e}"


def pvalue(p: float) -> str:
    """Three decimals, "<0.001" below them, and a dash for no value."""
    if math.isnan(p):
        return "-"
    return "<0.001" if p < 0.001 else f"{p:.3f}"


class Table(SimpleTable):
    """Rows of text. `aligns` has an l or an r for each column, r by default.

    SimpleTable escapes only some characters, in only some cells and versions.
    """

    def __init__(
        self,
        rows: Sequence[Sequence[str]],
        headers: Sequence[str] | None,
        title: str,
        aligns: str = "l",
    ):
        super().__init__(rows, headers=headers, title=title)
        self.has_headers = headers is not None
        self.aligns = aligns.ljust(len(rows[0]), "r")

    def as_text(self, **_: Any) -> str:
        widths = [max(map(len, column)) for column in zip(*self.data)]
        gaps = len(widths) - 1
        spare = max(_WIDTH - sum(widths) - 2 * gaps, 0)
        for k in range(spare):
            widths[k % len(widths)] += 1
        lines = [
            "  ".join(
                cell.ljust(width) if side == "l" else cell.rjust(width)
                for cell, width, side in zip(row, widths, self.aligns)
            ).rstrip()
            for row in self.data
        ]
        total = sum(widths) + 2 * gaps
        lines[self.has_headers : self.has_headers] = ["-" * total] * self.has_headers
        return "\n".join([*textwrap.wrap(self.title, total), "=" * total, *lines])

    def as_html(self, **_: Any) -> str:
        lines = [
            '<table class="simpletable">',
            f"<caption>{html.escape(self.title)}</caption>",
        ]
        for i, row in enumerate(self.data):
            tag = "th" if self.has_headers and i == 0 else "td"
            cells = (
                f'<{tag} style="text-align: {"left" if side == "l" else "right"}">'
                f"{html.escape(cell)}</{tag}>"
                for cell, side in zip(row, self.aligns)
            )
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        rows = [
            " & ".join(c.translate(_LATEX) for c in row) + r" \\" for row in self.data
        ]
        rows[self.has_headers : self.has_headers] = [r"\midrule"] * self.has_headers
        lines = [
            rf"\textbf{{{self.title.translate(_LATEX)}}}\par\smallskip",
            rf"\begin{{tabular}}{{{self.aligns}}}",
            r"\toprule",
            *rows,
            r"\bottomrule",
            r"\end{tabular}",
        ]
        return "\n".join(
            [r"\begin{center}", *lines, r"\end{center}"] if center else lines
        )

    def as_csv(self, **_: Any) -> str:
        # The dash that stands for no number is an empty cell.
        rows = [
            [
                "" if (c.strip(), s) == ("-", "r") else c
                for c, s in zip(row, self.aligns)
            ]
            for row in self.data
        ]
        return _csv([[self.title], *rows])


class Report(Summary):
    """Tables, and then notes."""

    def __init__(self, tables: Sequence[Table], notes: Sequence[str]):
        super().__init__()
        self.tables = list(tables)
        self.extra_txt = "\n".join(notes) or None

    def _notes(self) -> list[str]:
        return (self.extra_txt or "").splitlines()

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        notes = [
            textwrap.fill(note, _WIDTH, break_on_hyphens=False)
            for note in self._notes()
        ]
        return "\n\n".join([table.as_text() for table in self.tables] + notes)

    def as_html(self) -> str:
        notes = [f"<p>{html.escape(note)}</p>" for note in self._notes()]
        return "\n".join([table.as_html() for table in self.tables] + notes)

    def as_latex(self) -> str:
        notes = [note.translate(_LATEX) for note in self._notes()]
        return "\n\n".join([table.as_latex_tabular() for table in self.tables] + notes)

    def as_csv(self) -> str:
        notes = _csv([note] for note in self._notes())
        return "\n".join([table.as_csv() for table in self.tables] + [notes])
