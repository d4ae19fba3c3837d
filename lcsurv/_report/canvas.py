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
