"""Compare fits of the same data by information criteria."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from . import _plots
from ._input import errors
from ._results import LatentClassPHResults
from ._tables import Report, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CRITERIA = {"aic": "AIC", "bic": "BIC", "icl_bic": "ICL-BIC", "ce_bic": "CE-BIC"}
_JUDGES = _CRITERIA | {"entropy": "entropy"}


def check_comparable(fits: Mapping[Any, LatentClassPHResults]) -> None:
    if not fits or not all(isinstance(f, LatentClassPHResults) for f in fits.values()):
        raise ValueError("Pass the results of fit(), and at least one of them.")
    (first, facts), *others = ((k, f.model._facts) for k, f in fits.items())
    for label, other in others:
        if other.ties != facts.ties:
            raise ValueError(
                f"Fits {first!r} and {label!r} treat ties differently, so their "
                "likelihoods are on different scales. Use the same ties= for all."
            )
        if other.fingerprint != facts.fingerprint:
            raise ValueError(
                f"Fits {first!r} and {label!r} are of different rows, outcomes or "
                f"weights ({facts.n_rows} and {other.n_rows} rows), so their "
                "likelihoods cannot be compared. If missing values are the cause, "
                "drop those rows before fitting any model."
            )


class Comparison:
    """Fits side by side, from :func:`compare` or ``model.select_classes``.

    Attributes
    ----------
    results : dict
        The fits, by the labels of ``table``.
    table : DataFrame
        ``n_classes``, ``llf``, ``k``, the criteria, ``entropy``, ``smallest_share``,
        ``converged``, ``degenerate``, and in ``best_by`` the criteria that a row wins.
    """

    __module__ = "lcsurv"

    def __init__(self, results: Mapping[Any, LatentClassPHResults]):
        check_comparable(results)
        self.results = dict(results)
        rows = [
            {
                "n_classes": fit.n_classes,
                "llf": fit.llf,
                "k": fit.df_model,
                **{name: getattr(fit, name) for name in _JUDGES},
                "smallest_share": fit.class_shares.min(),
                "converged": fit.converged,
                "degenerate": fit.degenerate,
            }
            for fit in results.values()
        ]
        index = pd.Index(list(results), name="model", tupleize_cols=False)
        self.table = pd.DataFrame(rows, index=index)
        self._sound = (self.table["converged"] & ~self.table["degenerate"]).to_numpy()
        self._winners = {name: self._winner(name) for name in _JUDGES}
        self.table["best_by"] = [
            ", ".join(name for name, winner in self._winners.items() if winner == row)
            for row in range(len(rows))
        ]

    def _winner(self, criterion: str) -> int | None:
        loss = pd.Series(self.table[criterion].to_numpy())
        loss = (loss[self._sound] if self._sound.any() else loss).dropna()
        if loss.empty:
            return None
        return int(loss.idxmax() if criterion == "entropy" else loss.idxmin())

    def best(self, criterion: str = "bic") -> LatentClassPHResults:
        """The fit that a criterion prefers. Doubtful fits count only if all are.

        Parameters
        ----------
        criterion : {"bic", "aic", "icl_bic", "ce_bic", "entropy"}
            The lowest value wins, or for entropy the highest.

        Returns
        -------
        LatentClassPHResults
        """
        winner = self._winners[errors.one_of("criterion", criterion, _JUDGES)]
        if winner is None:
            raise ValueError('Entropy needs a sound fit of several classes: use "bic".')
        if not self._sound.any():
            errors.warn(
                "Every fit compared is doubtful, this one too.", ConvergenceWarning
            )
        return list(self.results.values())[winner]

    def summary(self) -> Summary:
        """The table, with the best value of each criterion starred.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or use ``as_html``, ``as_latex`` or ``as_csv``.
        """
        rows = []
        for i, (label, fit) in enumerate(self.results.items()):
            cells = [f"{getattr(fit, name):.1f}" for name in _CRITERIA]
            cells.append(f"{fit.entropy:.3f}" if fit.n_classes > 1 else "-")
            stars = ["*" if self._winners[name] == i else " " for name in _JUDGES]
            rows.append(
                [str(label), str(fit.n_classes), f"{fit.llf:.2f}", str(fit.df_model)]
                + [cell + star for cell, star in zip(cells, stars)]
                + [f"{fit.class_shares.min():.1%}", fit._fit.status]
            )
        headers = ["model", "classes", "llf", "k", *_JUDGES.values(), "smallest", "fit"]
        if self._by_classes:
            headers, rows = headers[1:], [row[1:] for row in rows]
        notes = ["* Best by this criterion. 'smallest' is the smallest class's share."]
        if not self._sound.all():
            notes.append(
                "Fits that are not regular are doubtful (see their own summaries), "
                "and are passed over unless all are."
            )
        if any(fit._procedure.effort.penalty for fit in self.results.values()):
            notes.append("Criteria of penalised fits count every parameter in full.")
        if any(f.model._facts.weights == "sampling" for f in self.results.values()):
            notes.append("With sampling weights, criteria are only a rough guide.")
        return Report([Table(rows, headers, "Model comparison")], notes)

    @property
    def _by_classes(self) -> bool:
        return list(self.results) == self.table["n_classes"].tolist()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.results,)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())

    def plot(self, ax: Axes | None = None) -> Figure:
        """Plot the criteria against the number of classes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return _plots.criteria(self.table, _CRITERIA, self._sound, ax)


def compare(
    results: Iterable[LatentClassPHResults] | Mapping[Hashable, LatentClassPHResults],
) -> Comparison:
    """Compare fits of the same rows, outcome and tie method.

    Parameters
    ----------
    results : list or dict of LatentClassPHResults
        A dict's keys label the fits; a list's are labelled by position.

    Returns
    -------
    Comparison
    """
    if isinstance(results, Mapping):
        return Comparison(results)
    if not isinstance(results, Iterable):
        raise ValueError("Pass a list or a dict of fits, as compare([first, second]).")
    return Comparison(dict(enumerate(results)))
