"""Saving, loading, and forgetting the subjects."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import IO, Any, ClassVar, Self

import pandas as pd

from ..._analyses.findings import without_subjects
from ..._fit.record import Specification
from ..._storage import files
from ..._storage.format import record_from_state, record_to_state
from .base import ResultsBase


class SavingMethods(ResultsBase):
    # The model's module imports the results, so it fills this in.
    _model_of: ClassVar[Callable[[Specification], Any]]

    def remove_data(self) -> None:
        """Forget the subjects' rows. The event times stay, as the baseline's steps.

        The summary and predictions for new data still work. The model that made
        this fit keeps its data.
        """
        record = without_subjects(self._record)
        model = self.model._of(record.spec)
        replicates = self._replicates()
        self.__dict__.clear()
        ResultsBase.__init__(self, model, record)
        if replicates is not None:
            self.bootstrap_results = replicates

    def save(
        self, fname: str | os.PathLike[str] | IO[bytes], remove_data: bool = False
    ) -> None:
        """Write the fit for :func:`load`. A failure leaves an existing file intact.

        Parameters
        ----------
        fname : path or binary file
            Where to write.
        remove_data : bool
            Leave the subjects' rows out of the file; the distinct event times stay.
            This object keeps them.
        """
        record = without_subjects(self._record) if remove_data else self._record
        files.write(record_to_state(record, self._replicates()), fname)

    @classmethod
    def load(cls, fname: str | os.PathLike[str] | IO[bytes]) -> Self:
        """Read a fit that :meth:`~LatentClassPHResults.save` wrote.

        Like pickle, this runs code that the file names: load only files you trust.

        Parameters
        ----------
        fname : path or binary file
            What to read.

        Returns
        -------
        LatentClassPHResults
        """
        state = files.read(fname)
        if isinstance(state, cls):
            return state
        results = cls.__new__(cls)
        results.__setstate__(state)
        return results

    def _replicates(self) -> pd.DataFrame | None:
        return vars(self).get("bootstrap_results")

    def __getstate__(self) -> dict[str, Any]:
        return record_to_state(self._record, self._replicates())

    def __setstate__(self, state: dict[str, Any]) -> None:
        record, replicates = record_from_state(state)
        ResultsBase.__init__(self, type(self)._model_of(record.spec), record)
        if replicates is not None:
            self.bootstrap_results = pd.DataFrame(replicates, columns=self._names)
