"""Figures. matplotlib is optional, and is imported on first use."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.data.risk_sets import product_limit
from .._core.prediction.averages import cohort_curves, mean_survival
from .._record import Record
from .canvas import canvas, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_MAX_TIMES = 300
_MAX_SUBJECTS = 10_000


def _thin(values: Array, most: int) -> Array:
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).astype(int)]


def _fitted_curves(
    record: Record, classes: list[int | None], alpha: float
) -> tuple[Array, Array]:
    """Times to the end of follow-up, and each class's survival and limits."""
    fit, sample = record.fit, record.cohort.sample
    end = record.facts.end
    if sample.outcome.entry is not None:
        times, curves = cohort_curves(fit, sample, classes, alpha)
        return np.r_[times, end], np.concatenate([curves, curves[..., -1:]], axis=-1)
    times = np.r_[0, _thin(fit.timeline.event_times, _MAX_TIMES), end]
    shown = sample.take(_thin(np.argsort(sample.outcome.time), _MAX_SUBJECTS))
    return times, np.array(
        [
            mean_survival(fit, shown.covariates, shown.weight, times, k, alpha)
            for k in classes
        ]
    )


def survival(record: Record, ax: Axes | None, alpha: float) -> Figure:
    sample = record.cohort.sample
    record.warn_if_doubtful("the bands")
    figure, ax = canvas(ax)
    curves: list[tuple[int | None, str, str]] = [(None, "Overall", "black")]
    if record.n_classes > 1:
        shares = enumerate(record.shares)
        curves += [(k, f"Class {k + 1} ({share:.0%})", f"C{k}") for k, share in shares]
    times, fitted = _fitted_curves(record, [k for k, _, _ in curves], alpha)
    for (_, label, color), (mean, lower, upper) in zip(curves, fitted):
        ax.step(times, mean, where="post", color=color, label=label)
        ax.fill_between(times, lower, upper, step="post", color=color, alpha=0.15, lw=0)
    observed = np.exp(-product_limit(sample.outcome, sample.weight).at(times))
    ax.step(
        times,
        observed,
        where="post",
        color="crimson",
        ls=":",
        lw=2,
        label="Kaplan-Meier",
    )
    ax.set(xlabel=literal(record.spec.time_name), ylabel="Survival probability")
    start = 0 if sample.outcome.entry is None else sample.outcome.entry.min()
    ax.set(xlim=(start, times[-1] or 1), ylim=(0, 1.02))
    ax.legend()
    return figure


def forest(table: pd.DataFrame, label: str, ax: Axes | None) -> Figure:
    table = table[table.index.get_level_values("term") != "Intercept"]
    if table.empty:
        raise ValueError("This part of the model has no covariates to plot.")
    figure, ax = canvas(ax)
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    terms, classes = (table.index.unique(level) for level in ("term", "class"))
    for position, k in enumerate(classes):
        _, _, ratio, lower, upper, _ = table.loc[k].to_numpy().T
        y = np.arange(len(terms)) + (position - (len(classes) - 1) / 2) * 0.5 / len(
            classes
        )
        drawn, color = (lower > 0) & (upper < np.inf), f"C{k - 1}"
        ax.hlines(y[drawn], lower[drawn], upper[drawn], color=color)
        ax.plot(ratio[drawn], y[drawn], "o", color=color, label=f"Class {k}")
        for height in y[~drawn]:
            ax.text(1, height, " unbounded", color=color, va="center")
    ax.axvline(1, color="gray", lw=0.8, zorder=0)
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high / low < 300:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_yticks(range(len(terms)), [literal(term) for term in terms])
    ax.set(xlabel=label, ylim=(len(terms) - 0.5, -0.5))
    ax.legend()
    return figure


def criteria(
    table: pd.DataFrame, names: Mapping[str, str], sound: Array, ax: Axes | None
) -> Figure:
    figure, ax = canvas(ax)
    if table["n_classes"].is_unique:
        x = table["n_classes"].to_numpy()
        ax.set(xticks=x, xlabel="Number of classes")
    else:
        x = np.arange(len(table))
        ax.set_xticks(x, [literal(label) for label in table.index])
    order = np.argsort(x)
    for column, label in names.items():
        ax.plot(x[order], table[column].to_numpy()[order], "o-", label=label)
    if not sound.all():
        doubtful = table.loc[~sound, list(names)].to_numpy().ravel()
        ax.plot(
            x[~sound].repeat(len(names)), doubtful, "kx", ms=10, label="Doubtful fit"
        )
    ax.set_ylabel("Criterion (lower is better)")
    ax.legend()
    return figure
