"""Sizes past which work is refused, before anything large is allocated."""

from __future__ import annotations

from .._core.likelihood.layout import Layout
from .._core.search.quadrature import MAX_TABLE, table_size
from .remedies import smaller_model

MAX_CLASSES = 20
MAX_COLUMNS = 300
MAX_PARAMETERS = 1000
# Python's tools recurse three times for each operation of an expression.
MAX_NESTING = 300
# Of all terms together. The baseline's errors take memory in its square.
MAX_PERIODS_IN_ALL = 40
MAX_INDICATORS = 250
MAX_CATEGORIES = 20
# Those of the indicators, which do not count towards MAX_PARAMETERS.
MAX_INDICATOR_PARAMETERS = 3000
# Subjects times parameters: the information's factor takes 8 bytes for each.
MAX_WORK_CELLS = 10**9
MAX_RESULT_CELLS = 10**8


def check_columns(count: int, what: str) -> None:
    if count > MAX_COLUMNS:
        raise ValueError(
            f"{what} would take {count} columns, past the limit of {MAX_COLUMNS}. "
            "Remove terms or merge levels."
        )


def check_size(n_rows: int, n_params: int, layout: Layout | None = None) -> None:
    theirs = layout.size - layout.n_survival if layout else 0
    if theirs > MAX_INDICATOR_PARAMETERS:
        raise ValueError(
            f"The indicators take {theirs} parameters, past the limit of "
            f"{MAX_INDICATOR_PARAMETERS}. Try fewer indicators, categories or classes."
        )
    if n_params - theirs > MAX_PARAMETERS or n_rows * n_params > MAX_WORK_CELLS:
        raise ValueError(
            f"{n_params} parameters for {n_rows} rows is past the limit of "
            f"{MAX_PARAMETERS} parameters, or of {MAX_WORK_CELLS:,} rows times "
            f"parameters. Try {smaller_model(layout) if layout else 'fewer terms'}."
        )


def check_grid(layout: Layout) -> None:
    if layout.study.traits and table_size(layout) > MAX_TABLE:
        raise ValueError(
            f"The grid for traits={layout.study.traits.count} with n_classes="
            f"{layout.n_classes} and {len(layout.study.indicators)} indicators would "
            f"take more memory than the limit of {MAX_TABLE:,} numbers. Try fewer "
            "traits, classes, indicators or categories."
        )


def check_support(n_events: int, layout: Layout) -> None:
    if (count := min(layout.n_survival, layout.df)) >= n_events:
        raise ValueError(
            f"{n_events} events cannot support {count} parameters "
            f"(n_classes={layout.n_classes}). Try {smaller_model(layout)}."
        )


def check_periods(count: int) -> None:
    if count > MAX_PERIODS_IN_ALL:
        raise ValueError(
            f"The cuts of all by_period() terms make {count} periods, past the limit "
            f"of {MAX_PERIODS_IN_ALL}. Give the terms the same cuts, or fewer."
        )


def check_baseline(n_levels: int, layout: Layout) -> None:
    """Refuse a baseline whose errors would not fit in memory.

    Each level holds every channel's slopes in theta, and three square matrices.
    """
    width = layout.n_channels
    if n_levels * width * (layout.size + 3 * width) > MAX_WORK_CELLS:
        raise ValueError(
            f"The errors of a baseline with {n_levels:,} event times, in {width} "
            "parts for periods, causes or shapes, would take more than the limit of "
            f"{MAX_WORK_CELLS:,} numbers. Use fewer of those, or round the times."
        )
