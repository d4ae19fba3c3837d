"""The model as an estimator, in scikit-survival's conventions.

This needs the extra ``lcsurv[sklearn]``.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Sized
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ValueWarning

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils.validation import (
        check_consistent_length,
        check_is_fitted,
        check_random_state,
        validate_data,
    )
    from sksurv.functions import StepFunction
    from sksurv.util import check_y_survival
except ImportError as error:
    raise ImportError(
        "lcsurv.sklearn needs scikit-learn 1.6 or later, and scikit-survival: "
        "pip install scikit-survival"
    ) from error

from ._analyses.scoring.measures.discrimination import concordance_parts
from ._analyses.scoring.measures.ranking import time_lost
from ._api.model import LatentClassPH
from ._api.results import record_of
from ._core.arrays import Array
from ._core.data.sample import Outcome
from ._core.likelihood.indicator_block import KINDS
from ._fit.record import specify
from ._input.cohort.cohort import RowOptions
from ._input.cohort.newdata import read_subjects
from ._input.cohort.request import Arrays, from_arrays
from ._input.cohort.weights import read_weights
from ._input.frames import errors

__all__ = ["LatentClassCox"]


def _weights(sample_weight: ArrayLike | None, n_rows: int) -> Array:
    if sample_weight is None:
        return np.ones(n_rows)
    frame = pd.DataFrame(index=range(n_rows))
    _, weight = read_weights(np.asarray(sample_weight), frame, np.arange(n_rows))
    if (gaps := np.isnan(weight)).any():
        raise errors.MissingValueError(
            f"sample_weight is missing in {errors.rows_named(frame.index, gaps)}. "
            "Give those rows a weight, or zero to leave them out."
        )
    return weight


class LatentClassCox(BaseEstimator):
    """Latent class proportional hazards regression, for scikit-learn.

    Parameters
    ----------
    n_classes : int
        Number of latent classes. One gives Cox regression.
    membership : "all" or list of str or int
        The columns, by name or position, on which class membership depends.
    common : "all" or list of str or int
        The columns with the same effect on the hazard in every class.
    indicators : list or dict
        The columns that are markers of the class, and so no covariates unless `common`
        lists them. Only they may hold NaN. They are ordinal, unless a dict gives their
        types, as ``{"grade": "ordinal", "site": "nominal", 3: "normal"}``.
    ties, cure, shape_df, weight_type, traits, trait_shape
        As in :func:`lcsurv.from_formula`.
    penalty, n_starts, n_jobs
        As in :meth:`lcsurv.LatentClassPH.fit`.
    random_state : int, RandomState or None
        Seed of the random starts. None draws it from NumPy's global generator.

    Attributes
    ----------
    results_ : LatentClassPHResults
        The fit, with its summary, effects and figures.
    unique_times_ : ndarray
        The distinct training times, at which curves are predicted.
    n_features_in_ : int
        Number of columns.
    feature_names_in_ : ndarray
        Their names, if `X` had any. Otherwise the fit calls them x0, x1 and so on.
    """

    def __init__(
        self,
        n_classes: int = 2,
        *,
        membership: str | Sequence[str | int] = "all",
        common: str | Sequence[str | int] = (),
        indicators: Sequence[str | int] | Mapping[str | int, str] = (),
        ties: str = "breslow",
        cure: bool = False,
        shape_df: int = 0,
        weight_type: str | None = None,
        penalty: float = 0.0,
        n_starts: int | str = "auto",
        random_state: Any = 0,
        n_jobs: int | None = None,
        traits: int = 0,
        trait_shape: str = "normal",
    ):
        self.n_classes = n_classes
        self.membership = membership
        self.common = common
        self.indicators = indicators
        self.ties = ties
        self.cure = cure
        self.shape_df = shape_df
        self.weight_type = weight_type
        self.penalty = penalty
        self.n_starts = n_starts
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.traits = traits
        self.trait_shape = trait_shape

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = self._has_indicators()
        return tags

    def _has_indicators(self) -> bool:
        return isinstance(self.indicators, Sized) and len(self.indicators) > 0

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "results_")

    def _frame(self, X: Any, fitting: bool = False) -> pd.DataFrame:
        if not fitting:
            check_is_fitted(self)
        values = validate_data(
            self,
            X,
            reset=fitting,
            dtype=float,
            ensure_min_samples=1 + fitting,
            ensure_all_finite="allow-nan" if self._has_indicators() else True,
        )
        numbered = [f"x{j}" for j in range(values.shape[1])]
        index = X.index if isinstance(X, pd.DataFrame) else None
        frame = pd.DataFrame(
            values, index, getattr(self, "feature_names_in_", numbered)
        )
        kinds = self._kinds(list(frame))
        common = self._chosen("common", list(frame), [])
        gaps = frame.columns[frame.isna().any()]
        if refused := [name for name in gaps if name not in kinds or name in common]:
            raise errors.MissingValueError(
                f"X has NaN in {errors.listing(refused)}. Only an indicator that is no "
                "covariate may be missing: impute the values, or drop those rows."
            )
        return frame

    def _kinds(self, names: list[str]) -> dict[str, Any]:
        """The indicators' types, by column."""
        chosen = self._chosen("indicators", names, names)
        if not isinstance(self.indicators, Mapping):
            return dict.fromkeys(chosen, "ordinal")
        if len(chosen) < len(self.indicators):
            raise ValueError("indicators has a column both by name and by position.")
        return {
            name: errors.one_of(f"The type of {name!r}", kind, KINDS)
            for name, kind in zip(chosen, self.indicators.values())
        }

    def _chosen(self, argument: str, names: list[str], every: list[str]) -> list[str]:
        """The columns that an argument picks. "all" stands for `every`."""
        wanted = getattr(self, argument)
        if isinstance(wanted, str) and wanted == "all":
            return every
        wanted = list(wanted) if isinstance(wanted, Mapping) else wanted
        known: dict[Any, str] = dict(zip(names, names)) | dict(enumerate(names))
        if np.ndim(wanted) != 1 or any(
            isinstance(x, bool | np.bool_) or x not in known for x in wanted
        ):
            raise ValueError(
                f'{argument} must be "all", or a list of positions or names among '
                f"{errors.listing(names, 20)}; not {wanted!r}."
            )
        return list(dict.fromkeys(known[x] for x in wanted))

    def _varying(self, frame: pd.DataFrame) -> list[str]:
        """The columns to use. A ridge drops constant ones, which a fold can have."""
        if not errors.not_negative("penalty", self.penalty):
            return list(frame)
        if constant := list(frame.columns[frame.min() == frame.max()]):
            errors.warn(
                f"{errors.listing(constant)}: constant in these rows, so left out.",
                ValueWarning,
            )
        return [name for name in frame if name not in constant]

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Self:
        """Fit by maximum likelihood.

        Parameters
        ----------
        X : array_like of shape (subjects, columns)
            Numbers, none missing but the indicators'. A constant column is an error, or
            with a penalty is left out, as it would have no effect.
        y : structured array
            The event indicator and then the time, as from ``sksurv.util.Surv``.
        sample_weight : array_like, optional
            As `weights` in :func:`lcsurv.from_formula`.

        Returns
        -------
        LatentClassCox
        """
        for name in ("results_", "unique_times_"):  # Lest they outlive a failure.
            self.__dict__.pop(name, None)
        frame = self._frame(X, fitting=True)
        if y is None:
            raise ValueError("fit requires y to be passed, but the target y is None.")
        event, time = check_y_survival(y)
        check_consistent_length(frame, time)
        weight = _weights(sample_weight, len(frame))
        if not weight.any():
            raise ValueError(
                "Every sample_weight is zero, which leaves nothing to fit."
            )
        used = self._varying(frame[weight > 0])
        kinds = {x: kind for x, kind in self._kinds(list(frame)).items() if x in used}
        covariates = [x for x in used if x not in kinds]
        member, common = (
            [x for x in self._chosen(argument, list(frame), covariates) if x in used]
            for argument in ("membership", "common")
        )
        if both := [x for x in member if x in kinds]:
            raise ValueError(
                f"{errors.listing(both)} cannot both indicate the class and predict "
                "it. Take it out of membership or of indicators."
            )
        seed = self.random_state
        fields = y.dtype.names
        # The frame lends the columns their names; only X can lend the rows labels.
        arrays = Arrays(
            endog=pd.Series(time, frame.index, name=fields[1]),
            status=pd.Series(event, frame.index, name=fields[0]),
            exog=frame[[x for x in covariates if x not in common]],
            exog_common=frame[common],
            exog_membership=frame[member],
            indicators=frame[list(kinds)],
        )
        request = from_arrays(arrays)
        for term, kind in zip(request.design.indicators, kinds.values()):
            term.kind = kind
        if not isinstance(X, pd.DataFrame):
            request = request._replace(matching="position")
        rows = RowOptions(None, None, "raise")
        if sample_weight is not None:
            rows = RowOptions(weight, self.weight_type, "raise")
        spec = specify(
            request,
            self.n_classes,
            self.ties,
            self.cure,
            None,
            self.shape_df,
            rows,
            traits=self.traits,
            trait_shape=self.trait_shape,
        )
        self.results_ = LatentClassPH._of(spec).fit(
            n_starts=self.n_starts,
            penalty=self.penalty,
            rng=check_random_state(None) if seed is None else seed,
            n_jobs=self.n_jobs,
            disp=False,
        )
        self.unique_times_ = np.unique(
            record_of(self.results_).cohort.sample.outcome.time
        )
        return self

    def predict(self, X: Any) -> Array:
        """Risk scores: the mean time lost to the event by the end of follow-up.

        Parameters
        ----------
        X : array_like of shape (subjects, columns)

        Returns
        -------
        ndarray
            Higher for those expected to have the event sooner.
        """
        frame = self._frame(X)
        record = record_of(self.results_)
        covariates = read_subjects(record.design, frame).covariates
        return time_lost(record.fit, covariates, record.facts.end)

    def predict_membership(self, X: Any) -> Array:
        """Class probabilities from the covariates, and the indicators that are known.

        Parameters
        ----------
        X : array_like of shape (subjects, columns)

        Returns
        -------
        ndarray of shape (subjects, classes)
        """
        frame = self._frame(X)
        return np.array(self.results_.predict(frame, "membership"))

    def _curves(self, X: Any, which: str, return_array: bool) -> Array:
        frame = self._frame(X)
        values = np.array(self.results_.predict(frame, which, self.unique_times_))
        if return_array:
            return values
        times = self.unique_times_
        if times[0] > 0:  # A step function would carry its first value back to 0.
            start = np.full(len(values), float(which == "survival"))
            times, values = np.r_[0, times], np.c_[start, values]
        return np.fromiter((StepFunction(times, row) for row in values), object)

    def predict_survival_function(self, X: Any, return_array: bool = False) -> Array:
        """Survival curves, averaged over the classes.

        Parameters
        ----------
        X : array_like of shape (subjects, columns)
        return_array : bool
            Give the values at ``unique_times_`` instead of functions.

        Returns
        -------
        ndarray
            A ``sksurv.functions.StepFunction``, or a row, for each subject.
        """
        return self._curves(X, "survival", return_array)

    def predict_cumulative_hazard_function(
        self, X: Any, return_array: bool = False
    ) -> Array:
        """Minus the log of the survival curves.

        Parameters
        ----------
        X, return_array
            As in :meth:`predict_survival_function`.

        Returns
        -------
        ndarray
        """
        return self._curves(X, "cumhaz", return_array)

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """Harrell's concordance of :meth:`predict`.

        Parameters
        ----------
        X, y, sample_weight
            As in :meth:`fit`.

        Returns
        -------
        float
        """
        scores = self.predict(X)
        event, time = check_y_survival(y)
        check_consistent_length(scores, time)
        weight = _weights(sample_weight, len(time))
        outcome = Outcome(time, event)
        parts = concordance_parts(scores, outcome, weight, None, both_sides=False)
        return float(parts.value(weight)[0])
