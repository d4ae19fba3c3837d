"""Search for the model with one uncured class that has the best BIC."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...._core.arrays import Array
from ...._core.data.sample import Sample
from ...._core.likelihood.layout import Layout
from ...._core.likelihood.problem import Problem
from .models import FINAL_TOL, EffectSpace, OneClassModel, with_frailty
from .periods import Periods
from .quadratic import additions, removals
from .screening import Screen
from .terms import CONSTANT, MEMBER, Columns, Effect, Piece, cost

_MAX_ROUNDS = 8
_ADDED_PER_ROUND = 4
# A score test can understate the gain, so a near miss gets a fit.
_LENIENCY = 0.85
_FRAILTIES = ("gamma", "lognormal")
_FIRST_SPREAD = 0.9
# A frailty this many BIC penalties behind the best model is not refined.
_HOPELESS = 4


class Stepwise:
    """A stepwise search. A parameter adds `bic_penalty` to -2 log-likelihood."""

    def __init__(
        self, sample: Sample, problem: Problem, layout: Layout, bic_penalty: float
    ):
        if problem.study.shape_df:
            study = replace(problem.study, shape_df=0)
            sample = replace(sample, study=study)
            problem = Problem.build(sample, replace(layout, study=study))
        self.problem, self.bic_penalty = problem, bic_penalty
        self.columns = Columns(sample, layout)
        roles = layout.roles
        self.own = [
            Effect(self.columns.linear[j], cause, self.columns.patterns[j])
            for cause in range(problem.study.n_causes)
            for j in roles.hazard + roles.common
        ]
        if problem.study.cure:
            self.own += [Effect((), MEMBER)]
            self.own += [Effect((Piece(j),), MEMBER) for j in roles.member]
        start = dict.fromkeys(self.own, 0.0)
        self._space = self.space(self.own)
        self.plain = self._space.fit(start, tol=FINAL_TOL)

    def space(self, effects: list[Effect], frailty: str | None = None) -> EffectSpace:
        return EffectSpace(self.problem, self.columns, effects, frailty)

    @cached_property
    def screen(self) -> Screen:
        return Screen(self.columns)

    @cached_property
    def _proportional(self) -> tuple[EffectSpace, OneClassModel]:
        return self._refine(self._space, self.plain)

    @cached_property
    def _first_frailty(self) -> tuple[EffectSpace, OneClassModel]:
        frail = [self._frail(self._proportional[1], kind) for kind in _FRAILTIES]
        return min(frail, key=lambda pair: self._criterion(pair[1]))

    @cached_property
    def _refined_frailty(self) -> tuple[EffectSpace, OneClassModel]:
        return self._refine(*self._first_frailty)

    def with_frailty(self) -> OneClassModel:
        return self._refined_frailty[1]

    def best(self) -> OneClassModel:
        """The best model with proportional hazards, periods or a frailty."""
        found = [self._proportional]
        lead = self._criterion(self._proportional[1])
        hopeless = lead + _HOPELESS * self.bic_penalty
        if self.own and self._criterion(self._first_frailty[1]) < hopeless:
            found.append(self._refined_frailty)
            lead = min(lead, self._criterion(self.with_frailty()))
        if periods := Periods.of(self.problem):
            found.append(self._refine(*self._proportional, periods, lead))
        space, model = min(found, key=lambda pair: self._criterion(pair[1]))
        if model is self.plain:
            return model
        if not space.holds(model.effects):
            space = self.space(list(model.effects), model.frailty)
        return space.fit(model.effects, model.jumps, FINAL_TOL)

    def _criterion(self, model: OneClassModel) -> float:
        return model.criterion(self.bic_penalty)

    def _bic_penalties(self, effects: list[Effect]) -> Array:
        return self.bic_penalty * np.array([cost(effect.column) for effect in effects])

    def _frail(
        self, model: OneClassModel, kind: str
    ) -> tuple[EffectSpace, OneClassModel]:
        space = self.space(list(model.effects), kind)
        return space, space.fit(with_frailty(model, _FIRST_SPREAD))

    def _refine(
        self,
        space: EffectSpace,
        model: OneClassModel,
        periods: Periods | None = None,
        to_beat: float = np.inf,
    ) -> tuple[EffectSpace, OneClassModel]:
        """Add and drop effects while BIC falls fast enough to pass `to_beat`."""
        for rounds_left in reversed(range(_MAX_ROUNDS)):
            wider, trial = self._round(space, model, periods)
            gain = self._criterion(model) - self._criterion(trial)
            if not gain > 0.01:
                break
            space, model = wider, trial
            if self._criterion(model) - rounds_left * gain > to_beat + self.bic_penalty:
                break
        return space, model

    def _round(
        self, space: EffectSpace, model: OneClassModel, periods: Periods | None
    ) -> tuple[EffectSpace, OneClassModel]:
        screen = self.screen
        present = list(model.effects)
        gradients = space.gradients(model)
        new = [
            Effect(column, part)
            for part, residual in space.residuals(gradients).items()
            for column in screen.shortlist(
                _time_fixed(model, part), residual, part, self.bic_penalty
            )
        ]
        if periods:
            for cause, by_period in enumerate(periods.residuals(space.lik, gradients)):
                new += screen.over_time(
                    present, cause, periods, by_period, self.bic_penalty
                )
        effects = list(dict.fromkeys(present + new))
        if len(effects) > len(present):
            if not space.holds(effects):
                space = self.space(effects, model.frailty)
            score, information = space.expand(model, effects)
            bic_penalties = _LENIENCY * self._bic_penalties(effects)
            chosen = additions(
                score, information, len(present), bic_penalties, _ADDED_PER_ROUND
            )
            if chosen:
                start = model.effects | {effects[k]: 0.0 for k in chosen}
                if space.lik.problem.study.cuts:  # Periods that are not used are dear.
                    space = self.space(list(start), model.frailty)
                model = space.fit(start, model.jumps)
        return space, self._pruned(space, model)

    def _pruned(self, space: EffectSpace, model: OneClassModel) -> OneClassModel:
        effects = list(model.effects)
        optional = [k for k, e in enumerate(effects) if e.column and e not in self.own]
        if not optional:
            return model
        dropped, values = removals(
            np.array(list(model.effects.values())),
            space.expand(model, effects)[1],
            optional,
            self._bic_penalties(effects),
        )
        if not dropped:
            return model
        start = {e: values[k] for k, e in enumerate(effects) if k not in dropped}
        return min(space.fit(start, model.jumps), model, key=self._criterion)


def _time_fixed(model: OneClassModel, part: int) -> list[tuple[Piece, ...]]:
    own = (e for e in model.effects if e.part == part and e.pattern == CONSTANT)
    return [effect.column for effect in own if effect.column]
