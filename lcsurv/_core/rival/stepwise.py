"""Search for the model with one uncured class that has the best BIC."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..data.sample import Sample
from ..likelihood.layout import Layout
from ..likelihood.problem import Problem
from .models import Family, Model, Space
from .quadratic import additions, removals
from .screening import Screen
from .terms import MEMBER, Columns, Effect, Periods, Piece, cost

_MAX_ROUNDS = 8
_ADDED_PER_ROUND = 4
# A score test can understate the gain, so a near miss gets a fit.
_LENIENCY = 0.85
# Powers from which the frailty is climbed: one for each direction of skew.
_POWERS = (0.7, -0.5)
# A frailty this many parameters' price behind the best model is not refined.
_HOPELESS = 4


class Stepwise:
    """`price` is what one parameter adds to -2 log-likelihood."""

    def __init__(self, sample: Sample, problem: Problem, layout: Layout, price: float):
        study = replace(problem.study, shape_df=0)
        if problem.study.shape_df:
            sample = replace(sample, study=study)
            problem = Problem.build(sample, replace(layout, study=study))
        self.family, self.price = Family(problem), price
        self.columns, roles = Columns(sample, layout), layout.roles
        self.own = [
            Effect((Piece(j),), cause)
            for cause in range(study.n_causes)
            for j in roles.hazard + roles.common
        ]
        if study.cure:
            self.own += [Effect((), MEMBER)]
            self.own += [Effect((Piece(j),), MEMBER) for j in roles.member]
        space = Space(self.family, self.columns, self.own)
        self.plain = space.fit(dict.fromkeys(self.own, 0.0))

    def best(self) -> Model:
        screen, problem = Screen(self.columns), self.family.problem
        fixed = self._refine(self.family, self.plain, screen)
        models = [fixed]
        if periods := Periods.of(problem):
            models.append(self._refine(Family(problem, periods), fixed, screen))
        if self.columns.linear:
            family = Family(problem, frailty=True)
            frail = self._with_frailty(family, fixed)
            lead = min(map(self._criterion, models))
            if self._criterion(frail) < lead + _HOPELESS * self.price:
                models.append(self._refine(family, frail, screen))
        return min(models, key=self._criterion)

    def _criterion(self, model: Model) -> float:
        return model.criterion(self.price)

    def _prices(self, effects: list[Effect]) -> Array:
        return self.price * np.array([cost(effect.column) for effect in effects])

    def _with_frailty(self, family: Family, model: Model) -> Model:
        space, study = Space(family, self.columns, model.effects), family.problem.study
        # A frailty hides part of each effect from a Cox model.
        start = {
            e: x if e.part == MEMBER else 1.3 * x for e, x in model.effects.items()
        }
        frailties = [Effect((), cause) for cause in range(study.n_causes)]
        fits = [space.fit(start | dict.fromkeys(frailties, x)) for x in _POWERS]
        return min(fits, key=self._criterion)

    def _refine(self, family: Family, model: Model, screen: Screen) -> Model:
        """Add and drop effects for as long as the criterion falls."""
        space = Space(family, self.columns, model.effects)
        for _ in range(_MAX_ROUNDS):
            space, trial = self._round(space, model, screen)
            if not self._criterion(trial) < self._criterion(model) - 0.01:
                break
            model = trial
        return model

    def _round(self, space: Space, model: Model, screen: Screen) -> tuple[Space, Model]:
        family, present = space.family, list(model.effects)
        new = [
            Effect(column, part)
            for part, residual in space.residuals(model).items()
            for column in screen.shortlist(
                model.columns(part), residual, part, self.price
            )
        ]
        if family.periods:
            varying = list(present)
            varying += [Effect(c, k) for c in self.columns.linear for k in family.parts]
            if screen.strata:
                # An effect that reverses in some strata has no mean to show it.
                varying += [
                    Effect(column, k)
                    for k, residual in space.late_residuals(model).items()
                    for column in screen.by_stratum(
                        model.columns(k), residual, k, self.price
                    )
                ]
            new += [
                effect._replace(pattern=pattern)
                for effect in varying
                for pattern in family.periods.patterns
                if effect.part != MEMBER
            ]
        effects = list(dict.fromkeys(present + new))
        if not space.holds(effects):
            space = Space(family, self.columns, effects)
        score, information = space.expand(model, effects)
        prices = _LENIENCY * self._prices(effects)
        chosen = additions(score, information, len(present), prices, _ADDED_PER_ROUND)
        if chosen:
            start = model.effects | {effects[k]: 0.0 for k in chosen}
            if family.periods:  # Unused columns are dear when each period has them.
                space = Space(family, self.columns, start)
            model = space.fit(start, model.jumps)
        return space, self._pruned(space, model)

    def _pruned(self, space: Space, model: Model) -> Model:
        effects = list(model.effects)
        optional = [k for k, e in enumerate(effects) if e.column and e not in self.own]
        if not optional:
            return model
        dropped, values = removals(
            np.array(list(model.effects.values())),
            space.expand(model, effects)[1],
            optional,
            self._prices(effects),
        )
        if not dropped:
            return model
        start = {e: values[k] for k, e in enumerate(effects) if k not in dropped}
        return min(space.fit(start, model.jumps), model, key=self._criterion)
