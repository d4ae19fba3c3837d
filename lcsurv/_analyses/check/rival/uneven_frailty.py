"""A log-normal frailty whose spread is linear in one covariate.

It imitates classes that differ in that covariate's effect. No formula expresses it, so
it cannot be the rival, and can only cast doubt on the classes.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ...._core.data.sample import Roles
from ...._core.likelihood.objective import Likelihood
from ...._core.search.baseline import cold_start
from ...._core.search.newton import maximise
from .models import MAXITER, TOL, widened
from .revision import Revision
from .stepwise import Stepwise
from .terms import CONSTANT, Effect, Piece, cost

# Each node is a class of fixed share.
_NODES, _WEIGHTS = hermegauss(7)
_FIRST_SPREAD = 0.8


def _suspects(classes: Revision, search: Stepwise) -> list[int]:
    """The two covariates whose effects differ most between the classes."""
    hazards = classes.layout.unpack(classes.theta).hazards
    gaps = np.ptp(hazards, axis=0).max(axis=0)[1:]
    own = search.columns.patterns
    fixed = [j for j in classes.layout.roles.hazard if own[j] == CONSTANT]
    return sorted(fixed, key=lambda j: -round(gaps[j], 6))[:2]


def uneven_criterion(search: Stepwise, classes: Revision) -> float:
    """The best BIC of an uneven frailty, with the terms that an even one chose."""
    if search.problem.study.cure or not (suspects := _suspects(classes, search)):
        return np.inf
    start = {e: value for e, value in search.with_frailty().effects.items() if e.column}
    return min(_criterion(search, start, j) for j in suspects)


def _criterion(search: Stepwise, start: dict[Effect, float], j: int) -> float:
    terms = [((Piece(j),), CONSTANT), *((e.column, e.pattern) for e in start)]
    terms = list(dict.fromkeys(terms))
    roles = Roles((), (0,), tuple(range(1, len(terms))))
    lik = Likelihood(
        *widened(search.problem, search.columns, terms, roles, len(_NODES))
    )
    size = lik.layout.size
    theta = np.zeros(size)
    spread = np.zeros((size, 2))
    free = []
    for p, (kind, node, cause, term, _) in enumerate(lik.layout.parameters):
        if kind == "member":
            theta[p] = np.log(_WEIGHTS[node] / _WEIGHTS[0])
        elif kind == "shift":  # Term 0 is the intercept, and 1 the covariate.
            spread[p, term] = _NODES[node] - _NODES[0]
        elif (effect := Effect(terms[term - 1][0], cause, terms[term - 1][1])) in start:
            theta[p] = start[effect]
            free.append(p)
    point = cold_start(lik, theta + _FIRST_SPREAD * spread[:, 0])
    basis = np.hstack([np.eye(size)[:, free], spread])
    llf = maximise(lik, point, tol=TOL, maxiter=MAXITER, basis=basis).point.llf
    count = sum(cost(effect.column) for effect in start) + 2
    return float(search.bic_penalty * count - 2 * llf)
