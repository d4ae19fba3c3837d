"""From a specification and options to the record of a fit."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._core.arrays import Array
from .._core.blas_threads import one_blas_thread
from .._core.data.study import Traits
from .._core.inference.covariance import infer
from .._core.inference.estimate import Estimate
from .._core.likelihood.objective import Likelihood, Point
from .._core.parallel import with_progress
from .._core.search.baseline import maximise_baseline
from .._core.search.multistart import at_maximum, search
from .._core.search.quadrature import FOR_A_FIT, PROMISED_ERROR, refined
from .._core.search.starts import Start, split_starts, with_more_traits
from .._input import limits
from .._input.formula.constraints import refuse_relabelling
from .._input.frames import errors
from .options import Options, check_trait_fit
from .record import Procedure, Record, Specification

# How far from a nested fit a start lies that must not be lower.
_NUDGE = 0.02


def _refuse_order(spec: Specification, theta: Array) -> None:
    why = (
        "Classes are numbered by ascending risk, and under this constraint every "
        "maximum found has them in another order. Constrain another class, or all of "
        "them alike."
    )
    refuse_relabelling(
        spec.layout, spec.layout.by_risk(theta), spec.parameter_names, why
    )
    raise ValueError(why)


def fit_model(
    spec: Specification, options: Options, extra: Sequence[Start] = ()
) -> Record:
    """Fit a model. `extra` are starts to try beside those of the options."""
    limits.check_support(spec.facts.n_events, spec.layout)
    limits.check_baseline(spec.problem.timeline.size, spec.layout)
    sample = spec.cohort.sample
    groups, settings = options.groups, options.settings
    with one_blas_thread():
        found = search(
            sample,
            spec.problem,
            spec.layout,
            settings,
            errors.generator(options.rng),
            extra,
            n_jobs=options.n_jobs,
            disp=options.disp,
        )
        if found.best.status == "misordered":
            _refuse_order(spec, found.best.point.theta)
        fit = infer(found, sample, options.cov_type, groups)
    n_groups = None if groups is None else int(groups.max()) + 1
    seed = int(options.rng) if isinstance(options.rng, Integral) else None
    procedure = Procedure(
        settings, options.cov_type, n_groups, seed, options.group_column
    )
    spec = spec.with_traits(fit.layout.study.traits)  # On the grid that the fit chose.
    return Record(spec.as_fitted(groups), fit, procedure, groups)


def fit_each(
    spec: Specification, counts: list[int], options: Options
) -> dict[int, Record]:
    """Fit ascending numbers of classes, each also from splits of the one before."""
    specs = [spec.resized(count) for count in counts]
    limits.check_support(spec.facts.n_events, specs[-1].layout)
    specs[-1].check_rows(options.groups)
    records: dict[int, Record] = {}
    for resized in with_progress(specs, len(specs), "classes", options.disp):
        count = resized.layout.n_classes
        settings = options.settings
        splits = []
        if settings.start is None and (smaller := records.get(count - 1)):
            splits = split_starts(smaller.fit.layout, smaller.fit.theta)
            settings = replace(settings, split=smaller.procedure.settings.split + 1)
        records[count] = fit_model(resized, replace(options, settings=settings), splits)
    return records


def _neighbour_starts(
    spec: Specification, below: list[Record], size: float
) -> list[Start]:
    """Starts from fits with a class or some traits fewer, `size` away from them."""
    layout, starts = spec.layout, []
    for smaller, theta in ((x.fit.layout, x.fit.theta) for x in below):
        if smaller.n_classes < layout.n_classes:
            starts += split_starts(smaller, theta, size)
        else:
            theta = with_more_traits(spec.problem, layout, smaller, theta, size / 2)
            starts.append(Start("trait", theta))
    return starts


def fit_beside(spec: Specification, options: Options, nested: list[Record]) -> Record:
    """Fit a model also from the fits nested in it, so that it is no worse than they."""
    sizes = [(x.n_classes, x.fit.layout.study.traits.count) for x in nested]
    own = spec.layout.n_classes, spec.layout.study.traits.count
    nearest = [x for x, size in zip(nested, sizes) if sum(size) == sum(own) - 1]
    record = fit_model(spec, options, _neighbour_starts(spec, nearest, 1.0))
    best = max(nested, key=lambda x: x.fit.llf, default=record)
    if record.fit.llf >= best.fit.llf - PROMISED_ERROR or options.settings.penalty:
        return record
    # From next to that fit, the likelihood can only rise.
    layout, theta = best.fit.layout, best.fit.theta
    while layout.n_classes < own[0]:
        theta = np.asarray(split_starts(layout, theta, _NUDGE)[0].theta)
        layout = layout.resized(layout.n_classes + 1)
    if layout.study.traits != spec.layout.study.traits:
        theta = with_more_traits(spec.problem, spec.layout, layout, theta, _NUDGE)
    settings = replace(options.settings, start="given", n_starts=1, extend=False)
    start = Start("given", theta, jumps=best.fit.jumps)
    again = fit_model(spec, replace(options, settings=settings), [start])
    return max(record, again, key=lambda x: x.fit.llf)


def fit_table(
    spec: Specification, counts: list[int], traits: list[Traits], options: Options
) -> dict[tuple[int, int], Record]:
    """Fit each number of classes with each number of traits, both ascending."""
    specs = [spec.with_traits(x).resized(count) for count in counts for x in traits]
    check_trait_fit(specs[-1].layout.study, options.settings, options.cov_type)
    limits.check_support(spec.facts.n_events, specs[-1].layout)
    specs[-1].check_rows(options.groups)
    records: dict[tuple[int, int], Record] = {}
    for each in with_progress(specs, len(specs), "models", options.disp):
        count, n_traits = each.layout.n_classes, each.layout.study.traits.count
        nested = [x for (_, t), x in records.items() if t <= n_traits]
        records[count, n_traits] = fit_beside(each, options, nested)
    return records


def refit_at(record: Record, k: int) -> Record:
    """The fit at another of its search's maxima."""
    spec, procedure, search_record = record.spec, record.procedure, record.fit.search
    if errors.whole("k", k, 0) >= len(search_record.maxima):
        raise ValueError(
            f"k must be a row of maxima: 0 to {len(search_record.maxima) - 1}."
        )
    if k == search_record.reported:
        return record
    with one_blas_thread():
        lik = Likelihood(spec.problem, spec.layout, procedure.settings.penalty)
        found = at_maximum(
            spec.cohort.sample, lik, search_record, int(k), procedure.settings
        )
        fit = infer(found, spec.cohort.sample, procedure.cov_type, record.groups)
    return Record(spec, fit, procedure, record.groups)


def fit_near(fits: Collection[Estimate], theta: Array | None) -> Estimate | None:
    """The fit nearest to theta, if it is close."""
    if not fits or theta is None:
        return None
    nearest = min(fits, key=lambda fit: fit.layout.length(theta - fit.theta))
    return nearest if nearest.layout.length(theta - nearest.theta) < 1 else None


def profile_at(
    spec: Specification, theta: Array, fits: Collection[Estimate]
) -> tuple[Likelihood, Point]:
    """The likelihood at theta, maximised over the baseline."""
    fit = fit_near(fits, theta)
    traits = (fit or spec).layout.study.traits
    lik = Likelihood(spec.problem, spec.layout.with_traits(traits))
    run = maximise_baseline(lik, theta)
    if fit is not None:
        # A small sample can have several maxima in the baseline: try the fit's.
        near = maximise_baseline(lik, theta, fit.jumps)
        run = max(near, run, key=lambda r: r.point.llf)
    # Near a fit its grid is kept, so that the likelihood stays smooth there.
    while traits and fit is None:
        better, _ = refined(lik, run.point, FOR_A_FIT)
        if better is lik:
            break
        lik, run = better, maximise_baseline(better, theta, run.point.jumps)
    if run.ending != "converged" or lik.risk.max() > 1e130:  # The kernel's cap.
        errors.warn(
            "These parameters are too extreme for an exact likelihood.",
            ConvergenceWarning,
        )
    return lik, lik.evaluate(run.point.theta, run.point.jumps)
