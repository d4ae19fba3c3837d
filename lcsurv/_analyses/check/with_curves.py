"""Without indicators, each number of classes at its best: with curves and products."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.likelihood.layout import Constraints
from ..._core.likelihood.objective import Likelihood, Point
from ..._core.search.attempts import SearchSettings
from ..._core.search.diagnosis import diagnose
from ..._core.search.multistart import Search, search
from ..._core.search.newton import maximise
from ..._core.search.starts import Start
from ..._fit.record import Record
from .judging import CLEAR_MARGIN, BestModels, Contender, Entry, Judgement
from .rival.comparison import RivalComparison
from .rival.models import MAXITER, TOL
from .rival.quadratic import additions
from .rival.revision import (
    Offer,
    Revision,
    as_it_stands,
    offered_terms,
    revise,
    trimmed,
    with_terms,
)
from .rival.terms import MEMBER, Column, cost
from .rival.uneven_frailty import uneven_criterion

_MAX_ROUNDS = 3
_ADDED_PER_ROUND = 3


def _taken(revision: Revision) -> list[Offer]:
    return [(effect.column, effect.part) for effect in revision.taken]


class CurveModels(BestModels):
    """The best models on the data of a comparison. `fits` are the user's own.

    With cure the rival of several uncured classes has one, and so two classes in all.
    """

    def __init__(
        self,
        found: RivalComparison,
        fits: list[Record],
        inflation: float,
        input_doubts: list[str],
    ):
        super().__init__(found.n_rows, found.log_n, inflation, input_doubts)
        self.fits, self.stepwise, self.lik = fits, found.search, found.lik
        self.columns = found.search.columns
        self.least = 2 + found.lik.layout.reference
        self.plain = found.plain
        self.rival = Contender(self.least - 1, found.rival, found.model)

    def _searched(
        self, lik: Likelihood, used: list[Column], starts: list[Start], afresh: bool
    ) -> Search:
        sample, layout = self.columns.sample, lik.layout
        if layout.scaling is not self.lik.layout.scaling:
            covariates = replace(sample.covariates, values=self.columns.values(used))
            sample = replace(sample, covariates=covariates, roles=layout.roles)
        sample = replace(sample, study=layout.study)
        settings = SearchSettings(penalty=lik.penalty, extend=True)
        if not afresh:
            settings = replace(settings, start="given", extend=False)
        rng = np.random.default_rng(0)
        return search(sample, lik.problem, layout, settings, rng, starts)

    def _alone(self, n_classes: int) -> tuple[Likelihood, Point, bool]:
        """The user's own terms with this many classes, and whether that is stable."""
        layout, problem = self.lik.layout.resized(n_classes), self.lik.problem
        lik = Likelihood(problem, layout, self.lik.penalty)
        own = [x for x in self.fits if x.n_classes == n_classes]
        own = [x for x in own if not x.fit.layout.constraints]
        starts = []
        for fit in (x.fit for x in own):
            jumps = fit.jumps if len(fit.jumps) == len(problem.deaths) else None
            starts.append(Start("given", fit.theta, jumps=jumps))
        found = self._searched(lik, self.columns.linear, starts, afresh=not own)
        return lik, found.best.point, own[0].stable if own else found.record.stable

    def _contender(
        self, lik: Likelihood, revision: Revision, stable: bool
    ) -> Contender:
        wide = with_terms(lik, self.columns, [], revision)[0]
        layout = wide.layout
        if revision.zero:
            rows = layout.from_user[list(map(layout.parameters.index, revision.zero))]
            layout = replace(layout, constraints=Constraints(rows, np.zeros(len(rows))))
        held = Likelihood(wide.problem, layout, wide.penalty)
        start = held.evaluate(revision.theta, revision.jumps)
        sound = diagnose(held, maximise(held, start, tol=1e-8)) == "regular"
        entry = Entry(revision.llf, revision.size)
        return Contender(layout.n_classes, entry, revision, sound, stable)

    def _worth_adding(self, lik: Likelihood, revision: Revision) -> list[Offer]:
        """The common terms that score tests propose, given these classes."""
        own, theta, _ = with_terms(lik, self.columns, [], revision)
        own.evaluate(theta, revision.jumps)
        layout, gradients = own.layout, own.row_gradients()
        present = [self.columns.linear[j] for j in lik.layout.roles.hazard]
        present += [self.columns.linear[j] for j in lik.layout.roles.common]
        present += [column for column, part in _taken(revision) if part != MEMBER]
        slots = zip(layout.parameters, layout.slots[0])
        offered = []
        for cause, row in {x.group: k for x, k in slots if x.kind == "hazard"}.items():
            residual = np.bincount(own.problem.subject, gradients[row])
            screen = self.stepwise.screen
            new = screen.shortlist(present, residual, cause, self.bic_penalty)
            offered += [(column, cause) for column in new]
        if not offered:
            return []
        wide, theta, used = with_terms(lik, self.columns, offered, revision)
        wide.evaluate(theta, revision.jumps)
        kernel, _ = wide.differentiate()
        parameters, columns = wide.layout.parameters, {column for column, _ in offered}
        candidates = {
            p: used[x.term - 1]
            for p, x in enumerate(parameters)
            if x.kind == "hazard" and used[x.term - 1] in columns
        }
        free = [p for p, value in enumerate(theta) if value and p not in candidates]
        order = [*free, *candidates]
        costs = np.array([1] * len(free) + list(map(cost, candidates.values())))
        chosen = additions(
            kernel.score[order],
            kernel.matrix[np.ix_(order, order)],
            len(free),
            self.bic_penalty * costs,
            _ADDED_PER_ROUND,
        )
        return [(candidates[order[k]], 0) for k in chosen]

    def _with(
        self, lik: Likelihood, offered: list[Offer], near: Contender, afresh: bool
    ) -> Contender:
        """The classes with more terms, less whatever is then not worth its penalty."""
        wide, theta, used = with_terms(lik, self.columns, offered, near.model)
        start, stable = Start("given", theta, jumps=near.model.jumps), near.stable
        if afresh:
            found = self._searched(wide, used, [start], afresh=True)
            point, stable = found.best.point, found.record.stable
        else:
            point = wide.evaluate(theta, near.model.jumps)
            point = maximise(wide, point, tol=TOL, maxiter=MAXITER).point
        point = wide.evaluate(point.theta, point.jumps)
        posterior = wide.posterior.copy()
        revision = trimmed(wide, point, lik.layout, used, self.bic_penalty, posterior)
        return self._contender(lik, revision, stable) if revision else near

    def search(self, n_classes: int) -> list[Contender]:
        lik, point, stable = self._alone(n_classes)
        rival = self.rival.model
        found = [self._contender(lik, as_it_stands(lik, point, self.columns), stable)]
        revision = revise(lik, point, self.columns, rival, self.bic_penalty)
        if revision.taken or revision.zero:
            found.append(self._contender(lik, revision, stable))
        offered = offered_terms(rival, lik.layout)
        if n_classes > self.least:
            offered += _taken(self.best_of(self.contenders(n_classes - 1)).model)
        if offered:  # A fit that lacks a curve often sits at another maximum.
            found.append(self._with(lik, offered, found[0], afresh=True))
        best = self.best_sound(found)
        for _ in range(_MAX_ROUNDS):
            if not (offered := self._worth_adding(lik, best.model)):
                break
            trial = self._with(lik, offered, best, afresh=False)
            if not self.bic(trial) < self.bic(best) - 0.01:
                break
            found.append(best := trial)
        return found

    def doubts(self, fitted: Contender, revised: Contender, ahead: bool) -> list[str]:
        found = []
        if self.plain.criterion(self.bic_penalty) / self.inflation < self.bic(fitted):
            found.append("plain wins")
        if ahead and revised.n_classes >= self.least:
            uneven = uneven_criterion(self.stepwise, revised.model) / self.inflation
            if uneven - self.bic(revised) <= CLEAR_MARGIN:
                found.append("uneven frailty")
        return found

    def judge_own(self, record: Record, found: RivalComparison) -> Judgement:
        """Judge a fit, as revised in its own comparison with the rival."""
        count, classes = record.n_classes, found.classes
        sound = record.fit.status == "regular"
        entry = Entry(classes.llf, classes.size)
        revised = Contender(count, entry, classes, sound, record.stable)
        judged = self.judge(Contender(count, found.fitted, None), revised)
        # A sample of the rows can be too small to show that the classes beat it.
        doubts = [x for x in judged.doubts if found.plain_wins or x != "plain wins"]
        if found.plain_wins and "plain wins" not in doubts:
            doubts.append("plain wins")
        return judged._replace(doubts=doubts)
