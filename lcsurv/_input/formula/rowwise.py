"""Whether a row's value of an expression depends on the other rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..._core.arrays import Array
from ..frames.columns import DataTable, is_plain_number
from .expression import Expression


def _probes(values: Array, table: DataTable) -> Iterator[Array]:
    """Sets of rows on which a statistic of the whole column would change.

    A row is doubled to stand alone, since some functions squeeze a single one.
    """
    head = np.atleast_2d(values)[0, :1000]
    order = np.argsort(head, kind="stable")
    few = min(20, len(head) // 3 + 1)
    yield from (order[:few], order[-few:])
    columns = [x.values for x in table.variables.values() if is_plain_number(x)]
    columns += [np.atleast_2d(values)[0], np.abs(head)]
    for row in {int(end) for x in columns for end in (x.argmin(), x.argmax())}:
        yield np.array([row, row])


def is_rowwise(
    expression: Expression,
    compute: Callable[[DataTable], Array],
    values: Array,
    table: DataTable,
) -> bool:
    """Whether extreme rows keep their `values` when computed alone."""
    if expression.syntax.elementwise or expression.syntax.factor:
        return True
    if expression.repeats_transform:
        return False
    used = {k: v for k, v in table.variables.items() if k in expression.values}
    table = DataTable(used, table.index)
    size = np.abs(values[..., :1000]).max()
    for rows in _probes(values, table):
        try:
            alone = compute(table.take(rows))
            together = values[..., rows]
        except ValueError:
            return False
        if alone.shape != together.shape:
            return False
        if not np.allclose(alone, together, rtol=1e-9, atol=1e-12 * size):
            return False
    return True
