"""The fitted mixture for given covariates, with derivatives for the delta method.

Arrays have subjects along the first axis and times along the second, then the mixture's
components (the classes, unless there is a frailty or a trait), and then the study's
segments (the causes, unless there are periods).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import TIME_TOLERANCE, Array, batches
from ..data.sample import Covariates, Outcome
from ..inference.estimate import Estimate
from ..likelihood.components import Components

# The hazard of an infinite step. Being finite, it leaves log probabilities defined.
_CERTAIN = 1e300


class Gradient(NamedTuple):
    """Derivatives in each class's logit and log hazards, and in up to two levels.

    Shapes act through the levels, except in `shapes`: derivatives in their
    coefficients, by class, cause and term.
    """

    logit: Array
    eta: Array
    levels: tuple[tuple[Array, Array], ...]
    shapes: Array | None = None


def normalise(log_weight: Array) -> tuple[Array, Array]:
    """Log probabilities along the last axis, and the log of their normaliser."""
    top = log_weight.max(axis=-1, keepdims=True)
    total = np.log(np.exp(log_weight - top).sum(axis=-1, keepdims=True))
    return log_weight - top - total, (top + total)[..., 0]


def all_causes(values: Array) -> Array:
    return values[..., 0] if values.shape[-1] == 1 else values.sum(axis=-1)


def interval_slope(x: Array) -> Array:
    """x / (exp(x) - 1), the derivative of log(1 - exp(-x)) in log x."""
    x = np.clip(x, 1e-300, 700)
    return x / np.expm1(x)


class Mixture:
    """The mixture for subjects alive at the time `given`: one for all, or one each.

    The attribute `given` indexes the baseline then. `log_weight` has the log class
    probabilities there, given any indicators that are known. With `traits`, all
    subjects have those values of them.
    """

    def __init__(
        self,
        estimate: Estimate,
        covariates: Covariates,
        latent_class: int | None = None,
        given: Array | float | None = None,
        traits: Array | None = None,
    ):
        layout, own = estimate.layout, estimate.coefficients
        self.estimate, self.timeline = estimate, estimate.timeline
        self.stratum = covariates.stratum
        if self.stratum is not None:
            self.stratum = self.stratum[:, None]
        self.design = layout.design(covariates.values).T[:, None, :]
        components = estimate.components
        if traits is not None:
            components = Components.at_traits(layout, traits)
            covariates = covariates.without_indicators()
        self.components = components
        at = estimate.theta, self.design[:, 0]
        owner, self.channels = components.owner, components.channels
        eta = np.tensordot(self.design, layout.by_segment(own.hazards), (2, 2))
        if not components.are_classes:
            eta = eta[:, :, owner] + components.log_risks(*at)[:, None]
        if covariates.offset is not None:
            eta += (covariates.offset - layout.scaling.offset).reshape(-1, 1, 1, 1)
        self.uncured = owner >= layout.reference
        self.risk = np.exp(np.clip(eta, -300, 300)) * self.uncured[:, None]
        logit = self.design @ own.logits.T
        self.indicators = None
        if latent_class is not None:
            chosen = np.arange(layout.n_classes) == latent_class
            logit = np.broadcast_to(np.where(chosen, 0, -np.inf), logit.shape)
        if not components.are_classes:
            logit = logit[..., owner] + components.log_shares(*at)[:, None]
        # Within a class, indicators tell only of traits.
        told = layout.study.indicators if latent_class is None else layout.study.traits
        if covariates.indicators is not None and told:
            self.indicators = layout.blocks.indicators.kernel(covariates.indicators)
            values = estimate.theta[layout.spans["indicators"]]
            logit = logit + self.indicators.log_density(values).T[:, None]
        if given is None:
            self.given = self.timeline.first_level[self._own_stratum()]
        else:
            self.given = self.level_at(np.reshape(given, (-1, 1)))
        self.start = self.baseline(self.given)
        lost = all_causes(self.risk * self.start) + self._beyond(self.given)
        self.log_weight = normalise(logit - lost)[0]

    def of_cause(self, cause: int) -> Array:
        """Which segments are those of a cause."""
        return np.asarray(self.estimate.layout.study.segment_causes == cause)

    def _own_stratum(self) -> Array:
        return np.zeros((1, 1), dtype=int) if self.stratum is None else self.stratum

    @property
    def one_stratum(self) -> int:
        """The stratum of subjects who all share one."""
        return int(self._own_stratum()[0, 0])

    def level_at(self, times: Array) -> Array:
        """Each subject's level at a row of times, or at a column of one each."""
        return self.timeline.level_at(np.atleast_2d(times), self.stratum)

    def baseline(self, level: Array) -> Array:
        """The level's channel for each class and cause; zero for the infinite one."""
        estimate = self.estimate
        return estimate.levels[estimate.finite(level)][..., self.channels]

    def _beyond(self, level: Array) -> Array:
        return _CERTAIN * ((level == self.timeline.size)[..., None] & self.uncured)

    def hazards(self, level: Array) -> Array:
        """Cumulative hazards since `given`, by class and cause, at finite levels."""
        return self.risk * (self.baseline(np.maximum(level, self.given)) - self.start)

    def log_survival(self, level: Array) -> Array:
        """Each class's log survival from `given` to `level`."""
        level = np.maximum(level, self.given)
        out = -all_causes(self.hazards(level))
        if level.max(initial=0) < self.timeline.size:
            return out
        return out - self._beyond(level) * (level > self.given)[..., None]

    def survivors(self, level: Array) -> tuple[Array, Array]:
        """Log class probabilities of those who reach `level`, and `cumhaz` there."""
        log_weight, log_share = normalise(self.log_weight + self.log_survival(level))
        cumhaz = np.maximum(-log_share, 0) * (level > self.given)
        return log_weight, np.where(cumhaz < _CERTAIN / 2, cumhaz, np.inf)

    def cumhaz(self, level: Array) -> Array:
        """-log of the survival from `given` to `level`."""
        return self.survivors(level)[1]

    def in_channels(self, by_hazard: Array) -> Array:
        """Sum over the classes and causes that share a channel."""
        layout = self.estimate.layout
        if layout.study.shape_df:
            own = by_hazard[..., layout.reference :, :].swapaxes(-1, -2)
            return own.reshape(*own.shape[:-2], layout.n_channels)
        return by_hazard.sum(axis=-2)

    def cumhaz_gradient(self, level: Array) -> Gradient:
        level = np.maximum(level, self.given)
        moved = (level > self.given)[..., None]
        before = np.exp(self.log_weight) * moved
        after = np.exp(self.survivors(level)[0]) * moved
        then = before[..., None] * self.risk
        now = after[..., None] * self.risk
        return Gradient(
            before - after,
            now * self.baseline(level) - then * self.start,
            ((level, self.in_channels(now)), (self.given, -self.in_channels(then))),
        )

    def share_slopes(self) -> Array:
        return self.components.share_slopes(self.estimate.theta, self.design[:, 0])

    def _in_predictors(self, gradient: Gradient) -> Array:
        logit, eta = gradient[:2]
        return self.components.in_predictors(logit, eta, logit @ self.share_slopes())

    def _in_shapes(self, shapes: Array | None) -> Array | float:
        layout = self.estimate.layout
        if shapes is None or not layout.study.shape_df:
            return 0.0
        selectors = layout.selectors.shapes[:, layout.study.segment_causes]
        return np.tensordot(shapes, selectors, 3)

    def in_theta(self, gradient: Gradient) -> Array:
        """The chain rule, from the linear predictors to theta."""
        layout = self.estimate.layout
        predictor, column = layout.slots
        by_predictor = self._in_predictors(gradient)
        out = np.zeros((*by_predictor.shape[:-1], layout.size))
        out[..., : len(column)] = (
            by_predictor[..., predictor] * self.design[..., column]
        )
        if self.indicators is not None:
            span = layout.spans["indicators"]
            scores = self.indicators.scores(self.estimate.theta[span])
            out[..., span] = gradient.logit @ scores.swapaxes(0, 1)
        out += self._in_shapes(gradient.shapes)
        return out

    def total_in_theta(self, gradient: Gradient, weight: Array) -> Array:
        """The sum of `in_theta` over the subjects, weighted by subject and time."""
        layout, each = self.estimate.layout, weight[..., None]
        predictor, column = layout.slots
        by_predictor = self._in_predictors(gradient) * each
        sums = np.tensordot(by_predictor, self.design[:, 0], (0, 0))
        out = np.zeros((len(sums), layout.size))
        out[:, : len(column)] = sums[:, predictor, column]
        if self.indicators is not None:
            span = layout.spans["indicators"]
            scores = self.indicators.scores(self.estimate.theta[span])
            out[:, span] = np.tensordot(gradient.logit * each, scores, ((2, 0), (0, 1)))
        if gradient.shapes is not None and layout.study.shape_df:
            out += self._in_shapes(np.einsum("it,it...->t...", weight, gradient.shapes))
        return out

    def evidence(self, outcome: Outcome) -> tuple[Array, Gradient]:
        """Each class's log-likelihood of an outcome, and its own derivatives.

        The levels' derivatives are still by class and cause.
        """
        layout, timeline = self.estimate.layout, self.timeline
        time, event = outcome.time[:, None], outcome.event[:, None]
        ended = timeline.ended(time, self.stratum)
        level = timeline.locate(time * (1 + TIME_TOLERANCE), self.stratum)
        code = layout.study.segment_code(outcome.code, outcome.time)
        own = (code[:, None] == np.arange(1, layout.study.n_segments + 1)) * 1.0
        own = own[:, None, None, :]
        if layout.study.grouped:
            level = np.where(event, timeline.locate_before(time, self.stratum), level)
            # Past the last event time the step is infinite, or it vanishes.
            last = level + 1 == timeline.first_level[self._own_stratum() + 1]
            infinite = last & (timeline.ends[self._own_stratum()] < np.inf)
            own = own * ~infinite[..., None, None]
            time = np.where(last, time, timeline.step_times[level])
            rise = self.estimate.rises[level][..., self.channels]
            x = self.risk * rise * event[..., None, None]
        basis = layout.time_basis(time)[:, :, None, None, :]
        shapes = self.estimate.coefficients.shapes[self.components.owner]
        ratio = (basis * shapes[:, layout.study.segment_causes]).sum(axis=-1)
        log_risk = np.log(self.risk + ~self.uncured[:, None])
        expected = self.risk * self.baseline(level)
        log_f = all_causes(own * (log_risk + ratio) - expected)
        eta = own - expected
        levels = [(level, -self.risk)]
        if layout.study.grouped:
            total = np.maximum(all_causes(x), 1e-300)
            log_f += np.log(-np.expm1(-total) / total)
            slope = ((interval_slope(total) - 1) / total)[..., None]
            eta = eta + slope * x
            in_rise = slope * self.risk * (x > 0)
            levels = [(level, -self.risk - in_rise), (level + ~last, in_rise)]
        if layout.study.cure:
            log_f -= _CERTAIN * np.where(event[..., None], ~self.uncured, 0)
            log_f -= _CERTAIN * ((ended & ~event)[..., None] & self.uncured)
        return log_f, Gradient(np.ones(1), eta, tuple(levels), own[..., None] * basis)

    def posterior(self, outcome: Outcome | None = None) -> tuple[Array, Gradient]:
        """The components' probabilities given an outcome, or survival to `given`.

        Also the derivatives of their log-likelihoods. With an outcome, `given` must
        have been left out.
        """
        if outcome is None:
            levels = ((self.given, -self.risk),)
            own = Gradient(np.ones(1), -self.risk * self.start, levels)
            return np.exp(self.log_weight), own
        log_f, own = self.evidence(outcome)
        return np.exp(normalise(self.log_weight + log_f)[0]), own

    def classes(self, outcome: Outcome | None = None) -> tuple[Array, Gradient]:
        """Class probabilities, with the classes along the second axis."""
        return self.mean_of(self.components.membership.T, *self.posterior(outcome))

    def mean_of(
        self, values: Array, tau: Array, own: Gradient
    ) -> tuple[Array, Gradient]:
        """The means of values under a `posterior`, and their derivatives.

        `values` end in functions and components. Functions take the second axis.
        """
        mean = values @ tau.swapaxes(1, 2)
        # The derivative in each component's log joint density.
        share = tau * (values - mean)
        each = share[..., None]
        return mean[..., 0], Gradient(
            share,
            each * own.eta,
            tuple((at, self.in_channels(each * slope)) for at, slope in own.levels),
            None if own.shapes is None else each[..., None] * own.shapes,
        )


def cox_snell(estimate: Estimate, covariates: Covariates, outcome: Outcome) -> Array:
    """-log of the fitted survival from entry to exit, of all causes.

    A grouped event gets the expected value of that within its interval.
    """
    parts = batches(len(covariates), estimate.components.channels.size)
    return np.concatenate(
        [_cox_snell(estimate, covariates.take(x), outcome.take(x)) for x in parts]
    )


def _cox_snell(estimate: Estimate, covariates: Covariates, outcome: Outcome) -> Array:
    mixture = Mixture(estimate, covariates, given=outcome.entry)
    time = outcome.time[:, None]
    end = mixture.cumhaz(mixture.level_at(time))[:, 0]
    if not estimate.layout.study.grouped:
        return end
    start = mixture.cumhaz(estimate.timeline.locate_before(time, mixture.stratum))[:, 0]
    return np.where(outcome.event, start + 1 - interval_slope(end - start), end)
