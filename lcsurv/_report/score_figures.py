"""Figures of how well a fit predicts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from .canvas import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def brier(mean: pd.DataFrame, ax: Axes | None) -> Figure:
    figure, ax = canvas(ax)
    for prefix, model, color in [("", "Latent classes", "C0"), ("cox_", "Cox", "C1")]:
        for kind, style in [("data", "-"), ("model", "--")]:
            values = mean[f"{prefix}brier_{kind}"]
            marker = "o" if len(mean) < 4 else ""
            ax.plot(
                values,
                ls=style,
                marker=marker,
                color=color,
                label=f"{model}, {kind}-based",
            )
    ax.set(xlabel="Time", ylabel="Cross-validated Brier score (lower is better)")
    ax.legend()
    return figure
