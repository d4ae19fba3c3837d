"""Set a fit's classes against a model without them."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.likelihood.objective import Likelihood
from .._core.search.baseline import cold_start
from .._core.search.newton import climb
from .._record import Record


def _check(record: Record) -> dict[str, Any]:
    fit = record.fit
    single = fit.layout.resized(1 + fit.layout.reference)
    lik = Likelihood(record.spec.problem, single)
    llf = climb(lik, cold_start(lik, np.zeros(single.size))).point.llf
    price = np.log(record.facts.n_subjects) * (fit.layout.size - single.size)
    margin = float(2 * (fit.llf - llf) - price)
    return {"verdict": "not supported" if margin < 0 else "unclear", "margin": margin}


def class_check(record: Record) -> dict[str, Any] | None:
    """As plain data. None for one class, or if the rows went before it was made."""
    return None if record.n_classes == 1 else record.finding("check", _check)
