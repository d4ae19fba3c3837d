"""Give the classes the rival's freedom: to take its terms, and to drop their own."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._core.arrays import Array
from ...._core.data.sample import Roles
from ...._core.likelihood.blocks import Parameter
from ...._core.likelihood.layout import Layout
from ...._core.likelihood.objective import Likelihood, Point
from ...._core.search.newton import maximise
from ..judging import Entry, same_classes
from .models import FINAL_TOL, MAXITER, TOL, OneClassModel, widened
from .quadratic import removals
from .terms import CONSTANT, MEMBER, Column, Columns, Effect, Piece, cost

_MAX_REFITS = 12


class Revision(NamedTuple):
    """Classes that have `taken` some terms, and hold some parameters at `zero`.

    `layout` and `theta` are on a design of `columns`: the fit's, and then the rival's.
    """

    llf: float
    size: int
    layout: Layout
    theta: Array
    columns: list[Column]
    taken: list[Effect]
    zero: list[Parameter]
    # How many of the fit's own coefficients are among those at zero.
    dropped: int


def _offered(rival: OneClassModel, layout: Layout) -> list[tuple[Column, int]]:
    """The rival's time-fixed terms, and each covariate that it lets differ by stratum.

    Where classes are real, a slope that differs between strata may show in the rival
    only as a curve or a change over time. What the classes have already is left out.
    """
    offered = []
    for column, part, pattern in rival.effects:
        if column and pattern == CONSTANT:
            offered.append((column, part))
        for strata in (piece for piece in column if piece.strata):
            offered += [((p, strata), part) for p in column if p.kind == "linear"]
    roles = layout.roles
    member = [(Piece(j),) for j in roles.member]
    hazard = [(Piece(j),) for j in roles.hazard + roles.common]
    return [(c, p) for c, p in offered if c not in (member if p == MEMBER else hazard)]


def _widened(
    lik: Likelihood, theta: Array, columns: Columns, rival: OneClassModel
) -> tuple[Likelihood, Array, list[Column]]:
    """The classes with the rival's time-fixed terms, in membership under cure."""
    layout = lik.layout
    roles = lik.layout.roles
    used = list(columns.linear)
    member = list(roles.member)
    common = list(roles.common)
    for column, part in _offered(rival, layout):
        if column not in used:
            used.append(column)
        j = used.index(column)
        if part == MEMBER:
            if j not in member:
                member.append(j)
        elif j not in (*roles.hazard, *common):
            common.append(j)
    patterns = columns.patterns + [CONSTANT] * (len(used) - len(columns.linear))
    roles = Roles(tuple(member), roles.hazard, tuple(common))
    terms = list(zip(used, patterns))
    problem, wide = widened(lik.problem, columns, terms, roles, layout.n_classes)
    scaling = replace(wide.scaling, time_basis=layout.scaling.time_basis)
    wide = replace(wide, scaling=scaling)
    old = dict(zip(layout.parameters, theta))
    start = np.array([old.get(parameter, 0.0) for parameter in wide.parameters])
    return Likelihood(problem, wide, lik.penalty), start, used


def _eliminated(
    lik: Likelihood,
    point: Point,
    optional: list[int],
    bic_penalties: Array,
    posterior: Array,
) -> tuple[Point, list[int]] | None:
    """Backward elimination that keeps the classes of `posterior`, or None.

    The quadratic model proposes what to drop, but a mixture can be far from
    quadratic. So a refit judges each batch: one that fails is halved, and a single
    coefficient that fails is kept.
    """
    weight, size = lik.problem.subject_weight, lik.layout.size
    kept = list(range(size))
    left = set(optional)
    most = len(optional)
    point = lik.evaluate(point.theta, point.jumps)
    same = same_classes(posterior, lik.posterior, weight)
    # Classes that have already changed get one chance to change back.
    n_refits = _MAX_REFITS if same else 1
    for _ in range(n_refits):
        lik.evaluate(point.theta, point.jumps)
        information = lik.differentiate()[0].matrix + lik.ridge
        positions, values = removals(
            point.theta[kept],
            information[np.ix_(kept, kept)],
            [k for k, p in enumerate(kept) if p in left],
            bic_penalties[kept],
            most,
        )
        if not (batch := [kept[k] for k in positions]):
            break
        rest = [p for p in kept if p not in batch]
        theta = np.zeros(size)
        theta[rest] = np.delete(values, positions)
        step = theta - point.theta
        basis = np.eye(size)[:, rest]
        trial = lik.evaluate(theta, lik.moved_jumps(step, point.jumps))
        trial = maximise(lik, trial, tol=TOL, maxiter=MAXITER, basis=basis).point
        # A loss well above the forecast means that the batch hides a needed one.
        allowed = min(
            bic_penalties[batch].sum(), step @ information @ step + bic_penalties.min()
        )
        if 2 * (point.value - trial.value) < allowed and same_classes(
            posterior, lik.posterior, weight
        ):
            point, kept, same = trial, rest, True
        elif len(batch) > 1:
            most = len(batch) // 2
        else:
            left.remove(batch[0])
            most = len(left)
    return (point, kept) if same else None


def _trimmed(
    lik: Likelihood,
    point: Point,
    own: Layout,
    used: list[Column],
    bic_penalty: float,
    posterior: Array,
) -> Revision | None:
    """Drop what is not worth its BIC penalty, but no intercept or Cox model's
    effect."""
    layout = lik.layout
    fitted = set(own.parameters)
    costs = np.ones(layout.size, dtype=int)
    borrowed = {}
    optional = []
    for p, parameter in enumerate(layout.parameters):
        kind, j = parameter.kind, parameter.term
        if parameter not in fitted:
            borrowed[p] = Effect(used[j - 1], MEMBER if kind == "member" else 0)
            costs[p] = cost(used[j - 1])
        if p in borrowed or kind == "shape" or (kind != "hazard" and j):
            optional.append(p)
    if not (found := _eliminated(lik, point, optional, bic_penalty * costs, posterior)):
        return None
    point, kept = found
    taken = list(dict.fromkeys(borrowed[p] for p in kept if p in borrowed))
    zero = [layout.parameters[p] for p in range(layout.size) if p not in kept]
    dropped = len(fitted.intersection(zero))
    if zero or borrowed:
        basis = np.eye(layout.size)[:, kept]
        point = maximise(lik, point, tol=FINAL_TOL, basis=basis).point
    size = int(costs[kept].sum())
    return Revision(point.llf, size, layout, point.theta, used, taken, zero, dropped)


def revise(
    lik: Likelihood,
    point: Point,
    columns: Columns,
    rival: OneClassModel,
    bic_penalty: float,
) -> Revision:
    """The best version of the classes at `point`, which may be the fit itself."""
    layout = lik.layout
    lik.evaluate(point.theta, point.jumps)
    posterior = lik.posterior.copy()
    found = [
        Revision(point.llf, layout.df, layout, point.theta, columns.linear, [], [], 0)
    ]
    if layout.constraints:  # The user has revised them already.
        return found[0]
    starts = [(lik, point, columns.linear)]
    if _offered(rival, layout):
        wide, theta, used = _widened(lik, point.theta, columns, rival)
        run = maximise(
            wide, wide.evaluate(theta, point.jumps), tol=TOL, maxiter=MAXITER
        )
        if run.ending == "converged":
            starts.append((wide, run.point, used))
    for each, start, names in starts:
        if revision := _trimmed(each, start, layout, names, bic_penalty, posterior):
            found.append(revision)
    return min(found, key=lambda x: Entry(x.llf, x.size).criterion(bic_penalty))
