"""statsmodels summaries in which the user's text stays text in every format."""

from __future__ import annotations

import csv
import html
import io
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from .._input.messages import Message

_WIDTH = 78
# About how many characters fit across an article's page, in each size of type.
_PAGE = {"normalsize": 60, "footnotesize": 78, "scriptsize": 90}
# Columns are wrapped to no less than the first, and words up to the second stay whole.
_NARROWEST, _LONGEST_WORD = 12, 16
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
        **dict.fromkeys("\n\r\t\0", " "),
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


def csv_cell(text: str) -> str:
    """A number as it is, and text with an apostrophe where a formula would start."""
    if _NUMBER.fullmatch(text):
        return text
    return _FORMULA.sub(r"\1'", re.sub(r"[\t\r\n\0]", " ", text))


def _csv(rows: Iterable[Sequence[str]]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(csv_cell, row) for row in rows)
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


def profile_cells(ratio: float, lower: float, upper: float) -> list[str]:
    """A ratio and a profile's limits, which can bound it on one side."""
    if upper < math.inf and not math.isnan(ratio):
        return ratio_cells(ratio, lower, upper)
    return [number(x) for x in (ratio, lower, upper)]


def pvalue(p: float) -> str:
    """Three decimals, "<0.001" below them, and a dash for no value."""
    if math.isnan(p):
        return "-"
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def stated_p(p: float) -> str:
    """A p-value as it stands in a sentence."""
    return "p<0.001" if p < 0.001 else f"p={pvalue(p)}"


def counted(count: int, one: str, several: str) -> str:
    return f"{count:,} {one if count == 1 else several}"


def percent(share: float) -> str:
    return "-" if math.isnan(share) else f"{share:.1%}"


def confidence_level(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"


def limit_headers(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def _span(widths: Iterable[int]) -> int:
    """The characters that columns take up, with the gaps between them."""
    return sum(width + 2 for width in widths)


def _narrowed(widths: list[int], rows: Sequence[Sequence[str]]) -> list[int]:
    """Narrow the widest columns until all fit a page, or none can be narrower."""
    words = [" ".join(column).split() for column in zip(*rows)]
    least = [min(max(map(len, own), default=0), _LONGEST_WORD) for own in words]
    most = max(widths)
    while _span(widths) > _PAGE["scriptsize"] and most > _NARROWEST:
        most -= 1
        widths = [min(width, max(most, word)) for width, word in zip(widths, least)]
    return widths


def _pages(widths: list[int]) -> list[list[int]]:
    """Groups of columns that fit a page. Each repeats the column of names."""
    pages = [[0]]
    for j in range(1, len(widths)):
        if _span(widths[k] for k in [*pages[-1], j]) > _PAGE["scriptsize"]:
            pages.append([0])
        pages[-1].append(j)
    return pages


class Table(SimpleTable):
    """Rows of text. `aligns` has an l or an r for each column, r by default.

    SimpleTable escapes only some characters, in only some cells and versions.
    A report prints the `footnotes` under the table.
    """

    __module__ = "lcsurv._report.tables"
    footnotes: Sequence[str] = ()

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

    def set_footnotes(self, notes: Iterable[Message | str]) -> None:
        self.footnotes = list(map(str, notes))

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
        if self.has_headers:
            lines.insert(1, "-" * total)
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

    @property
    def fits_page(self) -> bool:
        return _span(self.widths) <= _PAGE["normalsize"]

    def _latex_row(self, i: int, widths: dict[int, int]) -> list[str]:
        """A cell that is longer than its column goes on in further lines."""
        row, lines = self.data[i], []
        wrapped = [
            textwrap.wrap(row[j], width) if len(row[j]) > width else [row[j]]
            for j, width in widths.items()
        ]
        for line in zip_longest(*wrapped, fillvalue=""):
            cells = [latex(text) for text in line]
            if i == 0 and self.shared_widths:
                cells = [
                    rf"\makebox[{0.51 * width + 0.2:.1f}em][{self.aligns[j]}]{{{cell}}}"
                    for cell, (j, width) in zip(cells, widths.items())
                ]
            lines.append(" & ".join(cells) + r" \\")
        if i == 0 and self.has_headers:
            lines.append(r"\midrule")
        return lines

    def latex_body(self) -> str:
        """The table in LaTeX, kept on a page by smaller type, wrapping or splitting."""
        widths = _narrowed(self.widths, self.data)
        tabulars = []
        for columns in _pages(widths):
            own = {j: widths[j] for j in columns}
            aligns = "".join(self.aligns[j] for j in columns)
            lines = [rf"\begin{{tabular}}{{{aligns}}}", r"\toprule"]
            for i in range(len(self.data)):
                lines += self._latex_row(i, own)
            tabulars.append("\n".join([*lines, r"\bottomrule", r"\end{tabular}"]))
        body = "\\par\\smallskip\n".join(tabulars)
        if self.fits_page:
            return body
        size = (
            "footnotesize" if _span(widths) <= _PAGE["footnotesize"] else "scriptsize"
        )
        return rf"{{\{size}\setlength{{\tabcolsep}}{{3pt}}" + f"\n{body}\\par}}"

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        title = rf"\textbf{{{latex(self.title)}}}\par\nopagebreak\smallskip"
        lines = [title, self.latex_body()]
        if center:
            lines = [r"\begin{center}", *lines, r"\end{center}"]
        return "\n".join(lines)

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
    """The verdict in `lead`, then tables, notes, and lines of `code` to copy whole."""

    __module__ = "lcsurv._report.tables"
    # For summaries that were pickled without these.
    lead: Sequence[str] = ()
    code: Sequence[str] = ()

    def __init__(
        self,
        tables: Sequence[Table],
        notes: Sequence[Message | str],
        lead: Sequence[Message | str] = (),
        code: Sequence[str] = (),
    ):
        super().__init__()
        self.tables = list(tables)
        self.lead = list(map(str, lead))
        self.code = list(code)
        self.extra_txt = "\n".join(map(str, notes)) or None

    def _notes(self) -> list[str]:
        return (self.extra_txt or "").splitlines()

    def _parts(
        self,
        method: str,
        note: Callable[[str], str],
        code: Callable[[str], str] | None = None,
    ) -> list[str]:
        parts = [note(text) for text in self.lead]
        for table in self.tables:
            parts.append(getattr(table, method)())
            # A user may have added one of statsmodels' own tables.
            parts += map(note, getattr(table, "footnotes", ()))
        parts += map(note, self._notes())
        return parts + list(map(code or note, self.code))

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        wrapper = textwrap.TextWrapper(_WIDTH, break_on_hyphens=False)
        return "\n\n".join(self._parts("as_text", wrapper.fill, str))

    def as_html(self) -> str:
        return "\n".join(self._parts("as_html", paragraph, code_block))

    def as_latex(self) -> str:
        parts = self._parts("as_latex_tabular", latex)
        return "\n\n".join(parts)

    def as_csv(self) -> str:
        return "\n".join(self._parts("as_csv", lambda note: _csv([[note]])))


class PrintsSummary:
    """A result that shows as its `summary()`, at a prompt and in a notebook."""

    def _shown(self) -> Summary:
        """What is displayed. A result with no summary, or a slow one, replaces it."""
        return self.summary()  # type: ignore[attr-defined]

    def __repr__(self) -> str:
        return str(self._shown().as_text())

    def _repr_html_(self) -> str:
        return str(self._shown().as_html())


def code_block(text: str) -> str:
    return f'<pre style="white-space: pre-wrap">{html.escape(text)}</pre>'


def paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"
