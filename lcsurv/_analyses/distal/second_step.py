"""The two-step estimator for a variable outside the model (Bakk and Kuha, 2018).

With the posteriors tau held fixed, it maximises the weighted sum of
``log sum_l tau_il f(y_i | class l, z_i)``. Its parameters are each class's intercept,
the slopes of z, and for a normal f the log of the standard deviation.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logit

from ..._core.arrays import Array
from ..._core.prediction.mixture import normalise

# Log odds beyond this have run away: the probability is 0 or 1.
_DIVERGENT = 12.0


class Derivatives(NamedTuple):
    """The likelihood, scores by subject, information, and scores' slopes in tau."""

    loglike: float
    scores: Array
    information: Array
    in_tau: Array


@dataclass(frozen=True, eq=False)
class SecondStep:
    """The second step's likelihood. `z` is standardised, and `y` unless `binary`."""

    y: Array
    z: Array
    tau: Array
    weight: Array
    binary: bool

    def _density(self, beta: Array) -> tuple[Array, Array, Array]:
        """log f, and its two derivatives in the linear predictor, by class."""
        k, y = self.tau.shape[1], self.y[:, None]
        eta = beta[:k] + (self.z @ beta[k : k + self.z.shape[1]])[:, None]
        if self.binary:
            p = expit(eta)
            return log_expit((2 * y - 1) * eta), y - p, -p * (1 - p)
        precision = np.exp(-2 * beta[-1])
        slope = (y - eta) * precision
        return -beta[-1] - slope * (y - eta) / 2, slope, np.full(eta.shape, -precision)

    def derivatives(self, beta: Array) -> Derivatives:
        (n, k) = self.tau.shape
        m = self.tau.shape[1] + self.z.shape[1]
        log_f, slope, bend = self._density(beta)
        log_own, total = normalise(np.log(self.tau) + log_f)
        own = np.exp(log_own)
        gradients = np.zeros((k, n, len(beta)))
        hessian = np.zeros((len(beta),) * 2)
        for j, gradient in enumerate(gradients):
            x = np.c_[np.broadcast_to(np.eye(k)[j], (n, k)), self.z]
            mass = self.weight * own[:, j]
            gradient[:, :m] = slope[:, j, None] * x
            hessian[:m, :m] += x.T * (mass * bend[:, j]) @ x
            if not self.binary:
                square = -2 * (log_f[:, j] + beta[-1])
                gradient[:, m] = square - 1
                mixed = -2 * mass @ gradient[:, :m]
                hessian[m, :m] += mixed
                hessian[:m, m] += mixed
                hessian[m, m] -= 2 * mass @ square
            hessian += gradient.T * mass @ gradient
        scores = np.einsum("il,liq->iq", own, gradients)
        hessian -= scores.T * self.weight @ scores
        ratio = np.exp(np.minimum(log_f - total[:, None], 300))
        in_tau = ratio[..., None] * (gradients - scores).swapaxes(0, 1)
        return Derivatives(float(self.weight @ total), scores, -hessian, in_tau)

    def regression(self) -> tuple[Array, Array]:
        """Least squares of y on tau and z, and each subject's influence on it.

        It is less precise, but holds whatever the distribution within the classes.
        """
        x = np.c_[self.tau, self.z]
        inverse = np.linalg.pinv(x.T * self.weight @ x)
        beta = inverse @ (self.weight * self.y @ x)
        return beta, (self.y - x @ beta)[:, None] * x @ inverse

    def misfit(self, beta: Array, squares: Array) -> bool:
        """Whether residuals are plainly skewed, heavy-tailed or of unequal spread.

        `squares` are the subjects' weights in a variance.
        """
        log_f, slope, _ = self._density(beta)
        own = np.exp(normalise(np.log(self.tau) + log_f)[0])
        r = slope * np.exp(beta[-1])
        everyone = np.ones(len(own))
        # Hermite polynomials: who counts, their variance, and the least that matters.
        checks = [
            ((own * (r**3 - 3 * r)).sum(axis=1), everyone, 6, 0.3),
            ((own * (r**4 - 6 * r**2 + 3)).sum(axis=1), everyone, 24, 1.0),
            *((p * (x**2 - 1), p, 2, 0.15) for p, x in zip(own.T, r.T)),
        ]
        return any(
            abs(self.weight @ values)
            > max(4 * np.sqrt(variance * squares @ p**2), least * self.weight @ p)
            for values, p, variance, least in checks
        )

    def _starts(self) -> list[Array]:
        k = self.tau.shape[1]
        beta = self.regression()[0]
        sizes = np.maximum(self.weight @ self.tau, 1e-300)
        means = [beta[:k], self.weight * self.y @ self.tau / sizes]
        slopes = beta[k:]
        if self.binary:
            return [np.r_[logit(x.clip(0.02, 0.98)), 4 * slopes] for x in means]
        return [np.r_[x.clip(self.y.min(), self.y.max()), slopes, -0.2] for x in means]

    def _maximise(self, start: Array) -> Array:
        total = self.weight.sum()
        last = dict[bytes, Derivatives]()

        def at(beta: Array) -> Derivatives:
            if (key := beta.tobytes()) not in last:
                last.clear()
                last[key] = self.derivatives(beta)
            return last[key]

        found = minimize(
            lambda beta: -at(beta).loglike / total,
            start,
            method="trust-exact",
            jac=lambda beta: -self.weight @ at(beta).scores / total,
            hess=lambda beta: at(beta).information / total,
            options={"gtol": 1e-10, "max_trust_radius": 4, "maxiter": 100},
        )
        return np.asarray(found.x)

    def maximise(self) -> Array:
        ends = map(self._maximise, self._starts())
        best = max(ends, key=lambda beta: self.derivatives(beta).loglike)
        # The trust region stalls once rounding hides its gain. Newton's steps do not.
        exact = self.near(best)
        return best if exact is None else exact

    def near(self, start: Array) -> Array | None:
        """The finite maximum close to `start`, by Newton's steps if they will do."""
        beta = start
        for _ in range(6):
            at = self.derivatives(beta)
            if not np.isfinite(at.information).all():
                return None
            if np.linalg.eigvalsh(at.information)[0] <= 1e-10 * self.weight.sum():
                break
            score = self.weight @ at.scores
            move = np.linalg.solve(at.information, score)
            if np.abs(move).max() > 1:
                break
            beta = beta + move
            if np.abs(move).max() < 1e-3:  # What is left is of the order of its square.
                return beta
        beta = self._maximise(start)
        found = self.is_maximum(self.derivatives(beta))
        return beta if found and not self.divergent(beta).any() else None

    def divergent(self, beta: Array) -> Array:
        return self.binary & (np.abs(beta) > _DIVERGENT)

    def is_maximum(self, at: Derivatives) -> bool:
        values, vectors = np.linalg.eigh(at.information / self.weight.sum())
        score = self.weight @ at.scores @ vectors / self.weight.sum()
        return bool(values.min() > 1e-15 and (score**2 / values).sum() < 1e-8)
