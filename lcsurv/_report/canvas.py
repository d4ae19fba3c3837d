"""What all figures share. matplotlib is optional, and is imported on first use."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Size = tuple[float, float]
# The gid of the lines that a legend lists.
KEYED = "keyed"


def _pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error
    return plt


def canvas(ax: Axes | None, size: Size | None = None) -> tuple[Any, Axes]:
    """`size` is in inches, for a new figure."""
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


def legend_above(ax: Axes, title: str | None = None) -> None:
    """Outside the axes, where it hides nothing. Labels may start with anything."""
    lines = [line for line in ax.lines if line.get_gid() == KEYED]
    texts = [str(line.get_label()) for line in lines]
    # Older versions of matplotlib drop a label that starts with an underscore.
    texts = [" " * text.startswith("_") + text for text in texts]
    if lines:
        ax.legend(
            lines,
            texts,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=max(1, min(4, 66 // (max(map(len, texts)) + 6))),
            frameon=False,
            fontsize="small",
            columnspacing=1.2,
            borderaxespad=0.2,
            title=title and literal(title),
            alignment="left",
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
    """Dollar signs would start matplotlib's mathematics."""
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
