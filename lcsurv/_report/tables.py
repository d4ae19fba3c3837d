"""statsmodels summaries in which the user's text stays text in every format."""

from __future__ import annotations

import csv
import html
import io
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

_WIDTH = 78
# About how many characters of a table fit across an article's page.
_LATEX_WIDTH = 60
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
        "\xd7": r"$\times$",
        "\u2264": r"$\leq$",
        "\u2265": r"$\geq$",
        "\u03bc": r"$\mu$",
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


def latex(text: str) -> str:
    return text.translate(_LATEX)


def number(value: float, digits: int = 3) -> str:
    """Fixed decimals where they show the value, and an exponent elsewhere."""
    if math.isnan(value):
        return "-"
    if value == 0 or 10.0 ** (1 - digits) <= abs(value) < 1e5:
        return f"{value:.{digits}f}"
    return f"{value:.2e}"


def ratio_digits(lower: float, upper: float, least: int) -> int:
    """Decimals that tell the limits apart: an effect of a small unit needs many."""
    width = upper - lower
    if not 0 < width < math.inf:
        return least
    return min(max(math.ceil(0.3 - math.log10(width)), least), 12)


def ratio_cells(ratio: float, lower: float, upper: float) -> list[str]:
    """A ratio and Wald's limits. They say nothing if the upper one is unbounded."""
    if not upper < math.inf:
        return ["-"] * 3
    return [number(x, ratio_digits(lower, upper, 3)) for x in (ratio, lower, upper)]


def pvalue(p: float) -> str:
    """Three decimals, "<0.001" below them, and a dash for no value."""
    if math.isnan(p):
        return "-"
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def percent(share: float) -> str:
    return "-" if math.isnan(share) else f"{share:.1%}"


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"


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
        self.shared_widths: list[int] = []

    @property
    def widths(self) -> list[int]:
        own = [max(map(len, column)) for column in zip(*self.data)]
        return list(self.shared_widths or own)

    def as_text(self, **_: Any) -> str:
        widths = self.widths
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
        if self.shared_widths:
            columns = (f'<col style="width: {w + 3}ch">' for w in self.shared_widths)
            lines.append(f"<colgroup>{''.join(columns)}</colgroup>")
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
        cells = [[c.translate(_LATEX) for c in row] for row in self.data]
        for j, width in enumerate(self.shared_widths):
            box = rf"\makebox[{0.51 * width + 0.2:.1f}em][{self.aligns[j]}]"
            cells[0][j] = f"{box}{{{cells[0][j]}}}"
        rows = [" & ".join(row) + r" \\" for row in cells]
        rows[self.has_headers : self.has_headers] = [r"\midrule"] * self.has_headers
        lines = [
            rf"\textbf{{{self.title.translate(_LATEX)}}}\par\nopagebreak\smallskip",
            rf"\begin{{tabular}}{{{self.aligns}}}",
            r"\toprule",
            *rows,
            r"\bottomrule",
            r"\end{tabular}",
        ]
        if not center:
            return "\n".join(lines)
        width = sum(self.widths) + 2 * len(self.aligns)
        if width > _LATEX_WIDTH:
            size = "footnotesize" if width < 1.3 * _LATEX_WIDTH else "scriptsize"
            lines.insert(0, rf"\{size}\setlength{{\tabcolsep}}{{3pt}}")
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"])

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


def align(tables: Sequence[Table]) -> None:
    """Give tables that have the same columns the same widths."""
    widths = [max(column) for column in zip(*(table.widths for table in tables))]
    for table in tables:
        table.shared_widths = widths


class Report(Summary):
    """Tables, and then notes. The notes in `lead` follow the first table."""

    def __init__(
        self, tables: Sequence[Table], notes: Sequence[str], lead: Sequence[str] = ()
    ):
        super().__init__()
        self.tables, self.lead = list(tables), list(lead)
        self.extra_txt = "\n".join(notes) or None

    def _notes(self) -> list[str]:
        return (self.extra_txt or "").splitlines()

    def _parts(self, method: str, note: Callable[[str], str]) -> list[str]:
        tables = [getattr(table, method)() for table in self.tables]
        lead, notes = map(note, self.lead), map(note, self._notes())
        return [*tables[:1], *lead, *tables[1:], *notes]

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        wrapper = textwrap.TextWrapper(_WIDTH, break_on_hyphens=False)
        return "\n\n".join(self._parts("as_text", wrapper.fill))

    def as_html(self) -> str:
        return "\n".join(self._parts("as_html", paragraph))

    def as_latex(self) -> str:
        parts = self._parts("as_latex_tabular", latex)
        return "\n\n".join(parts)

    def as_csv(self) -> str:
        return "\n".join(self._parts("as_csv", lambda note: _csv([[note]])))


def paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"
