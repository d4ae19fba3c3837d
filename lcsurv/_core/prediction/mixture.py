"""The fitted mixture for given covariates, with derivatives for the delta method.

Arrays have subjects along the first axis, times along the second and classes
along the last.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import TIME_TOLERANCE, Array
from ..data.sample import Outcome
from ..inference.fit import Estimate


class Gradient(NamedTuple):
    """Derivatives in each class's logit and log hazard, and in up to two levels."""

    logit: Array
    eta: Array
    levels: tuple[tuple[Array, Array], ...]


def _normalise(log_weight: Array) -> tuple[Array, Array]:
    """Log probabilities along the last axis, and the log of their normaliser."""
    top = log_weight.max(axis=-1, keepdims=True)
    total = np.log(np.exp(log_weight - top).sum(axis=-1, keepdims=True))
    return log_weight - top - total, (top + total)[..., 0]


def interval_slope(x: Array) -> Array:
    """x / (exp(x) - 1), the derivative of log(1 - exp(-x)) in log x."""
    x = np.clip(x, 1e-300, 700)
    return x / np.expm1(x)


class Mixture:
    """Subjects known to have survived the first `given` jumps."""

    def __init__(
        self,
        estimate: Estimate,
        covariates: Array,
        latent_class: int | None = None,
        given: Array | int = 0,
    ):
        layout, self.estimate = estimate.layout, estimate
        self.design = layout.design(covariates).T[:, None, :]
        eta = self.design @ (layout.hazards @ estimate.theta).T
        self.risk = np.exp(np.clip(eta, -300, 300))
        logit = self.design @ (layout.logits @ estimate.theta).T
        if latent_class is not None:
            chosen = np.arange(layout.n_classes) == latent_class
            logit = np.broadcast_to(np.where(chosen, 0, -np.inf), logit.shape)
        self.prior = np.exp(_normalise(logit)[0])
        self.given = np.minimum(np.reshape(given, (-1, 1)), len(estimate.jumps))
        self.start = estimate.levels[self.given][..., None]
        self.log_weight = _normalise(logit - self.risk * self.start)[0]

    def _survive(self, level: Array) -> tuple[Array, Array, Array]:
        """The level in force, log class probabilities there, and the hazard so far."""
        level = np.clip(level, self.given, len(self.estimate.jumps))
        rise = self.estimate.levels[level][..., None] - self.start
        log_weight, log_survival = _normalise(self.log_weight - self.risk * rise)
        return level, log_weight, np.maximum(-log_survival, 0) * (level > self.given)

    def cumhaz(self, level: Array) -> Array:
        """-log of the survival from `given` to `level`."""
        finite = level <= len(self.estimate.jumps)
        return np.where(finite, self._survive(level)[2], np.inf)

    def cumhaz_gradient(self, level: Array) -> Gradient:
        level, log_weight, _ = self._survive(level)
        moved = (level > self.given)[..., None]
        before, after = np.exp(self.log_weight) * moved, np.exp(log_weight) * moved
        cumhaz = self.estimate.levels[level][..., None]
        return Gradient(
            before - after,
            self.risk * (after * cumhaz - before * self.start),
            (
                (level, (after * self.risk).sum(axis=-1)),
                (self.given, -(before * self.risk).sum(axis=-1)),
            ),
        )

    def in_theta(self, logit: Array, eta: Array) -> Array:
        """The chain rule, from the linear predictors to theta."""
        predictor, column = self.estimate.layout.slots
        parts = [logit[..., 1:], eta.sum(axis=-1, keepdims=True), eta[..., 1:]]
        return np.concatenate(parts, axis=-1)[..., predictor] * self.design[..., column]

    def classes(self, outcome: Outcome | None = None) -> tuple[Array, Gradient]:
        """Class probabilities given an outcome, or else given survival to `given`.

        In both results the second axis runs over the classes.
        """
        estimate, last = self.estimate, len(self.estimate.jumps)
        level, event = self.given, np.zeros((1, 1, 1))
        if outcome is not None:
            level = estimate.level_at(outcome.time)[:, None]
            event = outcome.event[:, None, None].astype(float)
        log_factor, slope = event * np.log(self.risk), event
        in_jump = np.zeros_like(self.risk)
        if estimate.layout.study.grouped and outcome is not None:
            before = np.searchsorted(
                estimate.times, outcome.time * (1 - TIME_TOLERANCE)
            )
            level = np.where(outcome.event, before, level[:, 0])[:, None]
            # Past the last event time, take the limit of a vanishing jump.
            tail = np.inf if len(estimate.times) > last else 1e-150
            jump = np.r_[estimate.jumps, tail][np.minimum(level, last)][..., None]
            x = np.maximum(self.risk * jump, 1e-300)
            log_factor, slope = event * np.log(-np.expm1(-x)), event * interval_slope(x)
            in_jump = slope / jump * (level < last)[..., None]
        level = np.minimum(level, last)
        cumhaz = estimate.levels[level][..., None]
        joint = self.log_weight - self.risk * (cumhaz - self.start) + log_factor
        tau = np.exp(_normalise(joint)[0])
        # d tau_k / d (log joint of class l), with k along the second axis.
        share = tau.swapaxes(1, 2) * (np.eye(tau.shape[-1]) - tau)
        levels = [(level, -(share * (self.risk + in_jump)).sum(axis=-1))]
        if in_jump.any():
            levels.append((np.minimum(level + 1, last), (share * in_jump).sum(axis=-1)))
        return tau[:, 0], Gradient(
            share, share * (slope - self.risk * cumhaz), tuple(levels)
        )


def cox_snell(estimate: Estimate, covariates: Array, outcome: Outcome) -> Array:
    """-log of the fitted survival from entry to exit.

    A grouped event gets the expected value of that within its interval.
    """
    given = 0 if outcome.entry is None else estimate.level_at(outcome.entry)
    mixture = Mixture(estimate, covariates, given=given)
    level = estimate.level_at(outcome.time)[:, None]
    end = mixture.cumhaz(level)[:, 0]
    if not estimate.layout.study.grouped:
        return end
    start = mixture.cumhaz(level - outcome.event[:, None])[:, 0]
    return np.where(outcome.event, start + 1 - interval_slope(end - start), end)
