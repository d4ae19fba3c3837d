"""Check a request for predictions, and label the answer."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ._core import prediction
from ._core.prediction import Query
from ._core.sample import TIME_TOLERANCE, Array
from ._input import errors
from ._input.design import PARTS
from ._input.limits import MAX_RESULT_CELLS
from ._input.newdata import Subjects, read_subjects
from ._input.precision import onto_visits
from ._state import prediction_from_state, prediction_to_state

if TYPE_CHECKING:
    from ._results import LatentClassPHResults as Results

_OVER_TIME = ("survival", "cumhaz", "rmst")
_BY_CLASS = ("membership", "posterior")
_MAX_STEPS = 10**10


def warn_past_follow_up(results: Results, times: Array) -> None:
    end, fit = results.model._facts.end, results._fit
    # The end may have been rounded down to float32.
    late = times.max() > end * (
        1 + (2.0**-23 if float(np.float32(end)) == end else TIME_TOLERANCE)
    )
    if late and len(fit.times) == len(fit.jumps):
        errors.warn(
            f"Follow-up ends at {end:g}, and the data say nothing of later times. The "
            "baseline is held at its last value there, which overstates survival.",
            ValueWarning,
        )


def _query(
    results: Results, which: str, times: Any, latent_class: Any, given: Any
) -> Query:
    fit = results._fit
    errors.one_of("which", which, [*_OVER_TIME, "median", *_BY_CLASS])
    unused = {
        "times": times is not None and which not in _OVER_TIME,
        "latent_class": latent_class is not None and which in _BY_CLASS,
        "given": given is not None and which == "posterior",
    }
    for name, wrong in unused.items():
        if wrong:
            raise ValueError(
                f'{name} has no meaning for which="{which}": leave it out.'
            )
    if latent_class is not None:
        latent_class = errors.whole("latent_class", latent_class) - 1
        if latent_class >= results.n_classes:
            raise ValueError(f"latent_class must be from 1 to {results.n_classes}.")
    if times is not None:
        times = errors.time_points(times)
    elif which == "rmst":
        times = np.array([results.model._facts.end])
    else:
        times = fit.times if which in _OVER_TIME else np.zeros(1)
    if given is not None:
        given = errors.not_negative("given", given)
        given = float(onto_visits(np.array([given]), fit.times)[0])
        if fit.level_at(given) > len(fit.jumps):
            raise ValueError(f"In this fit nobody survives to given={given:g}.")
    warn_past_follow_up(results, np.r_[times, given or 0])
    return Query(which, times, latent_class, given)


def _subjects(results: Results, exog: Any, query: Query) -> Subjects:
    posterior = query.which == "posterior"
    if exog is None:
        cohort = results.model._cohort
        sample, rows = cohort.sample, np.arange(len(cohort.sample))
        outcome = sample.outcome if posterior else None
        return Subjects(cohort.table.index, rows, sample.covariates, outcome)
    parts: tuple[str, ...] = PARTS
    if query.which == "membership" and query.given is None:
        parts = ("member",)
    elif query.latent_class is not None:
        parts = ("hazard", "common")
    return read_subjects(results.model._design, exog, parts, outcome=posterior)


class Prediction:
    """Predictions with delta-method errors, from ``results.get_prediction``.

    Attributes
    ----------
    predicted : DataFrame or Series
        What ``results.predict`` returns.
    se : DataFrame or Series
        Standard errors, in the same shape.
    """

    __module__ = "lcsurv"

    def __init__(self, results: Results, exog: Any, *request: Any, with_se: bool):
        self._fit = results._fit
        self._query = query = _query(results, *request)
        self._subjects = subjects = _subjects(results, exog, query)
        n = len(subjects.labels)
        if n * len(query.times) * (4 if with_se else 1) > MAX_RESULT_CELLS:
            raise ValueError(
                f"{n} subjects at {len(query.times)} times is too large a result for "
                "memory. Pass times= with the times that you need, or fewer rows."
            )
        if n * prediction.levels_visited(self._fit, query, with_se) > _MAX_STEPS:
            raise ValueError(
                f'which="{query.which}" visits every event time for each of the {n} '
                "subjects, which would take hours. Pass fewer rows."
            )
        self.predicted = self._values()

    def __getstate__(self) -> dict[str, Any]:
        return prediction_to_state(self._fit, self._query, self._subjects)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._fit, self._query, self._subjects = prediction_from_state(state)
        self.predicted = self._values()

    @property
    def _at_visits(self) -> Query:
        """The times asked for stay the labels."""
        if self._query.which not in _OVER_TIME:
            return self._query
        times = onto_visits(self._query.times, self._fit.times)
        return self._query._replace(times=times)

    def _values(self) -> Any:
        subjects = self._subjects
        return self._labelled(
            prediction.predict(
                self._fit, subjects.covariates, subjects.outcome, self._at_visits
            )
        )

    def _labelled(self, values: Array) -> Any:
        labels, rows = self._subjects.labels, self._subjects.rows
        if len(rows) < len(labels):
            values, known = np.full((len(labels), values.shape[1]), np.nan), values
            values[rows] = known
        if self._query.which == "median":
            return pd.Series(values[:, 0], index=labels, name="median")
        columns = pd.Index(self._query.times, name="time")
        if self._query.which in _BY_CLASS:
            columns = pd.RangeIndex(1, values.shape[1] + 1, name="class")
        return pd.DataFrame(values, index=labels, columns=columns, copy=False)

    def _uncertainty(self, alpha: float) -> list[Any]:
        subjects, alpha = self._subjects, errors.tail_probability(alpha)
        parts = prediction.uncertainty(
            self._fit, subjects.covariates, subjects.outcome, self._at_visits, alpha
        )
        return [self._labelled(part) for part in parts]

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
