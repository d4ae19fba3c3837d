"""The parametric bootstrap test for one more class."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._analyses.selection.lrt import likelihood_ratio_test
from .._core.arrays import Array
from .._display.tables import PrintsSummary, Report, Table, pvalue
from .results import LatentClassPHResults, record_of


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapLRT(PrintsSummary):
    """The outcome of :func:`bootstrap_lrt`.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood, or 0 if there is none.
    pvalue : float
        (1 + replicates at least as large) / (1 + replicates that did not fail).
    n_boot : int
        Replicates drawn.
    n_failed : int
        Replicates that could not be fitted or did not converge.
    n_degenerate : int
        Replicates with a degenerate fit. They count: a needless class often is one.
    replicates : ndarray
        Each replicate's statistic, NaN if it failed.
    """

    __module__ = "lcsurv"

    statistic: float
    pvalue: float
    n_boot: int
    n_failed: int
    n_degenerate: int
    replicates: Array

    def _shown(self) -> Report:
        rows = [
            ["Likelihood-ratio statistic:", f"{self.statistic:.2f}"],
            ["p-value:", pvalue(self.pvalue)],
            ["Replicates:", str(self.n_boot)],
            ["Failed, and left out:", str(self.n_failed)],
            ["Degenerate, and counted:", str(self.n_degenerate)],
        ]
        notes = []
        if self.pvalue * (1 + self.n_boot - self.n_failed) < 1.5:
            notes.append(
                "No replicate reached the statistic, so the p-value is the smallest "
                "that this many can give."
            )
        return Report([Table(rows, None, "Bootstrap test for one more class")], notes)


def bootstrap_lrt(
    smaller: LatentClassPHResults,
    larger: LatentClassPHResults,
    n_boot: int = 199,
    *,
    rng: Any = 0,
    n_jobs: int | None = None,
    disp: bool | None = None,
) -> BootstrapLRT:
    """Test L classes against L + 1, by simulating from the smaller fit.

    Events and censoring are drawn for the subjects' own covariates, and each
    replicate is searched with the options that the two fits were made with.

    Parameters
    ----------
    smaller, larger : LatentClassPHResults
        Fits of the same formulas and data.
    n_boot : int
        Number of replicates. The smallest p-value is 1 / (n_boot + 1).
    rng : int or numpy.random.Generator
        Seed.
    n_jobs : int, optional
        Workers, as in joblib. The result does not depend on it.
    disp : bool, optional
        Whether to show a progress bar.

    Returns
    -------
    BootstrapLRT
    """
    test = likelihood_ratio_test(
        record_of(smaller), record_of(larger), n_boot, rng, n_jobs, disp
    )
    return BootstrapLRT(**test._asdict())
