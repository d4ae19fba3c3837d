"""The model in plain NumPy, written from its formulas and sharing no code."""

import numpy as np


# SciPy's versions of these two spend most of a test on checking their arguments.
def logsumexp(x, axis):
    top = x.max(axis=axis, keepdims=True)
    return np.log(np.exp(x - top).sum(axis=axis)) + top.squeeze(axis)


def log_softmax(x, axis=0):
    return x - np.expand_dims(logsumexp(x, axis), axis)


class Twin:
    """Works in the user's units, on the vector (theta, log jumps)."""

    def __init__(self, data, n_classes, grouped=False, common=(), weights=None):
        self.t, self.d = data["t"].to_numpy(), data["d"].to_numpy() == 1
        self.entry = data["entry"].to_numpy() if "entry" in data else None
        self.x = data[["x1", "x2"]].to_numpy(float)
        self.z = data[list(common)].to_numpy(float)
        self.weight = np.ones(len(data)) if weights is None else np.asarray(weights)
        self.times = np.unique(self.t[self.d])
        if grouped and self.d[self.t >= self.times[-1]].all():
            # Nobody survives the last interval, so its jump is infinite.
            self.times = self.times[:-1]
        self.n_classes, self.grouped = n_classes, grouped
        self.r = 6 * (n_classes - 1) + 2 + len(common)

    def predictors(self, theta):
        k, n = self.n_classes - 1, len(self.t)
        ones_x = np.c_[np.ones(n), self.x]
        alpha, base, shift = np.split(theta, [3 * k, self.r - 3 * k])
        logit = np.c_[np.zeros(n), ones_x @ alpha.reshape(k, 3).T]
        eta = np.c_[np.zeros(n), ones_x @ shift.reshape(k, 3).T]
        return log_softmax(logit, axis=1), eta + (np.c_[self.x, self.z] @ base)[:, None]

    def cumhaz(self, vector, times):
        return (self.times <= np.reshape(times, (-1, 1))) @ np.exp(vector[self.r :])

    def joint(self, vector):
        log_p, eta = self.predictors(vector[: self.r])
        risk, d = np.exp(eta), self.d[:, None]
        level = self.cumhaz(vector, self.t)[:, None]
        jump = ((self.times == self.t[:, None]) @ np.exp(vector[self.r :]))[:, None]
        jump = np.where(d, jump, 1)
        if self.grouped:
            last = self.t[:, None] > self.times[-1]
            chance = np.where(last, 1, -np.expm1(-risk * jump))
            event = -risk * (level - jump) + np.log(chance)
        else:
            event = -risk * level + eta + np.log(jump)
        return log_p + np.where(d, event, -risk * level)

    def subjects(self, vector):
        out = logsumexp(self.joint(vector), axis=1)
        if self.entry is not None:
            log_p, eta = self.predictors(vector[: self.r])
            at_entry = self.cumhaz(vector, self.entry)[:, None]
            out -= logsumexp(log_p - np.exp(eta) * at_entry, axis=1)
        return out

    def loglike(self, vector):
        return self.weight @ self.subjects(vector)

    def posterior(self, vector):
        return np.exp(log_softmax(self.joint(vector), axis=1))

    def by_class(self, vector, times):
        """p_l S_l(t), by subject, time and class."""
        log_p, eta = self.predictors(vector[: self.r])
        level = self.cumhaz(vector, times)[None, :, None]
        return np.exp(log_p[:, None] - np.exp(eta)[:, None] * level)

    def breslow_jumps(self, theta, tau):
        risk = self.weight * (tau * np.exp(self.predictors(theta)[1])).sum(axis=1)
        deaths = (self.times[:, None] == self.t) @ (self.weight * self.d)
        return deaths / ((self.times[:, None] <= self.t) @ risk)

    def m_step_objective(self, theta, tau):
        """The weighted multinomial logit plus the tie-free partial likelihood."""
        log_p, eta = self.predictors(theta)
        risk = self.weight * (tau * np.exp(eta)).sum(axis=1)
        at_risk = (self.t[:, None] <= self.t) @ risk
        partial = self.d * ((tau * eta).sum(axis=1) - np.log(at_risk))
        return self.weight @ ((tau * log_p).sum(axis=1) + partial)


def jacobian(function, x, h=1e-5):
    """Central differences, with x along the last axis."""
    x = np.asarray(x, dtype=float)
    columns = [
        (function(x + s) - function(x - s)) / (2 * h) for s in h * np.eye(len(x))
    ]
    return np.stack(columns, axis=-1)


def hessian(function, x, h=3e-4):
    """Central differences of a function with one value."""
    x, steps = np.asarray(x, dtype=float), h * np.eye(len(x))
    out = np.empty((len(x), len(x)))
    for i, j in zip(*np.triu_indices(len(x))):
        along, across = steps[i] + steps[j], steps[i] - steps[j]
        change = function(x + along) - function(x + across)
        change -= function(x - across) - function(x - along)
        out[i, j] = out[j, i] = change / (4 * h**2)
    return out


def fitted_vector(results):
    levels = results.baseline_cumulative_hazard()["cumhaz"]
    levels = levels[levels < np.inf]
    return np.r_[results.params, np.log(np.diff(levels, prepend=0))]
