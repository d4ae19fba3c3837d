"""What both checks need: a model's BIC, a thinner sample, and the classes' identity."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array

# Refitted classes are still the fit's if their posteriors correlate this well.
_SAME_CLASSES = 0.8
# A large cohort is thinned by no more than this.
_MAX_STRIDE = 20


class Entry(NamedTuple):
    """A row of the check's table: a log-likelihood and a number of parameters."""

    llf: float
    size: int

    def criterion(self, bic_penalty: float) -> float:
        """BIC, with this penalty for a parameter. It is infinite for a failed fit."""
        value = bic_penalty * self.size - 2 * self.llf
        return value if np.isfinite(value) else np.inf


class Entries(NamedTuple):
    """The four models of the table, and the rows and log sample size behind them.

    `plain` is the fit's own model with one uncured class.
    """

    fitted: Entry
    revised: Entry
    plain: Entry
    rival: Entry
    n_rows: int
    log_n: float


def thinning_stride(n_rows: int, least_rows: int) -> int:
    """Keeping one row in this many leaves at least `least_rows`."""
    return min(n_rows // least_rows, _MAX_STRIDE)


def same_classes(one: Array, other: Array, weight: Array) -> bool:
    """Whether two posteriors, by class and row, correlate well in every class."""
    share = weight / weight.sum()
    a, b = (x - (x @ share)[:, None] for x in (one, other))
    spread = np.sqrt((a**2 @ share) * (b**2 @ share))
    return bool(((a * b) @ share > _SAME_CLASSES * spread).all())
