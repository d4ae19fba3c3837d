"""With indicators, each number of classes at its best: with latent traits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from ..._core.arrays import Array
from ..._core.data.study import Traits
from ..._core.inference.estimate import Estimate
from ..._core.likelihood.layout import Constraints, Layout
from ..._core.likelihood.objective import Likelihood
from ..._core.likelihood.problem import Problem
from ..._core.prediction.queries import posteriors
from ..._core.search.attempts import Attempt, SearchSettings
from ..._core.search.maxima import matching
from ..._core.search.multistart import rough_search, search
from ..._core.search.newton import maximise
from ..._core.search.quadrature import FOR_A_FIT, refined
from ..._core.search.starts import Start, make_starts, with_more_traits
from ..._fit.record import Record
from ..._input.cohort.study import most_traits
from ..diagnostics.local_dependence import residual_correlations
from .judging import (
    CLEAR_MARGIN,
    BestModels,
    Contender,
    Entry,
    Judgement,
    same_classes,
)
from .marker_samples import on_ranks, thinned_with_markers

_MOST_WITHIN_CLASSES = 2
# Starts beside the one from fewer traits, for classes with so many traits.
_FRESH_STARTS = {1: 3, 2: 1, 3: 1}
# The new loadings of a start, as a share of the guess from principal components.
_NEW_LOADINGS = 0.7
# The forecast of a trait's gain runs low, so this share of its BIC penalty earns a fit.
_LENIENCY = 0.4
_UNMARKED_STEPS, _RUNAWAY_STEPS = 5, 30
# Under this margin a maximum that was missed could change the verdict, so fewer classes
# get more starts.
_NARROW, _MORE_STARTS = 5 * CLEAR_MARGIN, 12


def unmarked(layout: Layout, first: int = 0, second: int = 1) -> Layout:
    """The layout in which the indicators do not differ between two classes."""
    own = layout.selectors.indicators
    rows = own[second] - own[first]
    rows = np.unique(rows[rows.any(axis=1)], axis=0)
    return replace(layout, constraints=Constraints(rows, np.zeros(len(rows))))


def is_ranked(layout: Layout) -> bool:
    """Whether the check ranks normal indicators. It cannot if they are constrained."""
    held = (
        layout.constraints and layout.constraints.matrix[:, layout.n_survival :].any()
    )
    return not held and any(x.kind == "normal" for x in layout.study.indicators)


def _is_bounded(layout: Layout) -> bool:
    """Whether no variance can collapse, so that a degenerate likelihood is real."""
    return all(x.kind != "normal" for x in layout.study.indicators)


def traits_of(contender: Contender) -> Traits:
    traits: Traits = contender.model.layout.study.traits
    return traits


def _counted_classes(record: Record) -> int:
    """The fit's number of classes, which is 1 if it is of the rival's kind."""
    layout = record.fit.layout
    return 1 if layout.n_uncured == 1 and layout.study.traits else layout.n_classes


class TraitModels(BestModels):
    """The best models of a fit's terms. `fits` are those that the user has made.

    With cure, a cured and an uncured class are no subtypes if they have traits. That
    model is then the rival. In the plain model the indicators do not mark the cured.
    """

    def __init__(
        self, fits: list[Record], inflation: float, input_doubts: list[str]
    ) -> None:
        self.fits, first = fits, fits[0]
        whole, layout = first.cohort.sample, first.fit.layout
        self.part = sample = thinned_with_markers(whole)
        if is_ranked(layout):
            sample = on_ranks(sample)
        log_n = float(np.log(sample.n_subjects))
        super().__init__(len(sample), log_n, inflation, input_doubts)
        settings = first.procedure.settings
        self.as_fitted = sample is whole and settings.steps == 1
        self.penalty = settings.penalty * len(sample) / len(whole)
        self.sample = sample
        self.layout = replace(layout, study=sample.study, constraints=None)
        # By shape_df, which is 0 with traits.
        self._problems: dict[int, Problem] = {}
        if sample is whole:
            self._problems[layout.study.shape_df] = first.spec.problem
        self._given: dict[Record, Contender] = {}
        self._exact: dict[Estimate, Contender] = {}
        self._alike: dict[Estimate, bool] = {}
        self._retried: set[int] = set()
        self.plain = self.contenders(1)[0].entry
        self.rival = self.exact(self.best_of(self.contenders(1)))

    def most_traits(self, n_classes: int) -> int:
        most = most_traits(len(self.sample.study.indicators))
        if n_classes == 2 and self.layout.study.cure:
            return 0
        return most if n_classes == 1 else min(most, _MOST_WITHIN_CLASSES)

    def _layout(self, n_classes: int, traits: Traits) -> Layout:
        study = replace(self.layout.study, traits=traits)
        if traits or n_classes == 1:
            study = replace(study, shape_df=0)
        layout = replace(self.layout, study=study)
        if n_classes == 1 and study.cure:
            return layout.resized(2) if traits else unmarked(layout.resized(2))
        return layout.resized(n_classes)

    def _problem(self, layout: Layout) -> Problem:
        if (key := layout.study.shape_df) not in self._problems:
            sample = replace(self.sample, study=layout.study)
            self._problems[key] = Problem.build(sample, layout)
        return self._problems[key]

    def _likelihood(self, layout: Layout) -> Likelihood:
        return Likelihood(self._problem(layout), layout, self.penalty)

    def _contender(self, n_classes: int, lik: Likelihood, end: Attempt) -> Contender:
        point = end.point
        model = Estimate(lik.layout, point.theta, point.jumps, lik.problem.timeline)
        entry = Entry(point.llf, lik.layout.df)
        return Contender(n_classes, entry, model, end.status == "regular")

    def _fitted(self, n_classes: int, layout: Layout, starts: list[Start]) -> Contender:
        """The best end of these starts, or with none of the usual search."""
        problem = self._problem(layout)
        if layout.study.traits:
            lik, end = rough_search(problem, layout, self.penalty, starts)
            return self._contender(n_classes, lik, end)
        settings = SearchSettings(penalty=self.penalty, extend=True)
        if starts:
            settings = replace(settings, start="given", extend=False)
        sample, rng = replace(self.sample, study=layout.study), np.random.default_rng(0)
        found = search(sample, problem, layout, settings, rng, starts)
        return self._contender(n_classes, found.lik, found.best)

    def _own_posterior(self, record: Record) -> Array:
        return posteriors(record.fit, self.part.covariates, self.part.outcome).T

    def given(self, record: Record) -> Contender:
        """One of the user's fits, on the check's data."""
        if record in self._given:
            return self._given[record]
        fit, count, own = record.fit, _counted_classes(record), record.fit.layout
        if self.as_fitted:
            sound = fit.status == "regular"
            found = Contender(count, Entry(fit.llf, own.df), fit.bare(), sound)
            self._exact[found.model] = found
        else:
            traits = own.study.traits
            layout = self._layout(count, Traits.coarse(traits.count, traits.free))
            if own.constraints:
                matrix = np.zeros((len(own.constraints.values), layout.size))
                width = own.n_survival if is_ranked(own) else own.size
                matrix[:, :width] = own.constraints.matrix[:, :width]
                held = own.constraints._replace(matrix=matrix)
                layout = replace(layout, constraints=held)
            start = Start("given", posterior=self._own_posterior(record))
            found = self._fitted(count, layout, [start])
        self._given[record] = found
        return found

    def _leaves_a_trait(self, contender: Contender) -> bool:
        """Whether the indicators' residuals correlate enough for another trait."""
        model, count = contender.model, traits_of(contender).count
        largest = np.linalg.eigvalsh(residual_correlations(model, self.sample))[-1]
        gain = self.sample.weight.sum() * largest**2
        wider = self._layout(contender.n_classes, Traits.coarse(count + 1))
        cost = self.bic_penalty * (wider.df - contender.entry.size)
        return bool(gain > _LENIENCY * cost)

    def _with_a_trait(self, smaller: Contender) -> Contender:
        model, n_classes = smaller.model, smaller.n_classes
        layout = self._layout(n_classes, Traits.coarse(traits_of(smaller).count + 1))
        problem, posterior = self._problem(layout), None
        fresh: list[Start] = []
        if layout.n_classes > 1:
            posterior = self._posterior(smaller)[:, problem.subject]
            rng = np.random.default_rng(0)
            count = _FRESH_STARTS[layout.study.traits.count]
            fresh, _ = make_starts(self.sample, problem, layout, rng, None, count)
        theta = with_more_traits(
            problem, layout, model.layout, model.theta, _NEW_LOADINGS, posterior
        )
        return self._fitted(n_classes, layout, [Start("trait", theta), *fresh])

    def _with_a_free_shape(self, normal: Contender) -> Contender:
        model = normal.model
        layout = self._layout(normal.n_classes, replace(traits_of(normal), free=True))
        theta = layout.carried_from(model.layout, model.theta)
        start = Start("given", theta, jumps=model.jumps)
        return self._fitted(normal.n_classes, layout, [start])

    def search(self, n_classes: int) -> list[Contender]:
        fits = [x for x in self.fits if _counted_classes(x) == n_classes]
        given = [self.given(x) for x in fits if not x.fit.layout.constraints]
        normal = {traits_of(x).count: x for x in given if not traits_of(x).free}
        # The traits of the best smaller model are sure of a try, but classes can take
        # the place of one.
        sure = 1
        if n_classes > 1:
            leader = self.best_of(
                x for k in range(1, n_classes) for x in self.contenders(k)
            )
            sure = traits_of(leader).count - (leader.n_classes == 1)
        alone = self._layout(n_classes, Traits())
        chain = [normal.get(0) or self._fitted(n_classes, alone, [])]
        for count in range(1, self.most_traits(n_classes) + 1):
            if count in normal:
                chain.append(normal[count])
            elif count <= sure or self._leaves_a_trait(chain[-1]):
                chain.append(self._with_a_trait(chain[-1]))
            else:
                break
        best = self.best_of(chain[1:] if n_classes == 1 and chain[1:] else chain)
        # A free shape among the most traits would take too long.
        if 0 < traits_of(best).count <= (2 if n_classes == 1 else 1):
            chain.append(self._with_a_free_shape(best))
        own = self.best_of(given) if given and n_classes > 1 else chain[0]
        return [own, *given, *chain]

    def _retry(self, n_classes: int) -> None:
        """Try more starts for this number of classes, with the most traits it had."""
        found = self.contenders(n_classes)
        count = max(traits_of(x).count for x in found)
        if not count or n_classes in self._retried:
            return
        self._retried.add(n_classes)
        layout = self._layout(n_classes, Traits.coarse(count))
        problem, rng = self._problem(layout), np.random.default_rng(1)
        starts, _ = make_starts(self.sample, problem, layout, rng, None, _MORE_STARTS)
        bounded = _is_bounded(layout)
        lik, end = rough_search(problem, layout, self.penalty, starts, highest=bounded)
        found.append(self._contender(n_classes, lik, end))

    def judge(
        self, fitted: Contender, revised: Contender, doubts: Sequence[str] = ()
    ) -> Judgement:
        judged = super().judge(fitted, revised, doubts)
        if judged.verdict == "supported" and judged.fewer and judged.margin < _NARROW:
            for count in range(self.least, revised.n_classes):
                self._retry(count)
            return super().judge(fitted, revised, doubts)
        return judged

    def exact(self, contender: Contender) -> Contender:
        model = contender.model
        if not traits_of(contender):
            return contender
        if model not in self._exact:
            lik = self._likelihood(model.layout)
            point = lik.evaluate(model.theta, model.jumps)
            if not contender.sound and _is_bounded(model.layout):
                # It was stopped as it began to run away, perhaps far below its end.
                point = maximise(lik, point, tol=0.01, maxiter=_RUNAWAY_STEPS).point
            llf = refined(lik, point, FOR_A_FIT)[0].evaluate(*point[:2]).llf
            entry = contender.entry._replace(llf=llf)
            self._exact[model] = contender._replace(entry=entry)
        return self._exact[model]

    def _are_alike(self, contender: Contender, pair: tuple[int, int]) -> bool:
        """Whether BIC is lower with the same indicators in a pair of its classes."""
        model = contender.model
        layout = unmarked(model.layout, *pair)
        lik = self._likelihood(layout)
        start = lik.evaluate(layout.constrained(model.theta), model.jumps)
        end = maximise(lik, start, tol=0.1, maxiter=_UNMARKED_STEPS, warm_up=2).point
        loss = Entry(end.llf, layout.df).criterion(self.bic_penalty)
        return loss < contender.entry.criterion(self.bic_penalty)

    def doubts(self, fitted: Contender, revised: Contender, ahead: bool) -> list[str]:
        """Classes that only survival tells apart can stand for any misfit there."""
        if ahead and revised.model not in self._alike:
            pairs = combinations(range(revised.model.layout.n_classes), 2)
            self._alike[revised.model] = any(self._are_alike(revised, x) for x in pairs)
        return ["alike"] if ahead and self._alike[revised.model] else []

    def _posterior(self, contender: Contender) -> Array:
        return posteriors(
            contender.model, self.sample.covariates, self.sample.outcome
        ).T

    def judge_own(self, record: Record) -> Judgement:
        """Judge a fit at its best. That is doubtful if its classes then change."""
        fitted, weight = self.given(record), self.sample.weight
        if fitted.n_classes == 1:
            return self.judge_best(2)._replace(fitted=fitted)

        def is_same(other: Contender) -> bool:
            if other is fitted and self.as_fitted:
                return True
            own, theirs = self._own_posterior(record), self._posterior(other)
            return same_classes(own, theirs[matching(own, theirs, weight)], weight)

        count, better = record.n_classes, []
        revisable = not record.fit.layout.constraints
        if revisable and count in self.numbers_in_reach(count, self.bic(fitted)):
            lead = self.bic(fitted)
            better = [
                x for x in self.contenders(count) if x.sound and self.bic(x) < lead
            ]
        revised = self.best_of([fitted, *filter(is_same, better)])
        best = self.best_of([revised, *better])
        doubts = [] if record.fit.status == "regular" else ["doubtful fit"]
        if self.bic(best) < self.bic(revised) - CLEAR_MARGIN:
            revised = best
        if not is_same(revised):
            doubts.append("other classes")
        return self.judge(fitted, revised, doubts)
