"""Check the options of a fit, which the signature of ``fit`` declares."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.data.study import Study
from .._core.likelihood.layout import Layout
from .._core.search import em, newton
from .._core.search.attempts import SearchSettings
from .._core.search.rounds import ROUND
from .._core.search.starts import Start
from .._input.cohort.cohort import Cohort
from .._input.frames import errors


@dataclass(frozen=True, eq=False)
class Options:
    """The checked options. `start` and `start_params` are as the user gave them."""

    settings: SearchSettings
    start: Any
    start_params: Any
    cov_type: str
    groups: Array | None
    rng: Any
    n_jobs: int | None
    disp: bool | None
    group_column: str | None = None

    def given_starts(
        self, cohort: Cohort, layout: Layout, names: list[str]
    ) -> list[Start]:
        if self.settings.start != "given":
            return []
        if self.start_params is not None:
            theta = layout.theta_of(
                parameters("start_params", self.start_params, names)
            )
            check_thresholds("start_params", layout, theta)
            return [Start("given", theta)]
        given = np.asarray(cohort.match("start", self.start), dtype=float)
        shape = (len(cohort.sample), layout.n_classes)
        if (
            given.shape != shape
            or not (given >= 0).all()
            or not given.any(axis=0).all()
        ):
            raise ValueError(
                f"start must hold class probabilities of shape {shape}, none negative "
                f"or missing and no class empty; it has shape {given.shape}."
            )
        total = given.sum(axis=1)
        if (wrong := np.abs(total - 1) > 1e-3).any():
            rows = errors.rows_named(cohort.table.index, wrong)
            raise ValueError(
                f"start must sum to 1 in each row, but does not in {rows}."
            )
        return [Start("given", posterior=given.T / total)]


def defaults_of(function: Callable[..., Any]) -> dict[str, Any]:
    """The options in a signature."""
    found = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in found if p.default is not p.empty}


def parameters(argument: str, values: Any, names: list[str]) -> Array:
    """A parameter vector. A Series that carries the names may be in any order."""
    if hasattr(values, "keys") and set(values.keys()) == set(names):
        values = [values[name] for name in names]
    array = np.asarray(values)
    if array.shape != (len(names),) or not np.isfinite(array.astype(float)).all():
        raise ValueError(
            f"{argument} must be {len(names)} finite numbers, in the order "
            f"{errors.listing(names, 40)}."
        )
    return array.astype(float)


def check_thresholds(argument: str, layout: Layout, theta: Array) -> None:
    for k, (kind, _, _, term, _) in enumerate(layout.parameters):
        if kind == "threshold" and term and theta[k] <= theta[k - 1]:
            raise ValueError(f"In {argument}, each indicator's thresholds must ascend.")


def check_constrained_fit(layout: Layout, options: Options) -> None:
    if layout.constraints is None:
        return
    if options.cov_type == "profile":
        raise ValueError(
            'cov_type="profile" moves every coefficient, so it cannot be combined with '
            "constraints. Leave it out."
        )
    if (
        options.settings.steps == 2
        and layout.constraints.matrix[:, layout.n_survival :].any()
    ):
        raise ValueError(
            "steps=2 cannot be combined with constraints on the indicators. Use "
            "steps=1."
        )
    traits = layout.study.traits
    matrix = layout.constraints.matrix
    if traits.n_rotations and matrix[:, layout.by_trait[:, traits.normal]].any():
        raise ValueError(
            "Several normal traits are reported after a rotation, so their loadings "
            "and effects cannot be constrained. Constrain other parameters, or use "
            "traits=1."
        )
    start = layout.constrained(np.zeros(layout.size))
    if (layout.params(start)[layout.spans["frailty"]] < 0).any():
        raise ValueError("A constraint makes frailty:sd negative. Give it 0 or more.")


def check_trait_fit(study: Study, settings: SearchSettings, cov_type: str = "") -> None:
    """Refuse the options that a model with traits cannot take."""
    refused = {
        'method="em"': settings.method == "em",
        "steps=2": settings.steps == 2,
        'cov_type="profile"': cov_type == "profile",
    }
    for option, used in refused.items():
        if used and study.traits:
            raise ValueError(f"{option} cannot be combined with traits. Leave it out.")


def _steps(given: dict[str, Any], cohort: Cohort) -> int:
    steps = given["steps"]
    if isinstance(steps, bool) or steps not in (1, 2):
        raise ValueError(f"steps must be 1 or 2, not {steps!r}.")
    if steps == 2 and not cohort.sample.study.indicators:
        raise ValueError(
            "steps=2 lets the indicators alone define the classes, so it needs a model "
            "with indicators=."
        )
    if steps == 2 and given["cov_type"] == "profile":
        raise ValueError(
            'cov_type="profile" cannot allow for a first step: leave it out.'
        )
    return int(steps)


def read_settings(
    method: Any, penalty: Any, maxiter: Any = None, tol: Any = None
) -> SearchSettings:
    """A search from one given start."""
    is_em = errors.one_of("method", method, ["newton", "em"]) == "em"
    algorithm = em if is_em else newton
    penalty = errors.not_negative("penalty", penalty)
    steps = (
        algorithm.MAXITER if maxiter is None else errors.whole("maxiter", maxiter, 0)
    )
    tol = algorithm.TOL if tol is None else errors.not_negative("tol", tol)
    return SearchSettings(method, "given", 1, penalty, steps, tol)


def _settings(given: dict[str, Any]) -> SearchSettings:
    settings = read_settings(
        given["method"], given["penalty"], given["maxiter"], given["tol"]
    )
    start, n_starts = given["start"], given["n_starts"]
    extend = isinstance(n_starts, str)
    if extend:
        if n_starts != "auto":
            raise ValueError(f'n_starts must be "auto" or a number, not {n_starts!r}.')
        n_starts = ROUND
    n_starts = errors.whole("n_starts", n_starts)
    if start is not None and given["start_params"] is not None:
        raise ValueError("Pass start or start_params, not both.")
    if isinstance(start, str):
        errors.one_of("start", start, ["kmeans", "random"])
    elif start is not None or given["start_params"] is not None:
        start = "given"
    if start is not None and n_starts not in (1, ROUND):
        raise ValueError("start and start_params mean one start: leave n_starts out.")
    if start is not None:
        return replace(settings, start=start)
    # EM is a hundred times slower, so it never goes on by itself.
    extend &= settings.method == "newton"
    return replace(settings, start=None, n_starts=n_starts, extend=extend)


def _covariance(given: dict[str, Any], cohort: Cohort) -> tuple[str, Array | None]:
    kinds = ["nonrobust", "profile", "HC0", "cluster"]
    cov_type = errors.one_of("cov_type", given["cov_type"], kinds)
    cov_kwds = {} if given["cov_kwds"] is None else given["cov_kwds"]
    known = ["groups"] if cov_type == "cluster" else []
    if not isinstance(cov_kwds, dict) or (known and cov_kwds.get("groups") is None):
        raise ValueError(
            'Write cov_type="cluster" with cov_kwds={"groups": "column name"}, or '
            "with the values in place of the name."
        )
    errors.no_unknown(cov_kwds, known, f'cov_kwds with cov_type="{cov_type}"')
    if cov_type == "cluster":
        return cov_type, cohort.group_codes(cov_kwds["groups"])
    if cohort.sample.sampling and cov_type == "profile":
        raise ValueError(
            'cov_type="profile" assumes a simple random sample, but these are '
            'sampling weights (fractional, or so declared). Use "HC0" or "cluster".'
        )
    return ("HC0" if cohort.sample.sampling else cov_type), None


def read_options(
    given: dict[str, Any], defaults: dict[str, Any], cohort: Cohort, where: str
) -> Options:
    errors.no_unknown(given, defaults, where)
    given = defaults | given
    settings = replace(_settings(given), steps=_steps(given, cohort))
    if where not in ("fit", "fit_constrained") and settings.start == "given":
        raise ValueError(
            f"{where} fits several models, which one given start cannot serve. "
            'Leave it out, or pass start="kmeans".'
        )
    errors.generator(given["rng"])
    cov_type, groups = _covariance(given, cohort)
    check_trait_fit(cohort.sample.study, settings, cov_type)
    named = None if groups is None else given["cov_kwds"]["groups"]
    return Options(
        settings,
        given["start"],
        given["start_params"],
        cov_type,
        groups,
        given["rng"],
        errors.workers(given["n_jobs"]),
        None if given["disp"] is None else bool(given["disp"]),
        named if isinstance(named, str) else None,
    )
