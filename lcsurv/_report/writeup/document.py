"""A report's page: one HTML file that needs nothing else, with its code set apart."""

from __future__ import annotations

import base64
import html
import io
import os
import platform
from collections.abc import Callable, Iterable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..._display.canvas import Size
from ..._display.tables import Table, code_block, paragraph
from ..._input.messages import Message, as_message

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 54rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; line-height: 1.25 }
h2 { font-size: 1.25rem; margin-top: 2.2rem; border-bottom: 1px solid #ccc }
h3 { font-size: 1.05rem; margin: 1.8rem 0 .4rem }
pre { font-size: .8rem; background: #f6f7f8; padding: .6rem }
.verdict, .caution { padding: .1rem 1rem; margin: 1rem 0; border-left: 5px solid }
.verdict { background: #f1f3f5; border-color: #444 }
.verdict p:first-child { font-weight: 600 }
.caution { background: #fdf3e4; border-color: #b36b00 }
.table { overflow-x: auto; margin: 1.2rem 0 }
table { border-collapse: collapse; width: 100%; font-size: .9rem;
  font-variant-numeric: tabular-nums; border-block: 1.5px solid #333 }
caption { text-align: left; font-weight: 600; padding-bottom: .3rem }
th { border-bottom: 1px solid #999 }
th, td { padding: .15rem .5rem }
td + td[style*="left"] { padding-left: 2.5rem }
td + td, th { white-space: nowrap }
figure { margin: 1.5rem 0 }
figure, .table { break-inside: avoid }
img { max-width: 100%; height: auto }
figcaption, .note { font-size: .875rem; color: #444 }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_PACKAGES = ["lcsurv", "statsmodels", "numpy", "scipy", "pandas"]


def file_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f'path must be a name such as "fit.html", not {path!r}.')
    return Path(path).expanduser()


class Page:
    """A page, whose parts are added in order. Empty headings are left out."""

    def __init__(self, title: str):
        self._title = html.escape(str(title))
        self._lines: list[str] = []
        self._headings: list[tuple[int, str]] = []
        self._for_analyst: list[str] = []
        self._n_figures = 0

    def heading(self, text: str, rank: int = 2) -> None:
        above = [heading for heading in self._headings if heading[0] < rank]
        self._headings = [*above, (rank, html.escape(text))]

    def _add(self, line: str) -> None:
        self._lines += [f"<h{k}>{text}</h{k}>" for k, text in self._headings]
        self._headings = []
        self._lines.append(line)

    def text(self, texts: Iterable[Message | str], kind: str = "text") -> None:
        """Add findings for the reader, and any advice to the appendix."""
        messages = list(map(as_message, texts))
        self._for_analyst += [str(message) for message in messages if message.advice]
        if body := "".join(paragraph(x.finding) for x in messages if x.finding):
            self._add(f'<div class="{kind}">{body}</div>')

    def tables(self, tables: Iterable[Table]) -> None:
        for table in tables:
            self._add(f'<div class="table">{table.as_html()}</div>')

    def figure(self, draw: Callable[..., Any], size: Size, caption: str) -> None:
        """Add a figure as pixels, since paths would list the event times."""
        self._n_figures += 1
        if find_spec("matplotlib") is None:
            if self._n_figures == 1:
                self.text(["Figures need matplotlib, which was not installed."], "note")
            return
        from matplotlib.figure import Figure

        figure = Figure(size, layout="constrained")
        out = io.BytesIO()
        draw(ax=figure.subplots())
        figure.savefig(out, format="png", dpi=160, metadata={"Software": None})
        data = base64.b64encode(out.getvalue()).decode()
        text = html.escape(caption)
        self._add(
            f'<figure><img width="{100 * size[0]:.0f}" alt="{text}" '
            f'src="data:image/png;base64,{data}">'
            f"<figcaption>Figure {self._n_figures}. {text}</figcaption></figure>"
        )

    def html(self, code: list[str]) -> str:
        """The whole file, with `code` in its appendix."""
        versions = ", ".join(f"{x} {import_module(x).__version__}" for x in _PACKAGES)
        python = platform.python_version()
        notes = "".join(map(paragraph, dict.fromkeys(self._for_analyst)))
        lines = [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{self._title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
            f"<h1>{self._title}</h1>",
            *self._lines,
            "<h2>Appendix: for the analyst</h2>",
            *map(code_block, code),
            f'<div class="note">{notes}</div>',
            paragraph(f"This report was written with {versions} and Python {python}."),
            "</body>\n</html>\n",
        ]
        return "\n".join(lines)
