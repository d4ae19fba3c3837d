"""The report: one HTML file that needs nothing else."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Callable, Iterable
from functools import partial
from importlib.util import find_spec
from typing import Any

from .._analysis.estimates.shapes import has_shapes
from .._record import Record
from .labels import Labels
from .methods import cohort_sentence, methods
from .plots import curves
from .plots.canvas import Size
from .plots.forest import Forest
from .summaries.overview import overview, title_of
from .summaries.summary import Contents, contents
from .tables import Table, level, paragraph

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 54rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; line-height: 1.25 }
h2 { font-size: 1.25rem; margin-top: 2.2rem; border-bottom: 1px solid #ccc }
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


def _box(kind: str, texts: list[str]) -> list[str]:
    body = "".join(map(paragraph, texts))
    return [f'<div class="{kind}">{body}</div>'] if texts else []


def _tables(tables: Iterable[Table]) -> list[str]:
    return [f'<div class="table">{table.as_html()}</div>' for table in tables]


def _section(title: str, *parts: list[str]) -> list[str]:
    body = [line for part in parts for line in part]
    return [f"<h2>{title}</h2>", *body] if body else []


def _figure(draw: Callable[..., Any], size: Size, caption: str) -> str:
    """Drawn without pyplot. As pixels, since paths would list the event times."""
    from matplotlib.figure import Figure

    figure, out = Figure(size, layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots())
    figure.savefig(out, format="png", dpi=160, metadata={"Software": None})
    data, text = base64.b64encode(out.getvalue()).decode(), html.escape(caption)
    return (
        f'<figure><img width="{100 * size[0]:.0f}" alt="{text}" '
        f'src="data:image/png;base64,{data}"><figcaption>{text}</figcaption></figure>'
    )


def _forests(record: Record, labels: Labels, alpha: float, said: Contents) -> list[str]:
    found = []
    for which, caption in [
        ("hazard", "Effects on the hazard."),
        ("membership", "Effects on membership."),
    ]:
        frame = said.effect_frames.get(which)
        if frame is not None and frame["shown"].any():
            forest = Forest(record, labels, which, frame[frame["shown"]], alpha)
            found.append(_figure(forest.draw, forest.size, caption))
    return found


def _curves(record: Record, labels: Labels, alpha: float) -> list[str]:
    bands = f"with pointwise {level(alpha)} bands"
    causes = record.design.cause_labels
    missing = None
    if record.spec.kept is None:
        missing = "Survival curves need the rows, which were removed."
    elif curves.events_recur(record):
        missing = "Events recur, so there are no survival curves."
    members = own = ""
    if record.n_classes > 1:
        counts = " Its numbers at risk are sums of posterior probabilities."
        members = own = f" A class's curve is that of its members.{counts}"
        if not record.facts.delayed_entry:
            own = f" A class's curve is the cohort's, were all in that class.{counts}"
    plots: list[tuple[Callable[..., Any], str]] = []
    if missing is None:
        caption = f"Fitted survival, {bands}, against Kaplan-Meier.{own}"
        plots.append((curves.plot_survival, caption))
        for cause in causes or []:
            caption = f"Fitted incidence, {bands}, against Aalen-Johansen.{members}"
            plots.append((partial(curves.plot_incidence, cause=cause), caption))
    for cause in (causes or [None]) if has_shapes(record) else []:
        caption = f"The classes' hazard ratios over time, {bands}."
        plots.append((partial(curves.plot_shapes, cause=cause), caption))
    found = [
        _figure(
            partial(plot, record, labels, alpha=alpha),
            curves.size(record, labels),
            caption,
        )
        for plot, caption in plots
    ]
    return found + _box("note", [missing] if missing else [])


def _figures(record: Record, labels: Labels, alpha: float, said: Contents) -> list[str]:
    if find_spec("matplotlib") is None:
        return _box("note", ["Figures need matplotlib, which was not installed."])
    return _curves(record, labels, alpha) + _forests(record, labels, alpha, said)


def document(
    record: Record, labels: Labels, title: str | None, alpha: float, method: str
) -> str:
    said = contents(record, labels, alpha, method)
    title = html.escape(str(title or title_of(record)))
    effects = [table for tables in said.effects.values() for table in tables]
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{title}</h1>",
        *_box("verdict", said.verdict),
        paragraph(cohort_sentence(record, labels)),
        *_box("caution", said.cautions + said.advice),
        *_section("Cohort and fit", _tables([overview(record, "Overview", labels)])),
        *_section(
            "Classes",
            list(map(paragraph, said.class_findings)),
            _tables(said.classes),
            _box("note", said.class_legend),
        ),
        *_section("Effects", _tables(effects), _box("note", said.effect_legend)),
        *_section("Figures", _figures(record, labels, alpha, said)),
        *_section(
            "Methods",
            [paragraph(methods(record, labels, alpha, method))],
            _box("note", said.model_notes),
        ),
        "</body>\n</html>\n",
    ]
    return "\n".join(lines)
