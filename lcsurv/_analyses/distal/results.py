"""The classes' means of an external variable: tables, doubts and a summary."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from ..._core.arrays import Array
from ..._display.labels import ClassLabels, Labels, Vocabulary, vocabulary
from ..._display.tables import (
    PrintsSummary,
    Report,
    Table,
    confidence_level,
    number,
    pvalue,
    stated_p,
)
from ..._fit.record import Record
from ..._input.frames.errors import listing
from ..._input.remedies import common_terms, either, fewer_classes
from ..diagnostics.cautions import few_clusters
from ..diagnostics.stability import unstable
from ..effects.class_table import wald_doubt
from ..effects.contrasts import wald_table
from .two_step import TwoStep
from .variable import Variable


def _doubts(record: Record, found: TwoStep, name: str) -> Iterator[str]:
    layout = record.fit.layout
    status = str(record.fit.status)
    if status != "regular" or unstable(record):
        status = "unstable" if status == "regular" else status
        yield (
            f"The fit is doubtful ({status}), so this comparison of its "
            "classes is not reliable. See its summary()."
        )
    if text := few_clusters(record):
        yield str(text)
    if not found.converged:
        yield (
            f"The likelihood of {name!r} has no clear maximum, so the estimates mean "
            "nothing. Remove terms, or use fewer classes."
        )
    elif found.free.any() and not record.fit.flat.size:
        yield (
            f"A probability of {name!r} is estimated as 0 or 1. Those estimates have "
            "no standard error, and there is no Wald test of them."
        )
    elif found.thin:
        yield (
            f"Few subjects inform {name!r} in class {listing(found.thin)}, so the "
            "intervals and the test are rough."
        )
    if found.correction == "failed":
        yield (
            f"The bias correction failed, so the estimates for {name!r} are not "
            "corrected for bias, and their intervals are rough."
        )
    elif found.correction == "large":
        yield (
            f"The classes are so uncertain that the correction for bias in {name!r} is "
            "large, and the estimates are rough. Try "
            f"{either(fewer_classes(layout), common_terms(layout))}."
        )
    if found.direct:
        yield (
            f"Within classes, {name!r} seems to depend on {listing(found.direct)} of "
            "the model, which would bias the comparison. Add that to the terms on the "
            "right of the formula. Where classes overlap much, a chance error in the "
            "fitted membership can look the same."
        )
    elif found.discordant:
        yield (
            f"{name!r} does not look normal with one spread in all classes, or it "
            "depends on covariates that are not among the terms. The estimates may "
            "then be biased. Try it on another scale, or add those covariates."
        )


def _shifts(skew: Array, z: float) -> Array:
    """How far skew shifts each limit, in errors. The expansion needs it small."""
    return np.clip(skew @ [1, z**2], -z / 2, z / 2)


def _table(
    found: TwoStep,
    rows: Array,
    index: pd.Index,
    alpha: float,
    skew: Array | None = None,
) -> pd.DataFrame:
    se = np.sqrt(np.maximum(((rows @ found.cov) * rows).sum(axis=1), 0))
    unknown = (rows != 0) @ found.free
    se[unknown] = np.inf
    with np.errstate(all="ignore"):
        table = wald_table(rows @ found.estimates, se, index, alpha)
    table = table.rename(columns={"coef": "estimate"})
    table["pvalue"] = table["pvalue"].mask(unknown)
    if skew is not None:
        shift = _shifts(skew, stats.norm.isf(alpha / 2)) * np.where(unknown, 0, se)
        table["lower"] += shift
        table["upper"] += shift
    return table


def _printed(
    frame: pd.DataFrame, title: str, named: Callable[[Any], str], alpha: float
) -> Table:
    headers = ["", "estimate", "SE", f"{confidence_level(alpha)} lower", "upper", "p"]
    rows = [
        [named(label), *map(number, row[:4]), *map(pvalue, row[4:])]
        for label, row in zip(frame.index, frame.to_numpy())
    ]
    return Table(rows, headers[: len(rows[0])], title)


class ExternalResults(PrintsSummary):
    """The outcome of :meth:`LatentClassPHResults.external`.

    Attributes
    ----------
    table : DataFrame
        By class, the mean or the probability at the mean of the adjustment terms:
        ``estimate``, ``se``, ``lower`` and ``upper``.
    differences : DataFrame
        Each other class against class 1, with a ``pvalue``: a difference of means,
        or a log odds ratio.
    coefficients : DataFrame
        The effects of the adjustment terms, on the same scale.
    statistic, df, pvalue : float
        Wald's test that all classes are alike. NaN if there is none.
    nobs : int
        Subjects with no missing value.
    doubts : tuple of str
        Reasons not to trust the numbers. Each was also a warning.
    """

    __module__ = "lcsurv"
    # A result saved without it keeps the names of the formula.
    _words: Vocabulary | None = None
    _lopsided = False
    _censoring: tuple[str, ...] = ()
    _covariates_passed = False
    # Only a saved result can have the input's notes apart from its doubts.
    _input_notes: tuple[str, ...] = ()

    def __init__(
        self, record: Record, variable: Variable, found: TwoStep, alpha: float
    ):
        k, sample = record.n_classes, record.cohort.sample
        each = np.eye(len(found.estimates))
        classes = pd.RangeIndex(1, k + 1, name="class")
        contrasts = each[1:k] - each[0]
        table = _table(found, each[:k], classes, alpha, found.skew[:k])
        self.table = table.drop(columns="pvalue")
        if found.sd is None:
            se = self.table["se"]
            self.table = expit(self.table)
            p = self.table["estimate"]
            self.table["se"] = (se * p * (1 - p)).mask(np.isinf(se), np.inf)
        self.differences = _table(found, contrasts, classes[1:], alpha, found.skew[k:])
        terms = pd.Index(variable.terms, name="term")
        self.coefficients = _table(found, each[k:], terms, alpha)
        self.statistic = np.nan
        self.df = k - 1
        if k > 1 and not found.free[:k].any():
            gaps = contrasts @ found.estimates
            cov = contrasts @ found.cov @ contrasts.T
            if np.linalg.matrix_rank(cov) == k - 1:  # Too few clusters lose rank.
                self.statistic = float(gaps @ np.linalg.solve(cov, gaps))
        self.pvalue = float(stats.chi2.sf(self.statistic, self.df))
        self.nobs = sample.take(variable.rows).n_subjects
        self.doubts = (
            *_doubts(record, found, variable.name),
            *map(str, variable.notes),
        )
        self._name, self._sd, self._alpha = variable.name, found.sd, alpha
        z = stats.norm.isf(alpha / 2)
        self._lopsided = bool((abs(_shifts(found.skew, z)) == z / 2).any())
        self._covariates_passed = found.direct == []
        self._rough = wald_doubt(record) is not None
        self._corrected = found.correction in ("made", "large")
        self._n_missing = sample.n_subjects - self.nobs
        self._censoring = tuple(Labels(record).censoring_note())
        self._n_groups = record.procedure.n_groups
        self._words = vocabulary(variable.design, k, record.fit.layout.study.cure)

    def _notes(self, name: str) -> Iterator[str]:
        yield from (f"Warning: {note}" for note in self.doubts + self._input_notes)
        if not np.isnan(self.pvalue):
            yield (
                f"Test that the classes are alike: chi-squared {self.statistic:.2f} on "
                f"{self.df} df, {stated_p(self.pvalue)}."
            )
        left_out = (
            f", leaving out {self._n_missing} with missing values"
            if self._n_missing
            else ""
        )
        over = f" over {self._n_groups} clusters" if self._n_groups else ""
        method = (
            f"Two-step estimates from {self.nobs} subjects{left_out}. Standard errors "
            f"are robust{over}, and include the uncertainty of the fitted classes."
        )
        if self._corrected:
            method += (
                " Estimates are corrected for the bias that it causes, and the "
                "classes' intervals for the skew; p-values are Wald's."
            )
        yield method
        yield from self._censoring
        if len(self.table) > 1:
            risk = "If a covariate affects it, the estimates are biased"
            if self._covariates_passed:
                risk = (
                    "A test found no covariate that affects it, but can miss a weak "
                    "effect. If you expect one, add it to the terms"
                )
            yield (
                f"Given the class and the terms, {name} is taken to be unrelated to "
                f"the model's covariates, any indicators, and the outcome. {risk}."
            )
        if self._lopsided:
            yield (
                "The skew is too large to allow for in full, so the intervals that lie "
                "far to one side of their estimates are rough."
            )
        if self._rough:
            yield (
                "The classes themselves are not well determined, so intervals may "
                "cover less than stated."
            )
        if self._sd is not None:
            yield (
                f"Within a class, {name} is taken to be normal, with a standard "
                f"deviation of {number(self._sd)}."
            )

    def summary(
        self,
        *,
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
    ) -> Report:
        """The estimates, the test and any doubts.

        Parameters
        ----------
        labels, class_labels
            As in :meth:`LatentClassPHResults.summary`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        bare = {"n_classes": len(self.table), "outcome": {"y": (self._name,) * 2}}
        names = Labels(self._words or bare, labels, class_labels)
        binary = self._sd is None
        name = names.outcome("y")
        title = f"{'Probability' if binary else 'Mean'} of {name} by class"
        if len(self.coefficients):
            title += ", at the mean of the terms"
        scale = "log odds ratios" if binary else "differences in the mean"
        parts = [
            (self.table, title, lambda k: names.of_class(k - 1)),
            (
                self.differences,
                f"Against {names.in_sentence(0)}: {scale}",
                lambda k: names.of_class(k - 1),
            ),
            (
                self.coefficients,
                f"Adjustment terms: {scale}",
                lambda x: names.term(x).text,
            ),
        ]
        tables = [_printed(*part, self._alpha) for part in parts if len(part[0])]
        return Report(tables, [*self._notes(name), *names.key()])
