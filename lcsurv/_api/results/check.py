"""The outcome of checking a fit's classes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any

import pandas as pd
from statsmodels.iolib.summary import Summary

from ..._analyses.check.class_check import Check
from ..._analyses.check.headline import best_side
from ..._analyses.check.refits.calls import Recipe, call_of, recipes_of
from ..._analyses.check.refits.refit import side_fit
from ..._analyses.check.verdict import (
    MODELS,
    check_summary,
    ordinary_bic,
)
from ..._analyses.diagnostics.cautions import warn_about
from ..._analyses.findings import kept_model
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

        If fewer classes beat the rival, their BIC takes its place. With sampling
        weights or clusters it is that of ``adjusted_bic``. It is NaN if no rival could
        be fitted.
        """
        return float(self._check.margin)

    @property
    def table(self) -> pd.DataFrame:
        """``llf``, ``k`` and ``bic`` of the models that were compared.

        Those are the classes as fitted and revised, the plain model, the rival, and the
        best of any fewer classes. With sampling weights or clusters, ``adjusted_bic``
        divides the log-likelihoods by a design effect.
        """
        check = self._check
        columns = {"llf": check.llf, "k": check.k, "bic": ordinary_bic(check)}
        if check.dependent:
            columns["adjusted_bic"] = check.bic
        return pd.DataFrame(columns, pd.Index(MODELS[: len(check.k)], name="model"))

    @property
    def terms(self) -> list[str]:
        """What the rival adds to the plain model, in words.

        With indicators these are its latent traits.
        """
        return list(self._check.terms)

    def _rival_recipe(self) -> Recipe | None:
        record = self._record
        if record is None or self._check.continuum or not record.design.text["formula"]:
            return None
        return recipes_of(record).get("rival")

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
        """The Python that fits the check's models to your ``data``, by attribute.

        ``"best"`` is there if it is neither the rival nor the revised classes. A model
        whose terms cannot be written as a formula has no call.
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
        if record and record.procedure.chosen == side == "revised":
            return self._wrap(record)
        if record and (kept := kept_model(record, side)):
            return self._wrap(kept)
        if record is None or not record.spec.has_rows:
            code = f", or run the code in calls[{side!r}]" * (side in self.calls)
            raise ValueError(
                "This needs the subjects' data, which a pickled check and a fit "
                "without its data lack. Call check_classes() on a fit or comparison "
                f"that has them{code}."
            )
        found = side_fit(record, check, side)
        warn_about([found])
        return self._wrap(found)

    @cached_property
    def rival(self) -> Any:
        """The best model found without classes, as a :class:`LatentClassPHResults`.

        With indicators it has latent traits, or is None in a check saved by 0.2.0.
        """
        check = self._check
        saved_without = check.continuum and check.refittable and not check.against_fewer
        return None if saved_without else self._fit("rival")

    @cached_property
    def revised(self) -> Any:
        """The classes as revised, as a :class:`LatentClassPHResults`.

        With indicators it is the fit itself, unless other traits suit it better.
        """
        if self._check.refitted or not self._check.continuum:
            return self._fit("revised")
        if self._record is None:
            raise ValueError("A pickled check lacks its fit. Use the fit itself.")
        return self._wrap(self._record)

    @cached_property
    def cox(self) -> Any:
        """The table's plain model: your own terms, with one class.

        With indicators it is a Cox model that has them as covariates, and the
        logarithms of those that are skewed. That loses the subjects in whom one is
        missing, and its summary counts them.
        """
        return self._fit("cox")

    @cached_property
    def best(self) -> Any:
        """The model that earned the verdict, as a :class:`LatentClassPHResults`.

        It is :attr:`revised` if the classes are supported. Or else it has the largest
        number of classes that is, and failing that it is :attr:`rival`.
        """
        side = best_side(self._check)
        return self._fit(side) if side == "best" else getattr(self, side)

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
