"""How predictions print."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._core.prediction.queries import Query
from ..._display.tables import Report, Table

_MAX_ROWS, _MAX_COLUMNS = 10, 4
_NAMES = {
    "cumhaz": "cumulative hazard",
    "rmst": "restricted mean survival",
    "incidence": "cumulative incidence",
    "median": "median survival",
    "membership": "class probabilities",
    "posterior": "posterior class probabilities",
    "cure": "probability of cure",
}


def _ends(count: int, most: int) -> list[int | None]:
    """Positions to show, with None for the gap."""
    if count <= most:
        return list(range(count))
    return [*range(most // 2), None, *range(count - most // 2, count)]


def _cell(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.4f}"


def _title(query: Query) -> str:
    title = f"Predicted {_NAMES.get(query.which, query.which)}"
    if query.latent_class is not None:
        title += f" in class {query.latent_class + 1}"
    if query.given is not None:
        when = "each subject's time" if np.ndim(query.given) else f"{query.given:g}"
        title += f", given survival to {when}"
    return title


def prediction_report(prediction: Any, query: Query) -> Report:
    """A report of the first and last predictions, without their slow errors."""
    frame = pd.DataFrame(prediction.predicted)
    values = frame.to_numpy()
    kind = frame.columns.name
    heads = [f"{kind} {x:g}" if kind else str(x) for x in frame.columns]
    columns = _ends(len(heads), _MAX_COLUMNS)
    rows = [
        ["..." if i is None else str(frame.index[i])]
        + ["..." if i is None or j is None else _cell(values[i, j]) for j in columns]
        for i in _ends(len(frame), _MAX_ROWS)
    ]
    headers = ["subject", *("..." if j is None else heads[j] for j in columns)]
    note = (
        f"Subjects: {len(frame)}. All values are in .predicted, standard errors in "
        ".se, and intervals in .summary_frame()."
    )
    return Report(
        [Table(rows or [[""] * len(headers)], headers, _title(query))], [note]
    )
