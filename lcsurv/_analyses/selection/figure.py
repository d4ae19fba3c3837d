"""The figure of the information criteria."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._display.canvas import KEYED, canvas, legend_above, literal
from ..._fit.criteria import CRITERIA
from .criteria import by_size

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# No colours, which stand for classes.
_STYLES = {"aic": "s:", "bic": "o-", "icl_bic": "^--", "ce_bic": "v-."}
_VALUE: dict[str, Any] = {
    "textcoords": "offset points",
    "ha": "center",
    "fontsize": "small",
    "bbox": {"color": "white", "pad": 0.5},
    "zorder": 4,
}


def _gap_axis(ax: Axes, gaps: Array) -> None:
    """Give the axis a scale on which entropy's large penalties do not flatten BIC."""
    ax.set_yscale("symlog", linthresh=10, linscale=0.6)
    low = min(2 * gaps.min(), -1.5)
    high = max(1.8 * gaps.max(), 12)
    steps = (1, 3) if high < 1e4 else (1,)
    ticks = [0, 5, *(step * 10**power for power in range(1, 9) for step in steps)]
    ticks = [x for x in sorted({*ticks, *(-x for x in ticks)}) if low <= x <= high]
    ax.set_yticks(ticks, [f"{x:,}" for x in ticks])
    ax.set(ylim=(low, high), ylabel="Criterion less its best value (lower is better)")


def plot_criteria(table: pd.DataFrame, sound: Array, ax: Axes | None) -> Figure:
    figure, ax = canvas(ax)
    if table["n_classes"].is_unique:
        x = table["n_classes"].to_numpy()
        ax.set(xticks=x, xlabel="Number of classes")
    else:
        x = np.arange(len(table))
        ax.set_xticks(x, [literal(label) for label in table.index])
        if by_size(table):
            ax.set_xlabel("Classes, traits")
    values = table[list(CRITERIA)].to_numpy()
    order = np.argsort(x)
    gaps = values - (values[sound] if sound.any() else values).min(axis=0)
    for (name, label), gap in zip(CRITERIA.items(), gaps.T):
        color, width = ("black", 2.0) if name == "bic" else ("0.55", 1.2)
        line = x[order], gap[order], _STYLES[name]
        ax.plot(*line, color=color, lw=width, zorder=1 + width, label=label, gid=KEYED)
    bic = gaps[:, list(CRITERIA).index("bic")]
    unstable = ~table["stable"].to_numpy()
    for place in zip(x, bic):
        text = f"{place[1]:.1f}"
        ax.annotate(text, place, (0, 12), **_VALUE)
    marks = [(~sound, "kx", "Doubtful fit"), (sound & unstable, "ko", "Unstable fit")]
    for rows, mark, label in marks:
        if rows.any():
            ax.plot(x[rows], bic[rows], mark, ms=14, mfc="none", label=label, gid=KEYED)
    ax.margins(x=0.1)
    _gap_axis(ax, gaps)
    legend_above(ax)
    return figure
