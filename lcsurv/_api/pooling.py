"""Fits to multiply imputed data, pooled."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.iolib.summary import Summary
from statsmodels.stats.contrast import ContrastResults
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._analyses.effects.forest import Forest, ratios_to_plot
from .._analyses.pooling import alignment, likeness
from .._analyses.pooling import rubin as pooling
from .._analyses.pooling.summary import (
    AboutFits,
    PooledContents,
    about_fits,
    carried_notes,
    pooled_contents,
    pooled_frames,
    verdict_tally,
)
from .._display.labels import ClassLabels, Labels
from .._display.tables import PrintsSummary, Report
from .._fit.copies import CopiedWhole
from .._fit.record import Record
from .._input.formula.constraints import read_equations
from .._input.frames import errors
from .._input.messages import SavedMessage, as_message
from .._report.writeup.document import file_path
from .._report.writeup.pooled import write_up_pooled
from .._storage import files
from .predictions import Prediction
from .results import LatentClassPHResults, record_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class PooledResults(PrintsSummary, CopiedWhole):
    """The outcome of :func:`pool`. Classes are numbered as in the first fit.

    Attributes
    ----------
    agreement : Series
        By each fit's position in the list, the lowest correlation of a class's
        posterior probabilities with those of its match in the first fit.
    """

    __module__ = "lcsurv"

    agreement: pd.Series
    _tables: dict[str, pd.DataFrame]
    _cov: pd.DataFrame
    _doubts: list[SavedMessage]
    # Results saved with their effects alone take these defaults.
    _about: AboutFits | None = None
    # The aligned fits, which a pickle leaves out.
    _unchecked: tuple[Record, ...] = ()
    _aligned: bool | None = None
    _spread: pooling.Spread | None = None

    @cached_property
    def _verdicts(self) -> list[str]:
        return verdict_tally(list(self._unchecked)) if self._unchecked else []

    def __getstate__(self) -> dict[str, Any]:
        """The verdicts are saved in place of the fits, which hold the subjects."""
        return vars(self) | {"_verdicts": self._verdicts, "_unchecked": ()}

    @property
    def aligned(self) -> bool:
        """Whether all fits found the same classes, by the test in
        :doc:`/reference/ecosystem`."""
        if self._aligned is None:  # An older result was judged by its agreement alone.
            return bool(self.agreement.min() >= alignment.MIN_AGREEMENT)
        return self._aligned

    def _params(self, alpha: float = 0.05) -> pd.DataFrame:
        return pooling.with_limits(self._tables["params"], alpha, None)

    @property
    def params(self) -> pd.Series:
        """The mean of the aligned estimates."""
        return self._params()["coef"].rename(None)

    @property
    def bse(self) -> pd.Series:
        """Standard errors, from the variance within and between imputations."""
        return self._params()["se"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, from t distributions."""
        return self._params()["pvalue"].rename(None)

    @property
    def df(self) -> pd.Series:
        """Barnard and Rubin's degrees of freedom."""
        return self._params()["df"].rename(None)

    @property
    def frac_miss_info(self) -> pd.Series:
        """The fraction of missing information."""
        return self._params()["fmi"].rename(None)

    def cov_params(self) -> pd.DataFrame:
        """The total covariance of the parameters.

        Returns
        -------
        DataFrame
        """
        return self._cov.copy()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for the parameters, from t distributions.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Lower limits in column 0, and upper limits in column 1.
        """
        return self._params(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def hazard_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each class's hazard ratios, pooled on the log scale.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            As :meth:`LatentClassPHResults.hazard_ratios`, with ``df`` and ``fmi``.
        """
        return pooling.with_limits(self._tables["hazard"], alpha, "hazard_ratio")

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Odds ratios of membership against class 1, pooled on the log scale.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            As :meth:`LatentClassPHResults.odds_ratios`, with ``df`` and ``fmi``.
        """
        return pooling.with_limits(self._tables["member"], alpha, "odds_ratio")

    def _known(self) -> AboutFits:
        if self._about is not None:
            return self._about
        keys = (
            self._tables[x].index.get_level_values("class")
            for x in ("hazard", "member")
        )
        count = max((k for classes in keys for k in classes), default=1)
        return {"words": {"n_classes": count}}

    def class_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """The classes' shares and risks, by Rubin's rules.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            As :meth:`LatentClassPHResults.class_table`. Subjects and events are means.
        """
        if self._about is None:
            raise ValueError(
                "This result was saved without its shares. Run pool again."
            )
        words = self._about["words"]
        alpha = errors.tail_probability(alpha)
        return pooling.pooled_class_table(
            self._about["classes"], words["causes"], words["cure"], alpha
        )

    def summary(
        self,
        alpha: float = 0.05,
        *,
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
    ) -> Summary:
        """Tabulate the pooled classes and effects, and anything doubtful about them.

        The first call checks the classes of each fit that has not been checked.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        labels, class_labels
            As in :meth:`LatentClassPHResults.summary`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        said = self._contents(alpha, labels, class_labels)
        notes = [*said.doubts, *said.notes, *said.formulas]
        return Report(said.tables, notes, said.lead)

    def _contents(self, alpha: float, labels: Any, class_labels: Any) -> PooledContents:
        about = self._known()
        return pooled_contents(
            self._tables,
            about,
            Labels(about["words"], labels, class_labels),
            len(self.agreement),
            self._verdicts,
            list(map(as_message, self._doubts)),
            errors.tail_probability(alpha),
            self.aligned,
        )

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        alpha: float = 0.05,
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
    ) -> None:
        """Write one HTML file with the pooled tables, forest plots and methods.

        Parameters
        ----------
        path, title, alpha, labels, class_labels
            As in :meth:`LatentClassPHResults.report`.
        """
        file = file_path(path)
        names = Labels(self._known()["words"], labels, class_labels)
        said = self._contents(alpha, labels, class_labels)
        frames = pooled_frames(self._tables, names, alpha)
        first = self._unchecked[0] if self._unchecked else None
        text = write_up_pooled(said, frames, first, names, title, alpha)
        files.write_text(text, file)

    def _warn_if_unaligned(self) -> None:
        if not self.aligned:
            errors.warn(as_message(self._doubts[0]), ConvergenceWarning)

    def _fits(self, what: str) -> list[Record]:
        if not self._unchecked:
            raise ValueError(
                f"{what} needs the fits, which a pickled result leaves out. Save the "
                "fits themselves, and pool them again."
            )
        self._warn_if_unaligned()
        return list(self._unchecked)

    def wald_test(self, r_matrix: Any) -> ContrastResults:
        """Test several restrictions at once, by the pooled Wald statistic D1.

        Parameters
        ----------
        r_matrix : str, list of str, array_like or tuple
            As in statsmodels: ``"hazard:a = 0, hazard:b = 0"``, ``R`` or ``(R, q)``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            An F test: ``statistic``, ``df_num``, ``df_denom`` and ``pvalue``.
        """
        if self._spread is None:
            raise ValueError(
                "This result was saved without its fits' estimates. Run pool again."
            )
        matrix, values = read_equations(r_matrix, list(self._cov.index), "hypothesis")
        self._warn_if_unaligned()
        test = pooling.joint_test(self._spread, matrix, values)
        return ContrastResults(F=test[0], df_num=test[1], df_denom=test[2])

    def predict(
        self,
        exog: Any = None,
        which: str = "survival",
        times: ArrayLike | None = None,
        latent_class: int | None = None,
        given: ArrayLike | str | None = None,
        *,
        cause: Any = None,
    ) -> Any:
        """Pool the fits' predictions, on the scales that :doc:`/reference/ecosystem`
        lists.

        Parameters
        ----------
        exog, which, times, latent_class, given, cause
            As in :meth:`LatentClassPHResults.predict`. Without `exog`, each fit
            predicts for the subjects as they were imputed for it.

        Returns
        -------
        DataFrame or Series
        """
        request = (exog, which, times, latent_class, given, cause)
        fits = self._fits("A prediction")
        return Prediction._pooled(fits, *request, with_se=False).predicted

    def get_prediction(
        self,
        exog: Any = None,
        which: str = "survival",
        times: ArrayLike | None = None,
        latent_class: int | None = None,
        given: ArrayLike | str | None = None,
        *,
        cause: Any = None,
    ) -> Prediction:
        """Predict, with errors and t intervals by Rubin's rules.

        Parameters
        ----------
        exog, which, times, latent_class, given, cause
            As in :meth:`predict`.

        Returns
        -------
        Prediction
        """
        fits = self._fits("A prediction")
        for record in fits:
            record.warn_if_doubtful("the errors of the pooled predictions")
        request = (exog, which, times, latent_class, given, cause)
        return Prediction._pooled(fits, *request, with_se=True)

    def plot_effects(
        self,
        ax: Axes | None = None,
        *,
        which: str = "hazard",
        cause: Any = None,
        alpha: float = 0.05,
        labels: Mapping[Any, str] | None = None,
        class_labels: ClassLabels | None = None,
    ) -> Figure:
        """Draw a forest plot of the pooled effects.

        Parameters
        ----------
        ax, which, cause, alpha, labels, class_labels
            As in :meth:`LatentClassPHResults.plot_effects`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        errors.one_of("which", which, ["hazard", "membership"])
        first = self._fits("A forest plot")[0]
        names = Labels(first, labels, class_labels)
        # One fit's table has the rows to draw, and checks the request.
        rows = ratios_to_plot(first, names, which, cause, alpha, "wald").index
        ratios = pooled_frames(self._tables, names, alpha)[which].loc[rows]
        return Forest(first, names, which, ratios, alpha).draw(ax)


def pool(results: Iterable[LatentClassPHResults]) -> PooledResults:
    """Align the classes of fits to imputed data sets, and apply Rubin's rules.

    Parameters
    ----------
    results : iterable of LatentClassPHResults
        Fits of one model, one to each imputation. Their rows may differ.

    Returns
    -------
    PooledResults

    Warns
    -----
    ConvergenceWarning
        If the classes cannot be aligned, a fit is doubtful, all fits are identical, or
        they differ in their subjects, the coding of their terms, the values of their
        outcome, their penalty or their ``cov_type``.
    """
    complaint = "pool takes a list of the results of fit(), one for each imputation."
    if not isinstance(results, Iterable):
        raise ValueError(complaint)
    records = [record_of(each, complaint) for each in results]
    likeness.check_alike(records)
    aligned = alignment.align(records)
    doubts = list(likeness.doubts(aligned))
    errors.warn_each(doubts, ConvergenceWarning)
    agreement = pd.Series(aligned.agreement, name="agreement").rename_axis("fit")
    doubts += carried_notes(aligned.records)
    tables = pooling.pooled_tables(aligned.records)
    spread = pooling.spread_of(aligned.records)
    names = tables["params"].index
    return PooledResults(
        agreement,
        tables,
        pd.DataFrame(pooling.total_covariance(spread), names, names),
        [doubt.to_state() for doubt in doubts],
        about_fits(aligned.records),
        tuple(aligned.records),
        not aligned.unmatched,
        spread,
    )
