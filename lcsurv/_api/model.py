"""The model class."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import patsy
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModel

from .._analyses.check.outcome import share_searches
from .._analyses.diagnostics.cautions import warn_about
from .._analyses.selection.criteria import compared
from .._core.arrays import Array
from .._core.data.study import Traits
from .._core.inference.estimate import Estimate
from .._core.inference.fit import Fit
from .._core.inference.scores import subject_loglikes, subject_scores
from .._core.likelihood.objective import Likelihood, Point
from .._fit.copies import CopiedWhole
from .._fit.fitting import fit_each, fit_model, fit_near, fit_table, profile_at
from .._fit.options import (
    Options,
    check_constrained_fit,
    check_thresholds,
    defaults_of,
    parameters,
    read_options,
)
from .._fit.record import Record, Specification, specify
from .._input.cohort.cohort import RowOptions
from .._input.cohort.mice import refuse_averaging
from .._input.cohort.request import Arrays, from_arrays, from_formulas
from .._input.cohort.study import check_traits, read_classes, read_traits
from .._input.formula.constraints import read_constraints
from .._input.frames import errors
from .._storage.format import model_from_state, model_to_state
from .comparison import Comparison
from .results import LatentClassPHResults


class LatentClassPH(GenericLikelihoodModel, CopiedWhole):
    """A mixture of Cox models with multinomial-logit class membership.

    Most users build it with :func:`from_formula`.

    Parameters
    ----------
    endog : array_like
        Time of the event or of censoring.
    exog : array_like, optional
        Covariates whose effects on the hazard differ by class. No constant.
    status : array_like, optional
        True or 1 for an event. By default every time is an event.
    exog_membership : array_like, optional
        Covariates of class membership. An intercept is added.
    n_classes : int
        Number of latent classes.
    exog_common : array_like, optional
        Covariates with the same effect on the hazard in every class.
    entry : array_like, optional
        Time at which each subject came under observation.
    strata : array_like, optional
        Each subject's stratum. Every stratum has its own baseline.
    offset : array_like, optional
        A known term of the log hazard.
    indicators : array_like, optional
        Markers of the class: numbers are ordinal, and text is nominal.
    ties, weights, weight_type, missing, cure, causes, shape_df, frailty
        As in :func:`from_formula`.
    traits, trait_shape
        As in :func:`from_formula`.

    Attributes
    ----------
    n_classes : int
        Number of latent classes.
    exog_names : list of str
        Names of the parameters, in order.
    """

    __module__ = "lcsurv"

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None = None,
        status: ArrayLike | None = None,
        *,
        exog_membership: ArrayLike | None = None,
        n_classes: int = 2,
        exog_common: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        ties: str = "breslow",
        weights: ArrayLike | None = None,
        weight_type: str | None = None,
        missing: str = "drop",
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        cure: bool = False,
        causes: Sequence[Any] | None = None,
        shape_df: int = 0,
        frailty: str | None = None,
        indicators: ArrayLike | None = None,
        traits: int = 0,
        trait_shape: str = "normal",
        **unknown: NoReturn,
    ):
        known = [name for name in defaults_of(LatentClassPH.__init__) if name != "exog"]
        errors.no_unknown(unknown, known, "LatentClassPH")
        request = from_arrays(
            Arrays(
                endog,
                status,
                entry,
                strata,
                offset,
                exog,
                exog_common,
                exog_membership,
                indicators,
            )
        )
        rows = RowOptions(weights, weight_type, missing)
        latent = frailty, traits, trait_shape
        self._set_up(
            specify(request, n_classes, ties, cure, causes, shape_df, rows, *latent)
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        membership: str = "~ 1",
        n_classes: int = 2,
        *,
        common: str | None = None,
        ties: str = "breslow",
        weights: ArrayLike | str | None = None,
        weight_type: str | None = None,
        missing: str = "drop",
        subset: Any = None,
        eval_env: int | patsy.EvalEnvironment = 0,
        cure: bool = False,
        causes: Sequence[Any] | None = None,
        shape_df: int = 0,
        frailty: str | None = None,
        indicators: str | None = None,
        traits: int = 0,
        trait_shape: str = "normal",
        **unknown: NoReturn,
    ) -> LatentClassPH:
        """Build a latent class proportional hazards model from formulas.

        Parameters
        ----------
        formula : str
            ``"Surv(time, event) ~ terms"`` or ``"Surv(entry, time, event) ~ terms"``
            in patsy's language. Each class has its own effects of these terms.
            ``strata(x)`` gives each value of x its own baseline, and ``offset(x)`` adds
            x to the log hazard. ``by_period(x, cuts)`` gives x a coefficient for each
            period between the cuts, or with ``values=`` one for x times the period's.
        data : DataFrame
            One row for each subject, or with one class several start-stop rows. It is
            never changed.
        membership : str
            Terms of the multinomial logit for class membership.
        n_classes : int
            Number of latent classes. One gives Cox regression.
        common : str, optional
            Hazard terms with the same effect in every class, as in ``"~ age"``.
        ties : {"breslow", "grouped"}
            Use "grouped" when an event is known only to have happened since the
            previous visit.
        weights : array_like or str, optional
            Values or a column's name.
        weight_type : {"frequency", "sampling"}, optional
            Frequency weights count identical subjects. Sampling weights are inverse
            probabilities of selection, and make standard errors robust. By default
            whole numbers are taken for counts, and fractions for sampling weights.
        missing : {"drop", "raise"}
            What to do with rows that have a missing value in a column in use.
        subset : array_like, optional
            A mask, or the labels of the rows to use.
        eval_env : int or patsy.EvalEnvironment
            Where to find names that are not columns: 0 is the caller's scope, 1 its
            caller's, and -1 nowhere.
        cure : bool
            Make class 1 a class that never has the event. It counts in `n_classes`.
        causes : list, optional
            The values of the event column that are competing causes. The one value
            left over is censoring. Each cause has its own baseline and effects.
        shape_df : int
            Degrees of freedom of each class's log hazard ratio over time: 0 for
            proportional classes, 1 for a linear trend, more for a natural spline.
        frailty : {"gamma", "lognormal"}, optional
            Multiply each subject's hazard by a random factor of this distribution. It
            needs one class with a hazard.
        indicators : str, optional
            Markers, symptoms or test results that the class causes, as in
            ``"a + normal(b) + C(site)"``. Numbers are ordinal: with more than ten
            values they are cut at their quintiles, or as ``ranked(a, bins=4)`` says.
            ``normal(b, variance="free")`` gives each class its own variance. A missing
            indicator costs no subject.
        traits : int
            Up to three latent traits: continuous scores, such as a severity, that move
            the indicators and the hazard within each class. `membership` shifts their
            means, and they change the effects of the main formula's terms.
        trait_shape : {"normal", "free"}
            "free" lets the first trait be skewed, flat or long-tailed.

        Returns
        -------
        LatentClassPH
            The model, ready for :meth:`~LatentClassPH.fit`.
        """
        known = defaults_of(LatentClassPH.from_formula)
        errors.no_unknown(unknown, known, "from_formula")
        if not isinstance(eval_env, patsy.EvalEnvironment):
            depth = errors.whole("eval_env", eval_env, -1)
            eval_env = (
                patsy.EvalEnvironment([])
                if depth < 0
                else patsy.EvalEnvironment.capture(depth, reference=1)
            )
        request = from_formulas(
            formula, membership, common, data, eval_env.namespace, indicators
        )
        rows = RowOptions(weights, weight_type, missing, subset)
        latent = frailty, traits, trait_shape
        return cls._of(
            specify(request, n_classes, ties, cure, causes, shape_df, rows, *latent)
        )

    @classmethod
    def _of(cls, spec: Specification) -> LatentClassPH:
        return cls.__new__(cls)._set_up(spec)

    def _set_up(self, spec: Specification) -> LatentClassPH:
        self._spec = spec = spec.under(None)  # Constraints belong to a fit.
        design, layout, cohort = spec.design, spec.layout, spec.stored_cohort
        # By theta: the fits of this model, whose baselines its likelihood tries.
        self._estimates: dict[bytes, Estimate] = {}
        self.n_classes = layout.n_classes
        time = np.zeros(1)
        exog = None
        if cohort is not None:
            width = len(layout.roles.hazard + layout.roles.common)
            time = cohort.sample.outcome.time
            exog = cohort.sample.covariates.values[:width].T if width else None
        super().__init__(time, exog, hasconst=False)
        if cohort is None:
            self.endog = None
        self.data.xnames = spec.parameter_names
        self.data.ynames = spec.time_name
        self.nparams = layout.size
        if design.text["formula"]:
            self.formula = design.text["formula"]
        return self

    def _remember(self, fit: Fit) -> None:
        self._estimates[fit.theta.tobytes()] = fit.bare()

    def _knowing(self, fit: Fit) -> LatentClassPH:
        """The model for a fit: this one if it made the fit, or else a copy."""
        if fit.theta.tobytes() in self._estimates:
            return self
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__, _estimates={})
        twin._remember(fit)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return model_to_state(self._spec)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set_up(model_from_state(state))

    def initialize(self) -> None:
        """Set the degrees of freedom."""
        self.df_model = self._spec.layout.size
        self.df_resid = self._spec.facts.n_subjects - self._spec.layout.size

    def _profile(self, params: ArrayLike) -> tuple[Likelihood, Point]:
        values = parameters("params", params, self.exog_names)
        theta = self._spec.layout.theta_of(values)
        check_thresholds("params", self._spec.layout, theta)
        return profile_at(self._spec, theta, self._estimates.values())

    def loglike(self, params: ArrayLike) -> float:
        """The log-likelihood, maximised over the baseline.

        Parameters
        ----------
        params : array_like
            In the order of ``exog_names``.

        Returns
        -------
        float
            The profile log-likelihood, never penalised.
        """
        return self._profile(params)[1].llf

    def loglikeobs(self, params: ArrayLike) -> Array:
        """Each row's weighted share of :meth:`loglike`.

        Parameters
        ----------
        params : array_like
            In the order of ``exog_names``.

        Returns
        -------
        ndarray
            One value for each row used, in the data's order.
        """
        weight = self._spec.cohort.sample.weight
        return subject_loglikes(*self._profile(params), weight) * weight

    def score(self, params: ArrayLike) -> Array:
        """The analytic gradient of :meth:`loglike`.

        Parameters
        ----------
        params : array_like
            In the order of ``exog_names``.

        Returns
        -------
        ndarray
            One value for each parameter.
        """
        lik, _ = self._profile(params)
        return lik.differentiate()[0].score @ self._spec.layout.from_user

    def score_obs(self, params: ArrayLike) -> Array:
        """The analytic gradient of :meth:`loglikeobs`.

        Parameters
        ----------
        params : array_like
            In the order of ``exog_names``.

        Returns
        -------
        ndarray
            Of shape (rows, parameters).
        """
        lik, _ = self._profile(params)
        weight = self._spec.cohort.sample.weight
        scores, _ = subject_scores(lik, lik.baseline_response()[0], weight)
        return weight[:, None] * scores @ self._spec.layout.from_user

    def information(self, params: ArrayLike) -> Array:
        """The observed information: minus :meth:`hessian`.

        Parameters
        ----------
        params : array_like
            In the order of ``exog_names``.

        Returns
        -------
        ndarray
            Of shape (parameters, parameters).
        """
        lik, _ = self._profile(params)
        change = self._spec.layout.from_user
        return change.T @ lik.differentiate()[0].matrix @ change

    def hessian(self, params: ArrayLike) -> Array:
        """The analytic second derivatives of :meth:`loglike`.

        Parameters
        ----------
        params : array_like
            In the order of ``exog_names``.

        Returns
        -------
        ndarray
            Of shape (parameters, parameters).
        """
        return -self.information(params)

    def fit(
        self,
        start_params: ArrayLike | None = None,
        method: str = "newton",
        *,
        start: ArrayLike | str | None = None,
        n_starts: int | str = "auto",
        penalty: float = 0.0,
        cov_type: str = "nonrobust",
        cov_kwds: dict[str, Any] | None = None,
        rng: Any = 0,
        n_jobs: int | None = None,
        maxiter: int | None = None,
        tol: float | None = None,
        disp: bool | None = None,
        steps: int = 1,
        **unknown: NoReturn,
    ) -> LatentClassPHResults:
        """Fit by maximum likelihood.

        Parameters
        ----------
        start_params : array_like, optional
            Parameters for a single start.
        method : {"newton", "em"}
            A few EM steps and then damped Newton steps, or the paper's EM.
        start : {"kmeans", "random"} or array_like, optional
            A single start: clusters of the times, random parameters, or class
            probabilities of shape (rows, classes).
        n_starts : int or "auto"
            How many starts to try when none is given. "auto" tries 20, and goes on
            while the search is unsettled, up to 300. A search that ends unsettled
            warns, unless it had under 10 starts, which are too few to settle. With
            traits it tries 12 and goes on to 60, or with one class 3 and 21.
        penalty : float
            Strength of a ridge on the standardised coefficients. About 0.2 keeps
            most fits finite. ``llf`` stays unpenalised.
        cov_type : {"nonrobust", "profile", "HC0", "cluster"}
            The inverse profile information, the paper's numerical differences, or
            a sandwich over subjects or over clusters.
        cov_kwds : dict, optional
            For "cluster", ``{"groups": ...}`` with a column's name or its values.
        rng : int or numpy.random.Generator
            Seed of the random starts.
        n_jobs : int, optional
            Workers for the starts, as in joblib. The result does not depend on it.
        maxiter : int, optional
            Most steps for each start: 200 for "newton" and 5,000 for "em".
        tol : float, optional
            For "newton", the decrement at which to stop (1e-15). For "em", the
            change in Aitken's limit of the likelihood (1e-7).
        disp : bool, optional
            Whether to show a progress bar. By default a slow fit shows one on a
            terminal or in a notebook.
        steps : {1, 2}
            With 2, the indicators alone define the classes. They are then held fixed
            while the rest is fitted, and standard errors allow for both steps.

        Returns
        -------
        LatentClassPHResults
            With the classes in ascending order of risk at the mean covariates.

        Warns
        -----
        ConvergenceWarning
            If the fit is degenerate, unstable or did not converge.
        SpecificationWarning
            If times are too coarse for ``ties="breslow"``, covariates too large for
            ``cov_type="profile"``, strata too small, or follow-up too short for cure.
            Also if several classes are fitted to what look like start-stop rows, or
            with indicators if a hazard covariate belongs in membership too.
        """
        arguments = locals()
        spec = self._spec
        refuse_averaging(
            inspect.currentframe(),
            spec.layout.n_uncured > 1 or bool(spec.layout.study.traits),
        )
        given = {name: arguments[name] for name in FIT_DEFAULTS} | unknown
        return self._fit(spec, read_options(given, FIT_DEFAULTS, spec.cohort, "fit"))

    def fit_constrained(
        self,
        constraints: Any,
        start_params: ArrayLike | None = None,
        **fit_options: Any,
    ) -> LatentClassPHResults:
        """Fit by maximum likelihood, under linear constraints on the parameters.

        Classes are numbered by ascending risk, in the constraints as in the results.

        Parameters
        ----------
        constraints : str, list of str or tuple
            For example ``"shift[2]:age = 0"``, or ``(R, q)`` for ``R @ params = q``.
        start_params, **fit_options
            As in :meth:`fit`.

        Returns
        -------
        LatentClassPHResults
            Criteria count only the free parameters. One that is fixed has a standard
            error of 0.

        Raises
        ------
        ValueError
            If the constraints contradict each other, or hold only with the classes
            out of order.
        """
        spec = self._spec
        given = fit_options | {"start_params": start_params}
        options = read_options(given, FIT_DEFAULTS, spec.cohort, "fit_constrained")
        spec = spec.under(read_constraints(constraints, spec.layout, self.exog_names))
        check_constrained_fit(spec.layout, options)
        return self._fit(spec, options)

    def _fit(self, spec: Specification, options: Options) -> LatentClassPHResults:
        spec.check_rows(options.groups)
        starts = options.given_starts(spec.cohort, spec.layout, self.exog_names)
        earlier = self._estimates.values()
        if starts and (near := fit_near(earlier, starts[0].theta)):
            starts = [starts[0]._replace(jumps=near.jumps)]
        record = fit_model(spec, options, starts)
        self._remember(record.fit)
        warn_about([record])
        return LatentClassPHResults(self, record)

    def select_classes(
        self,
        n_classes: Iterable[int],
        traits: Iterable[int] | None = None,
        **fit_options: Any,
    ) -> Comparison:
        """Fit this model with several numbers of classes, and compare the fits.

        Each fit also starts from splits of the fit with one class fewer, if that
        is among them.

        Parameters
        ----------
        n_classes : iterable of int
            For example ``range(1, 5)``.
        traits : iterable of int, optional
            Numbers of latent traits to try with each, as ``[0, 1, 2]``. No fit then
            has a lower likelihood than one nested in it. By default, the model's own.
        **fit_options
            Passed to :meth:`fit`.

        Returns
        -------
        Comparison
            Its rows and ``results`` are labelled by the number of classes, or with
            `traits` by pairs of (classes, traits).
        """
        spec = self._spec
        options = read_options(fit_options, FIT_DEFAULTS, spec.cohort, "select_classes")
        wanted = n_classes if isinstance(n_classes, Iterable) else []
        counts = sorted({read_classes(count, spec.layout.study) for count in wanted})
        if not counts:
            raise ValueError("n_classes must list the numbers to try, as range(1, 5).")
        records: dict[Any, Record]
        if traits is None:
            records = fit_each(spec, counts, options)
        else:
            records = fit_table(spec, counts, _traits_to_try(spec, traits), options)
        warn_about(list(records.values()))
        share_searches(list(records.values()))
        if len(records) > 1:
            selection = compared(records)
            for record in records.values():
                record.findings["selection"] = selection
        return Comparison(
            {k: LatentClassPHResults(self._of(r.spec), r) for k, r in records.items()}
        )

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: a prediction needs the fitted baseline."""
        raise NotImplementedError("Predictions need the baseline: use fit().predict().")

    def hessian_factor(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: the Hessian is no weighted sum over rows."""
        raise NotImplementedError("This Hessian has no factor by row: use hessian().")

    def expandparams(self, params: ArrayLike) -> NoReturn:
        """Not available: see :meth:`fit_constrained`."""
        raise NotImplementedError("To fix parameters, use fit_constrained().")

    reduceparams = expandparams


FIT_DEFAULTS = defaults_of(LatentClassPH.fit)
LatentClassPHResults._model_of = LatentClassPH._of


def _traits_to_try(spec: Specification, counts: object) -> list[Traits]:
    study = spec.layout.study
    wanted = counts if isinstance(counts, Iterable) else []
    numbers = sorted({read_traits(count, "normal").count for count in wanted})
    if not numbers:
        raise ValueError("traits must list the numbers to try, as [0, 1, 2].")
    found = [Traits.coarse(count, study.traits.free) for count in numbers]
    check_traits(replace(study, traits=found[-1]), len(study.indicators))
    return found


def specification_of(model: object, where: str) -> Specification:
    """The specification inside a model that a public function was given."""
    if not isinstance(model, LatentClassPH):
        raise ValueError(f"{where} takes a model, such as results.model.")
    return model._spec
