"""What all figures share. matplotlib is optional, and is imported on first use."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def canvas(ax: Axes | None) -> tuple[Any, Axes]:
    if ax is not None:
        return ax.figure, ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib") from error
    return plt.subplots(layout="constrained")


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
