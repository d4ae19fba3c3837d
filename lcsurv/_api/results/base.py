"""What every part of the results shares."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModelResults

from ..._core.arrays import Array
from ..._fit.copies import CopiedWhole
from ..._fit.record import Record
from ..._input.frames import errors
from ..._report.overview import glance


class ResultsBase(GenericLikelihoodModelResults, CopiedWhole):
    """Holds the record of the fit, and finds parameters by their labels."""

    scale = 1.0
    k_constant = 0

    def __init__(self, model: Any, record: Record):
        fit = record.fit
        self.model = model._knowing(fit)
        self._record = record
        self._cache: dict[str, Any] = {}
        self._names = pd.Index(model.exog_names)
        self.params = pd.Series(fit.layout.params(fit.theta), index=self._names)
        self.nobs = record.facts.n_subjects
        self.df_model = fit.layout.df
        self.df_resid = self.nobs - fit.layout.df
        self.cov_type = record.procedure.cov_type

    def __repr__(self) -> str:
        return glance(self._record).as_text()

    def _repr_html_(self) -> str:
        return glance(self._record).as_html()

    def _wrap(self, record: Record) -> Self:
        """The results of another model."""
        return type(self)(self.model._of(record.spec), record)

    @property
    def n_classes(self) -> int:
        """Number of latent classes."""
        return self._record.n_classes

    def _positions(self, labels: Any) -> Array:
        """The parameters picked by names, positions or a boolean mask."""
        items = [labels] if np.ndim(labels) == 0 else list(labels)
        if not items or not all(np.asarray(x).dtype == bool for x in items):
            return np.array([self._position(x) for x in items], dtype=int)
        if len(items) != len(self._names):
            raise ValueError(
                f"A mask needs a value for each of the {len(self._names)} parameters, "
                f"but this has {len(items)}. {self._naming()}"
            )
        if isinstance(labels, pd.Series) and labels.index.inferred_type == "string":
            if set(labels.index) != set(self._names):
                raise ValueError(f"The mask is of other parameters. {self._naming()}")
            items = list(labels[self._names])
        return np.flatnonzero(items)

    def _position(self, label: Any) -> int:
        size = len(self._names)
        if isinstance(label, str) and label in self._names:
            return int(self._names.get_loc(label))
        if np.asarray(label).dtype.kind in "iuf" and label in range(-size, size):
            return int(label)
        raise ValueError(
            f"No parameter {label!r}. Give names, positions below {size}, or a mask "
            f"that is all True or False. {self._naming()}"
        )

    def _naming(self) -> str:
        return f"The parameters are {errors.listing(self._names, 40)}."
