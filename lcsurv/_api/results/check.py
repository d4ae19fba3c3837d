"""The outcome of checking a fit's classes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any

import pandas as pd
from statsmodels.iolib.summary import Summary

from ..._analyses.check.class_check import Check
from ..._analyses.check.refits.calls import Recipe, call_of, recipes_of
from ..._analyses.check.refits.refit import refit
from ..._analyses.check.verdict import MODELS, check_summary, ordinary_bic
from ..._analyses.diagnostics.cautions import warn_about
from ..._display.labels import ClassLabels, Labels, vocabulary_of
from ..._display.tables import PrintsSummary
from ..._fit.copies import CopiedWhole
from ..._fit.record import Record


class ClassCheck(PrintsSummary, CopiedWhole):
    """The outcome of :meth:`LatentClassPHResults.check_classes`."""

    __module__ = "lcsurv"

    def __init__(self, check: Check, record: Record, wrap: Callable[[Record], Any]):
        self._check = check
        self._words: Any = vocabulary_of(record)
        self._record: Record | None = record
        self._wrap = wrap

    def __getstate__(self) -> dict[str, Any]:
        """The fit, which holds the subjects, is left out."""
        formulas = {"formula": self.formula, "membership": self.membership}
        found = asdict(self._check) | formulas | {"words": self._words}
        return {"_found": found, "calls": self.calls}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._check = Check.from_state(state["_found"])
        self._words = state["_found"].get("words") or {
            "n_classes": self._check.n_classes
        }
        self._record = None
        vars(self)["calls"] = state.get("calls", {})

    @property
    def verdict(self) -> str:
        """``"supported"``, ``"unclear"`` or ``"not supported"``."""
        return self._check.verdict

    @property
    def margin(self) -> float:
        """The rival's BIC less the revised classes'. Above 0 it favours the classes.

        With sampling weights or clusters it is that of ``adjusted_bic``. It is NaN if
        no rival could be fitted.
        """
        return float(self._check.margin)

    @property
    def table(self) -> pd.DataFrame:
        """``llf``, ``k`` and ``bic`` of the classes, as fitted and revised, of the
        plain model without them, and of the rival. With sampling weights or clusters,
        ``adjusted_bic`` divides the log-likelihoods by a design effect."""
        check = self._check
        columns = {"llf": check.llf, "k": check.k, "bic": ordinary_bic(check)}
        if check.dependent:
            columns["adjusted_bic"] = check.bic
        return pd.DataFrame(columns, pd.Index(MODELS, name="model"))

    @property
    def terms(self) -> list[str]:
        """What the rival adds to the plain model, in words.

        With indicators these are its latent traits.
        """
        return list(self._check.terms)

    def _rival_recipe(self) -> Recipe | None:
        if self._record is None or not self._record.design.text["formula"]:
            return None
        return recipes_of(self._record).get("rival")

    @property
    def formula(self) -> str | None:
        """The rival's hazard formula. :attr:`calls` has its frailty and constraints.

        It is None with indicators, for a model built from arrays, or if a term cannot
        be written.
        """
        recipe = self._rival_recipe()
        return recipe.formula if recipe else self._check.formula

    @property
    def membership(self) -> str | None:
        """The rival's membership formula, if the rival is a cure model."""
        recipe = self._rival_recipe()
        return recipe.membership if recipe else self._check.membership

    @cached_property
    def calls(self) -> dict[str, str]:
        """The Python that fits ``"rival"`` and ``"revised"``, from your ``data``.

        With indicators it has only ``"cox"``, a Cox model with them as covariates.
        A model whose terms cannot be written as a formula has no call.
        """
        assert self._record is not None
        recipes = recipes_of(self._record).items()
        return {side: call_of(self._record, recipe, side) for side, recipe in recipes}

    def _fit(self, side: str) -> Any:
        record, check = self._record, self._check
        if "failed" in check.doubts:
            raise ValueError("The check could fit no rival. Fit one class yourself.")
        if not check.refittable:
            raise ValueError(
                "An earlier release made this check, and kept no models. Fit again."
            )
        if record is None or not record.spec.has_rows:
            remedy = f"Run the code in calls[{side!r}]."
            raise ValueError(
                "This needs the subjects' data, which a pickled check and a fit "
                "without its data lack. "
                f"{remedy if side in self.calls else 'Fit again.'}"
            )
        if side not in record.scratch:
            own = record.procedure.chosen == side == "revised"
            record.scratch[side] = record if own else refit(record, check, side)
        warn_about([record.scratch[side]])
        return self._wrap(record.scratch[side])

    @cached_property
    def rival(self) -> Any:
        """The best model found without classes, as a :class:`LatentClassPHResults`.

        With indicators it is None, because latent traits are not returned. See
        :attr:`cox`.
        """
        return None if self._check.continuum else self._fit("rival")

    @cached_property
    def revised(self) -> Any:
        """The classes as revised, as a :class:`LatentClassPHResults`.

        With indicators it is the fit itself, without any traits within its classes.
        """
        if not self._check.continuum:
            return self._fit("revised")
        if self._record is None:
            raise ValueError("A pickled check lacks its fit. Use the fit itself.")
        return self._wrap(self._record)

    @cached_property
    def cox(self) -> Any:
        """With indicators, a Cox model that has them as covariates; else None.

        It loses the subjects in whom one is missing, and its summary counts them.
        """
        return self._fit("cox") if self._check.continuum else None

    @property
    def best(self) -> Any:
        """:attr:`revised` if the classes are supported, and else :attr:`rival`."""
        return self.revised if self.verdict == "supported" else self.rival

    def summary(
        self,
        *,
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
    ) -> Summary:
        """The verdict, the table, and the call that refits each side.

        Parameters
        ----------
        labels, class_labels
            As in :meth:`LatentClassPHResults.summary`. The calls keep their names.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        names = Labels(self._words, labels, class_labels)
        return check_summary(self._check, names, self.calls)
