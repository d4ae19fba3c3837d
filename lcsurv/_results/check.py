"""The outcome of checking a fit's classes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd
from statsmodels.iolib.summary import Summary

from .._report.labels import ClassLabels, Labels, Vocabulary
from .._report.summaries.verdict import MODELS, check_summary


class ClassCheck:
    """The outcome of :meth:`LatentClassPHResults.check_classes`."""

    __module__ = "lcsurv"

    def __init__(self, found: Mapping[str, Any], words: Vocabulary | None = None):
        self._found: dict[str, Any] = {**found, "words": words}

    @property
    def verdict(self) -> str:
        """``"supported"``, ``"unclear"`` or ``"not supported"``."""
        return str(self._found["verdict"])

    @property
    def margin(self) -> float:
        """The rival's BIC less the revised classes'. Above 0 it favours the classes.

        It is NaN if no rival could be fitted.
        """
        return float(self._found["margin"])

    @property
    def table(self) -> pd.DataFrame:
        """``llf``, ``k`` and ``bic`` of the classes, as fitted and revised, of the
        plain model without them, and of the rival."""
        columns = {name: self._found[name] for name in ("llf", "k", "bic")}
        return pd.DataFrame(columns, pd.Index(MODELS, name="model"))

    @property
    def terms(self) -> list[str]:
        """What the rival adds to the plain model, in words."""
        return list(self._found["terms"])

    @property
    def formula(self) -> str | None:
        """The rival's hazard formula, less any frailty and changes over time.

        It is None for a model built from arrays, or if a term cannot be written.
        """
        text: str | None = self._found["formula"]
        return text

    @property
    def membership(self) -> str | None:
        """The rival's membership formula, if the rival is a cure model."""
        text: str | None = self._found["membership"]
        return text

    def summary(
        self,
        *,
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
    ) -> Summary:
        """The table, the verdict in words, and the rival's formula.

        Parameters
        ----------
        labels, class_labels
            As in :meth:`LatentClassPHResults.summary`. The formula keeps its names.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        words = self._found.get("words") or {"n_classes": self._found["n_classes"]}
        return check_summary(self._found, Labels(words, labels, class_labels))

    def __repr__(self) -> str:
        return str(self.summary().as_text())

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())
