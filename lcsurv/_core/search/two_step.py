"""Let the indicators alone define the classes, and then fit the rest.

The estimator is that of Bakk and Kuha (2018).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..data.sample import Covariates, Outcome, Roles, Sample
from ..data.study import Study
from ..likelihood.layout import Layout
from ..likelihood.objective import Likelihood
from ..likelihood.problem import Problem
from .attempts import Attempt, SearchSettings
from .baseline import cold_start
from .diagnosis import diagnose
from .maxima import SearchRecord, describe_solutions
from .newton import maximise
from .starts import Start, cox_fit


def indicators_alone(sample: Sample, layout: Layout) -> tuple[Sample, Layout]:
    """A cohort and a model whose likelihood is that of the indicators, less 1.

    All subjects are censored before the one event, of an extra subject about whom
    nothing is known. The classes are held to one hazard.
    """
    indicators = sample.covariates.indicators
    n = len(sample)
    assert indicators is not None
    extra = np.arange(n + 1) == n
    unknown = np.full((len(indicators), 1), np.nan)
    alone = Sample(
        Outcome(1.0 + extra, extra),
        Covariates(np.zeros((0, n + 1)), indicators=np.hstack([indicators, unknown])),
        np.append(sample.weight, 1.0),
        Roles((), (), ()),
        Study(indicators=layout.study.indicators),
        sample.sampling,
    )
    free = Layout.of(alone, layout.n_classes)
    return alone, free.holding(free.spans["hazards"], np.zeros(free.size))


def first_step_start(layout: Layout, measurement: Layout, start: Start) -> Start:
    """A start of the whole model, as one of the first step."""
    if start.posterior is not None:
        even = np.full((layout.n_classes, 1), 1 / layout.n_classes)
        return start._replace(posterior=np.hstack([start.posterior, even]))
    assert start.theta is not None
    whole = layout.unpack(start.theta)
    own = measurement.unpack(np.zeros(measurement.size))
    own = own._replace(logits=whole.logits[:, :1], indicators=whole.indicators)
    return Start(start.kind, measurement.pack(own))


def first_step_at(
    sample: Sample, lik: Likelihood, theta: Array, sizes: Array
) -> Likelihood:
    """The first step's likelihood, back at the maximum that gave these estimates."""
    alone, measurement = indicators_alone(sample, lik.layout)
    first = Likelihood(Problem.build(alone, measurement), measurement, lik.penalty)
    own = measurement.unpack(np.zeros(measurement.size))
    own.logits[:, 0] = np.log(sizes)
    own.indicators[:] = lik.layout.unpack(theta).indicators
    maximise(first, cold_start(first, measurement.pack(own)))
    return first


def _second_step(
    lik: Likelihood, measurement: Layout, first: Array, settings: SearchSettings
) -> tuple[Attempt, Array]:
    """The best fit with the indicators held, and its order of the classes."""
    layout, problem, ends = lik.layout, lik.problem, []
    center = layout.unpack(cox_fit(problem, layout))
    classes = np.arange(layout.n_classes)
    # Any class of the first step may be the cured one, which stands first.
    firsts = classes if layout.study.cure else classes[:1]
    for k in firsts:
        order = np.roll(classes, -k)
        known = measurement.unpack(first).take(order)
        center.logits[:, :1] = known.logits
        theta = layout.pack(center._replace(indicators=known.indicators))
        held = layout.holding(layout.spans["indicators"], theta)
        own = Likelihood(problem, held, lik.penalty)
        start = cold_start(own, held.constrained(theta))
        run = maximise(own, start, maxiter=settings.maxiter, warm_up=2)
        by_risk = layout.by_risk(run.point.theta)
        status = "misordered" if layout.broken_by(by_risk) else diagnose(own, run)
        theta, jumps = layout.relabelled(by_risk, *run.point[:2], problem.timeline)
        point = run.point._replace(theta=theta, jumps=jumps)
        ends.append((Attempt(point, run.iterations, status), order[by_risk]))
    return max(ends, key=lambda end: end[0].point.value)


def second_steps(
    lik: Likelihood,
    first: Likelihood,
    record: SearchRecord,
    k: int,
    settings: SearchSettings,
) -> tuple[Likelihood, Attempt, SearchRecord, Likelihood]:
    """Complete each solution of the first step's `record`, and report the k-th.

    The solutions keep the first step's likelihoods, which are what ranks them. Both
    likelihoods that are returned stand at the one reported, under the same labels.
    """
    measurement, found = first.layout, (*record.maxima, *record.doubtful)
    ends = [_second_step(lik, measurement, m.theta, settings) for m in found]
    best, order = ends[k]
    maximise(first, cold_start(first, measurement.relabelling(order) @ found[k].theta))
    if found[k].status != "regular":
        best = best._replace(status=found[k].status)
    solutions = [(end.point, m.status, m.reached) for (end, _), m in zip(ends, found)]
    described = [
        new._replace(llf=old.llf, value=old.value)
        for new, old in zip(describe_solutions(lik, best.point, solutions), found)
    ]
    count = len(record.maxima)
    maxima = tuple(described[:count])
    doubtful = tuple(described[count:])
    lik.evaluate(best.point.theta, best.point.jumps)
    return lik, best, replace(record, maxima=maxima, doubtful=doubtful), first
