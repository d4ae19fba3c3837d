"""The public class of predictions."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._analyses.pooling.predictions import pooled_uncertainty, pooled_values
from .._analyses.pooling.rubin import complete_df
from .._analyses.prediction.requests import (
    at_visits,
    check_work,
    labelled,
    read_request,
)
from .._analyses.prediction.summary import prediction_report
from .._core.arrays import Array
from .._core.data.sample import Covariates, Outcome
from .._core.inference.fit import Fit
from .._core.prediction.queries import Query, predict, uncertainty
from .._display.tables import PrintsSummary, Report
from .._fit.record import Record
from .._input.frames import errors
from .._storage.format import prediction_from_state, prediction_to_state


class Prediction(PrintsSummary):
    """Predictions with delta-method errors, from ``results.get_prediction``.

    Attributes
    ----------
    predicted : DataFrame or Series
        What ``results.predict`` returns.
    se : DataFrame or Series
        Standard errors, in the same shape.
    """

    __module__ = "lcsurv"
    # If pooled: each imputation's own, and the degrees of freedom of complete data.
    _each: Sequence[Prediction] = ()
    _complete = np.inf

    def __init__(self, record: Record, exog: Any, *request: Any, with_se: bool):
        self._fit = record.fit
        self._query, self._subjects = read_request(record, exog, *request)
        check_work(self._fit, self._query, self._subjects, with_se)
        self.predicted = self._values()

    @classmethod
    def _pooled(
        cls,
        records: list[Record],
        exog: Any,
        which: str,
        times: Any,
        *request: Any,
        with_se: bool,
    ) -> Prediction:
        first = cls(records[0], exog, which, times, *request, with_se=with_se)
        if first.predicted.ndim == 2 and first.predicted.columns.name == "time":
            times = first._query.times
        each = [first]
        each += [
            cls(x, exog, which, times, *request, with_se=with_se) for x in records[1:]
        ]
        if not all(x.predicted.index.equals(first.predicted.index) for x in each):
            raise ValueError("The fits have different rows. Pass the subjects as exog.")
        pooled = cls.__new__(cls)
        pooled.__setstate__({"each": each, "complete": complete_df(records)})
        return pooled

    def __getstate__(self) -> dict[str, Any]:
        if self._each:
            return {"each": self._each, "complete": self._complete}
        return prediction_to_state(self._fit, self._query, self._subjects)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "each" in state:
            self._each, self._complete = state["each"], state["complete"]
            self._query = self._each[0]._query
            rows = self._each[0]._subjects
            self._subjects = rows._replace(rows=np.arange(len(rows.labels)))
        else:
            self._fit, self._query, self._subjects = prediction_from_state(state)
        self.predicted = self._values()

    def _shown(self) -> Report:
        return prediction_report(self, self._query)

    def _arguments(self) -> tuple[Fit, Covariates, Outcome | None, Query]:
        subjects = self._subjects
        query = at_visits(self._query, self._fit)
        return self._fit, subjects.covariates, subjects.outcome, query

    def _stacked(self, name: str) -> Array:
        return np.array([pd.DataFrame(getattr(x, name)) for x in self._each])

    def _values(self) -> Any:
        if self._each:
            values = pooled_values(self._stacked("predicted"), self._query)
        else:
            values = predict(*self._arguments())
        return labelled(values, self._query, self._subjects)

    def _uncertainty(self, alpha: float) -> list[Any]:
        alpha = errors.tail_probability(alpha)
        if self._each:
            values = self._stacked("predicted")
            se = self._stacked("se")
            parts = pooled_uncertainty(values, se, self._query, self._complete, alpha)
        else:
            parts = uncertainty(*self._arguments(), alpha)
        return [labelled(part, self._query, self._subjects) for part in parts]

    @cached_property
    def se(self) -> pd.DataFrame | pd.Series:
        return self._uncertainty(0.05)[0]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Predictions, standard errors and intervals in long form.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Columns ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``. The index
            is that of the subjects, with the time or class as a last level.
        """
        wide, index = self.predicted, self.predicted.index
        if isinstance(wide, pd.DataFrame):
            rows = index.repeat(wide.shape[1])
            levels = [rows.get_level_values(k) for k in range(rows.nlevels)]
            index = pd.MultiIndex.from_arrays(
                [*levels, np.tile(wide.columns, len(wide))],
                names=[*index.names, wide.columns.name],
            )
        names = ["predicted", "se", "ci_lower", "ci_upper"]
        parts = [part.to_numpy().ravel() for part in (wide, *self._uncertainty(alpha))]
        return pd.DataFrame(dict(zip(names, parts)), index=index)
