"""What all figures share. matplotlib is optional, and is imported on first use."""

from __future__ import annotations

import math
from collections.abc import Sequence
from textwrap import fill
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Size = tuple[float, float]
# The gid of the lines that a legend lists.
KEYED = "keyed"
# Inches for a line of small text, and how many of its characters fill an inch.
LINE, _PER_INCH = 0.19, 12
_WIDTH = 6.4


def _pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error
    return plt


def canvas(ax: Axes | None, size: Size | None = None) -> tuple[Any, Axes]:
    """The figure and axes to draw on. A new figure gets `size`, in inches."""
    if ax is not None:
        return ax.figure, ax
    return _pyplot().subplots(layout="constrained", figsize=size)


def panels(ax: Axes | None, count: int, size: Size) -> tuple[Any, list[Axes]]:
    """Axes of `size` for each of `count` causes, two abreast."""
    if count == 1:
        figure, ax = canvas(ax, size)
        return figure, [ax]
    if ax is not None:
        raise ValueError("One ax holds one cause: pass cause=, or leave ax out.")
    rows = (count + 1) // 2
    figure = _pyplot().figure(
        layout="constrained", figsize=(1.8 * size[0], rows * size[1])
    )
    return figure, [figure.add_subplot(rows, 2, k + 1) for k in range(count)]


def _room(inches: float) -> int:
    """The characters of small text that fit across a figure so wide."""
    return max(int(_PER_INCH * (inches - 0.9)), 20)


def _legend_layout(texts: list[str], inches: float) -> tuple[list[str], int]:
    """The texts, wrapped, and how many fit abreast in a figure so wide."""
    room = _room(inches)
    texts = [fill(x, room - 6) if len(x) > room - 6 else x for x in texts]
    return texts, max(1, min(4, room // (max(map(len, texts)) + 6)))


def legend_height(texts: list[str]) -> float:
    """The legend's height in inches, above a figure of the usual width."""
    texts, columns = _legend_layout(texts, _WIDTH)
    return LINE * math.ceil(sum(1 + text.count("\n") for text in texts) / columns)


def _cell(ax: Axes) -> Any:
    """The axes' share of its figure, up to midway to its neighbours. None if free."""
    from matplotlib.transforms import Bbox

    place = ax.get_subplotspec()
    if place is None or place != place.get_topmost_subplotspec():
        return None
    figure: Any = ax.figure
    low, high, left, right = place.get_gridspec().get_grid_positions(figure)
    x = [0, *(left[1:] + right[:-1]) / 2, 1]
    y = [1, *(low[:-1] + high[1:]) / 2, 0]
    rows, columns = place.rowspan, place.colspan
    return Bbox([[x[columns.start], y[rows.stop]], [x[columns.stop], y[rows.start]]])


def make_room(ax: Axes) -> None:
    """Without a layout engine, shrink the axes until their text fits the cell."""
    figure: Any = ax.figure
    if figure.get_layout_engine() is not None or (cell := _cell(ax)) is None:
        return
    box = ax.get_position().get_points().copy()
    legend = ax.get_legend()
    inward = figure.transSubfigure.inverted().transform
    whole = inward(ax.get_tightbbox().get_points())  # type: ignore[union-attr]
    if legend is not None:  # Narrower axes would not make it any shorter.
        others = [x for x in ax.get_default_bbox_extra_artists() if x is not legend]
        tight = ax.get_tightbbox(bbox_extra_artists=others)
        whole[1, 0] = inward(tight.get_points())[1, 0]  # type: ignore[union-attr]
    low = box[0] + (cell.min + 0.01 - whole[0]).clip(min=0)
    high = box[1] - (whole[1] + 0.01 - cell.max).clip(min=0)
    if (high - low > 0.2 * (box[1] - box[0])).all():
        ax.set_position((low[0], low[1], high[0] - low[0], high[1] - low[1]))
        ax.set_in_layout(True)  # A later tight_layout() may still place it.


def legend_above(ax: Axes, notes: Sequence[str] = ()) -> None:
    """Put the legend above the axes, where it hides nothing, under any `notes`."""
    lines = [line for line in ax.lines if line.get_gid() == KEYED]
    texts = [str(line.get_label()) for line in lines]
    # Older versions of matplotlib drop a label that starts with an underscore.
    texts = [f" {text}" if text.startswith("_") else text for text in texts]
    if lines:
        share = 1 if (cell := _cell(ax)) is None else cell.width
        inches = share * ax.figure.bbox.width / ax.figure.dpi
        texts, columns = _legend_layout(texts, inches)
        ax.legend(
            lines,
            texts,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            frameon=False,
            fontsize="small",
            columnspacing=1.2,
            borderaxespad=0.2,
            alignment="left",
            title="\n".join(fill(literal(x), int(1.15 * _room(inches))) for x in notes),
            title_fontsize="x-small",
        )
    ax.spines[["top", "right"]].set_visible(False)


def ratio_ticks(axis: Any, low: float, high: float) -> None:
    """A few round numbers on a log axis, with 1 among them."""
    from matplotlib.ticker import MaxNLocator, NullLocator

    ticks = list(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high))
    if high / low > 5:
        steps = (1, 2, 5) if high / low < 300 else (1,)
        ticks = [step * 10.0**power for power in range(-9, 10) for step in steps]
    ticks = sorted({round(x, 12) for x in [*ticks, 1] if low <= x <= high})
    axis.set_ticks(ticks, [f"{x:g}" for x in ticks])
    axis.set_minor_locator(NullLocator())


def literal(text: object) -> str:
    """The text with dollar signs escaped, which would start mathematics."""
    return str(text).replace("$", r"\$")


# Okabe and Ito's colours without the yellow, then from Paul Tol's schemes.
_COLORS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00",
    "#56B4E9", "#332288", "#882255", "#999933", "#44AA99",
    "#AA4499", "#117733", "#CC6677", "#6699CC", "#997700",
    "#222255", "#EE8866", "#225555", "#663333", "#777777",
)  # fmt: skip


def class_color(k: int) -> str:
    """The colour of class k, counted from 0, in every figure."""
    return _COLORS[k % len(_COLORS)]
