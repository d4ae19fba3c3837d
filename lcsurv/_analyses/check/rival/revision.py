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
# A column, and the part of the model that may take it.
Offer = tuple[Column, int]


class Revision(NamedTuple):
    """Classes that have `taken` some terms, and hold some parameters at `zero`.

    `layout` and `theta` are on a design of `columns`: the fit's, and then the rival's.
    """

    llf: float
    size: int
    layout: Layout
    theta: Array
    jumps: Array
    columns: list[Column]
    taken: list[Effect]
    zero: list[Parameter]
    # How many of the fit's own coefficients are among those at zero.
    dropped: int

    def criterion(self, bic_penalty: float) -> float:
        return Entry(self.llf, self.size).criterion(bic_penalty)


def as_it_stands(lik: Likelihood, point: Point, columns: Columns) -> Revision:
    """The revision that changes nothing."""
    layout, (theta, jumps, llf, _) = lik.layout, point
    return Revision(llf, layout.df, layout, theta, jumps, columns.linear, [], [], 0)


def offered_terms(rival: OneClassModel, layout: Layout) -> list[Offer]:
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


def with_terms(
    lik: Likelihood, columns: Columns, offered: list[Offer], near: Revision
) -> tuple[Likelihood, Array, list[Column]]:
    """The classes of `lik` with the terms of `near` and more; theta there; the columns.

    The parameters of `near` keep their columns.
    """
    layout = lik.layout
    roles = near.layout.roles
    used = list(near.columns)
    member = list(roles.member)
    common = list(roles.common)
    for column, part in offered:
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
    start = wide.carried_from(near.layout, near.theta)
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


def trimmed(
    lik: Likelihood,
    point: Point,
    own: Layout,
    used: list[Column],
    bic_penalty: float,
    posterior: Array,
) -> Revision | None:
    """Drop what is not worth its BIC penalty, but no intercept or main effect."""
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
    theta, jumps, llf, _ = point
    return Revision(llf, size, layout, theta, jumps, used, taken, zero, dropped)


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
    found = [as_it_stands(lik, point, columns)]
    if layout.constraints:  # The user has revised them already.
        return found[0]
    starts = [(lik, point, columns.linear)]
    if offered := offered_terms(rival, layout):
        wide, theta, used = with_terms(lik, columns, offered, found[0])
        run = maximise(
            wide, wide.evaluate(theta, point.jumps), tol=TOL, maxiter=MAXITER
        )
        if run.ending == "converged":
            starts.append((wide, run.point, used))
    for each, start, names in starts:
        if revision := trimmed(each, start, layout, names, bic_penalty, posterior):
            found.append(revision)
    return min(found, key=lambda x: x.criterion(bic_penalty))
