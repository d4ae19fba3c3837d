"""Sizes past which work is refused, before anything large is allocated."""

from __future__ import annotations

MAX_CLASSES = 20
MAX_COLUMNS = 300
MAX_PARAMETERS = 1000
# Subjects times parameters: the information's factor takes 8 bytes for each.
MAX_WORK_CELLS = 10**9
MAX_RESULT_CELLS = 10**8


def check_columns(count: int, what: str) -> None:
    if count > MAX_COLUMNS:
        raise ValueError(
            f"{what} would take {count} columns, past the limit of {MAX_COLUMNS}. "
            "Remove terms or merge levels."
        )


def check_size(n_rows: int, n_params: int) -> None:
    if n_params > MAX_PARAMETERS or n_rows * n_params > MAX_WORK_CELLS:
        raise ValueError(
            f"{n_params} parameters for {n_rows} rows is past the limit of "
            f"{MAX_PARAMETERS} parameters, or of {MAX_WORK_CELLS:,} rows times "
            "parameters. Use fewer classes or terms, or move terms to common=."
        )


def check_support(n_events: int, n_params: int, n_classes: int) -> None:
    if n_params >= n_events:
        raise ValueError(
            f"{n_events} events cannot support {n_params} parameters "
            f"(n_classes={n_classes}). Use fewer classes or terms, or move terms "
            "to common=."
        )
