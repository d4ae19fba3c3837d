"""The part of the results that statsmodels defines: parameters and their tests."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy.special import ndtr
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, WaldTestResults
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ..._analyses.effects.resampling import bootstrap
from ..._core.arrays import Array
from ..._core.likelihood.rotation import held_at_varimax
from ..._input.formula.constraints import independent_rows, read_equations
from ..._input.frames import errors
from ..._input.remedies import more_penalty
from .base import ResultsBase


class ParameterMethods(ResultsBase):
    """Labelled parameters. Every variance is that of a contrast of the fit's theta.

    That keeps one infinite variance from turning all the others into NaN.
    """

    @property
    def llf(self) -> float:
        """The log-likelihood, log jumps included and penalty left out."""
        return self._record.fit.llf

    @property
    def endog(self) -> Array | None:
        """The observed times."""
        return self.model.endog

    @property
    def exog(self) -> Array | None:
        """The hazard covariates."""
        return self.model.exog

    @property
    def use_t(self) -> bool:
        """False: tests use the normal distribution."""
        return False

    @use_t.setter
    def use_t(self, value: bool) -> None:
        if value:
            raise ValueError("Only large-sample tests apply; pass use_t to t_test().")

    @cached_property
    def bse(self) -> pd.Series:
        """Standard errors. A coefficient that runs away has an infinite one,
        as has an indicator's on a boundary. One that is fixed has 0."""
        values = self._record.fit.standard_errors(self._record.fit.layout.to_user)
        return pd.Series(values, index=self._names)

    @property
    def tvalues(self) -> pd.Series:
        """Wald z statistics. A coefficient that is fixed has none."""
        return self.params / self.bse.where(self.bse != 0)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of the Wald statistics."""
        return pd.Series(2 * ndtr(-np.abs(self.tvalues.to_numpy())), index=self._names)

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The same as ``cov_params()``."""
        return self.cov_params()

    def _outer_scores(self) -> Array:
        copies = self._record.cohort.sample.copies
        return np.asarray(self.score_obsv.T / copies @ self.score_obsv)

    def _inverse(self, information: Array) -> Array:
        """A matrix's inverse in the directions that the constraints leave free."""
        layout = self._record.fit.layout
        theta = self._record.fit.theta
        free = (
            layout.to_user @ held_at_varimax(layout, theta) @ layout.directions(theta)
        )
        free[layout.is_fixed(layout.to_user)] = 0
        return np.asarray(free @ np.linalg.solve(free.T @ information @ free, free.T))

    @property
    def covjac(self) -> Array:
        """The inverse outer product of the rows' scores."""
        return self._inverse(self._outer_scores())

    @property
    def covjhj(self) -> Array:
        """The unpenalised sandwich covariance over rows, whatever the clusters."""
        bread = self._inverse(self.hessv)
        return bread @ self._outer_scores() @ bread

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of the parameters, or of linear combinations of them.

        Parameters
        ----------
        r_matrix : array_like, optional
            Combinations, one in each row.
        column : str, int or list, optional
            Parameters to pick, by name, position or boolean mask.
        scale : float, optional
            A factor for the result.
        cov_p : array_like, optional
            A covariance to use instead of the fit's.
        other : array_like, optional
            Combinations for the right-hand side, if they differ from `r_matrix`.

        Returns
        -------
        DataFrame, ndarray or float
            Labelled, unless `r_matrix` is given or `column` is a single one.
        """
        if (column is not None and r_matrix is not None) or (
            other is not None and r_matrix is None
        ):
            raise ValueError("Pass column alone, or r_matrix with an optional other.")
        picked = slice(None) if column is None else self._positions(column)
        left = np.eye(len(self._names))[picked]
        if r_matrix is not None:
            left = np.atleast_2d(np.asarray(r_matrix, dtype=float))
        right = left if other is None else np.atleast_2d(np.asarray(other, dtype=float))
        if cov_p is None:
            change = self._record.fit.layout.to_user
            out = self._record.fit.covariance(left @ change, right @ change)
        else:
            out = left @ np.asarray(cov_p) @ right.T
        out *= 1.0 if scale is None else scale
        if r_matrix is not None:
            return out.item() if np.ndim(r_matrix) == 1 and out.size == 1 else out
        if column is not None and np.ndim(column) == 0:
            return out.item()
        return pd.DataFrame(out, index=self._names[picked], columns=self._names[picked])

    def _hypothesis(self, r_matrix: Any, cov_p: Any) -> tuple[Array, Array, Array]:
        """Effects, their values under the hypothesis, and their covariance."""
        matrix, values = read_equations(r_matrix, list(self._names), "hypothesis")
        cov = self.cov_params(matrix, cov_p=cov_p)
        return matrix @ self.params.to_numpy(), values, cov

    def _refuse_denied(self, r_matrix: Any) -> None:
        """Refuse a joint test of which the constraints rule out a part."""
        layout, names = self._record.fit.layout, list(self._names)
        if layout.constraints:
            hypothesis = read_equations(r_matrix, names, "hypothesis")
            matrix, values = map(np.concatenate, zip(layout.constraints, hypothesis))
            try:
                independent_rows(matrix, values, layout, names)
            except ValueError as error:
                raise ValueError(
                    f"The hypothesis cannot hold under the fit's constraints. {error}"
                ) from None

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear hypotheses one by one.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            For example ``"hazard:age + shift[2]:age = 0"``, or a matrix.
        cov_p : array_like, optional
            A covariance to use instead of the fit's.
        use_t : bool, optional
            Use Student's distribution instead of the normal.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        effect, null, cov = self._hypothesis(r_matrix, cov_p)
        sd = np.sqrt(np.diag(cov))
        z = (effect - null) / np.where(sd == 0, np.nan, sd)
        kind = {"t": z} if use_t else {"statistic": z, "distribution": "norm"}
        return ContrastResults(effect=effect, sd=sd, df_denom=self.df_resid, **kind)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            For example ``"shift[2]:age = 0, shift[2]:sex = 0"``, or a matrix.
        cov_p, invcov, use_f, df_constraints, scalar
            As in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        effect, null, cov = self._hypothesis(r_matrix, cov_p)
        self._refuse_denied(r_matrix)
        if not np.isfinite(cov).all():
            remedy = more_penalty(self._record.procedure.settings.penalty)
            raise ValueError(
                "The hypothesis involves a coefficient that runs away, which no Wald "
                f"test can judge. See summary(), and try {remedy}."
            )
        if not (free := np.diag(cov) > 0).any():
            raise ValueError(
                "The constraints have fixed all that the hypothesis is about."
            )
        if invcov is None:
            effect = effect[free]
            null = null[free]
            cov = cov[np.ix_(free, free)]
        # On the scale of z, covariates' units cannot lower the numerical rank.
        sd = np.sqrt(np.diag(cov)) if invcov is None else np.ones(len(cov))
        plain = LikelihoodModelResults(
            _Named(len(sd)), (effect - null) / sd, cov / np.outer(sd, sd)
        )
        plain.df_resid = self.df_resid
        if self._record.fit.layout.constraints and df_constraints is None:
            df_constraints = int(
                np.linalg.matrix_rank(plain.normalized_cov_params, 1e-8)
            )
        return plain.wald_test(
            np.eye(len(sd)), None, invcov, use_f, df_constraints, scalar
        )

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: list[tuple[str, Any]] | None = None,
        combine_terms: list[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term of each part of the model, over all classes at once.

        The row ``shift:age`` tests whether the effect of age differs by class. With
        traits, ``trait:age`` tests whether they change it, and ``mean:age`` whether age
        shifts them.

        Parameters
        ----------
        skip_single, extra_constraints, scalar
            As in statsmodels.
        combine_terms : list of str, optional
            Each adds a joint test of the rows whose names contain it, as ``"age"``
            or ``"shift"``; rows leave out intercepts. If no row does, the test is
            of the parameters whose names contain it, as ``"shift[2]"``.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
        """
        blocks = [b for part in self._record.design.blocks.values() for b in part]
        term_of = {name: block.term for block in blocks for name in block.names}
        groups: dict[str, list[int]] = {}
        parameters = self._record.fit.layout.parameters
        for i, name in enumerate(self._names):
            part, column = name.split(":", 1)
            if parameters[i].trait is not None and parameters[i].kind != "loading":
                part = "mean" if parameters[i].kind == "trait_mean" else "trait"
                column = ["", *self._record.design.covariate_names][parameters[i].term]
            if column in term_of and self.bse.iloc[i] != 0:
                term = f"{part.split('[')[0]}:{term_of[column]}"
                groups.setdefault(term, []).append(i)
        rows = np.eye(len(self._names))
        tests = [
            (k, rows[v]) for k, v in groups.items() if len(v) > 1 or not skip_single
        ]
        texts = [combine_terms] if isinstance(combine_terms, str) else combine_terms
        tests += [(text, rows[self._containing(text, groups)]) for text in texts or []]
        tests += extra_constraints or []
        outcomes = [self.wald_test(matrix, scalar=scalar) for _, matrix in tests]
        table = pd.DataFrame(
            [(w.statistic, float(w.pvalue), int(w.df_denom)) for w in outcomes],
            index=[name for name, _ in tests],
            columns=["statistic", "pvalue", "df_constraint"],
        )
        return WaldTestResults(None, "chi2", None, table=table)

    def _containing(self, text: str, terms: dict[str, list[int]]) -> list[int]:
        found = [i for term, members in terms.items() if text in term for i in members]
        found = found or [i for i, name in enumerate(self._names) if text in name]
        if not found:
            raise ValueError(
                f"In combine_terms, {text!r} is part of no term's or parameter's "
                f"name. {self._naming()}"
            )
        return found

    def bootstrap(
        self,
        nrep: int = 100,
        method: str = "newton",
        disp: bool | None = None,
        store: bool = True,
        *,
        rng: Any = 0,
        n_jobs: int | None = None,
    ) -> tuple[pd.Series, pd.Series, pd.DataFrame]:
        """Refit on resampled subjects, or clusters if the fit has them.

        Each refit starts from this fit, and takes its class labels by matching
        posterior probabilities.

        Parameters
        ----------
        nrep : int
            Number of resamples.
        method : {"newton", "em"}
            As in ``fit``.
        disp : bool, optional
            Whether to show a progress bar.
        store : bool
            Keep the replicates as ``bootstrap_results``.
        rng : int or numpy.random.Generator
            Seed.
        n_jobs : int, optional
            Workers, as in joblib. The result does not depend on it.

        Returns
        -------
        mean, std : Series
            Over the replicates that reached a regular maximum.
        replicates : DataFrame
            A row for each resample. The others are NaN, and a warning counts them.
        """
        if self._record.start_stop and self._record.groups is None:
            errors.warn(
                "A subject can have several of these rows, but rows are resampled. To "
                'resample subjects, use cov_type="cluster" with subjects as groups.',
                SpecificationWarning,
            )
        thetas = bootstrap(self._record, nrep, method, disp, rng, n_jobs)
        frame = pd.DataFrame(
            self._record.fit.layout.params(thetas), columns=self._names
        )
        if store:
            self.bootstrap_results = frame
        return frame.mean(), frame.std(), frame

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: a term has effects in several classes."""
        raise NotImplementedError(
            "A term acts in several classes: name them in t_test()."
        )

    def get_nlfun(self, fun: Any) -> NoReturn:
        """Not available."""
        raise NotImplementedError(
            "Use get_prediction(), or bootstrap() for other functions."
        )

    def _get_robustcov_results(self, *args: Any, **kwargs: Any) -> NoReturn:
        # statsmodels' own would change cov_type, and leave our errors as they were.
        raise NotImplementedError("Choose the covariance with fit(cov_type=...).")

    def initialize(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: results do not change."""
        raise NotImplementedError("Results cannot be changed: fit the model again.")


class _Named:
    """The little that statsmodels' Wald test needs of a model."""

    def __init__(self, size: int):
        self.data = self
        self.cov_names = self.param_names = [f"c{i}" for i in range(size)]
