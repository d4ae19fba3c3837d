"""Cure, causes, strata, offsets and shapes in dense NumPy, sharing no code."""

import numpy as np
from twin import log_softmax


class FamilyTwin:
    """Works in the user's units, on the vector (theta, log jumps).

    The data have t, d (0, or a cause from 1), x1 and x2, and may have entry, the
    stratum s, the offset o and the weight w. Jumps go by stratum, time and cause.
    """

    def __init__(self, data, n_classes, grouped=False, cure=False, shape_df=0):
        self.data, self.n_classes = data, n_classes
        self.grouped, self.cure, self.df = grouped, int(cure), shape_df
        self.t, self.d = data["t"].to_numpy(), data["d"].to_numpy()
        self.s, self.weight = self.column(data, "s", 0), self.column(data, "w", 1)
        self.causes, uncured = self.d.max(), n_classes - self.cure
        self.r = 3 * (n_classes - 1) + self.causes * (
            2 + (3 + shape_df) * (uncured - 1)
        )
        self.ends = {s: self.end_of(self.s == s) for s in np.unique(self.s)}
        events = {(s, t, d) for s, t, d in zip(self.s, self.t, self.d) if d}
        finite = [e for e in sorted(events) if not grouped or e[1] < self.ends[e[0]]]
        self.stratum, self.time, cause = map(np.array, zip(*finite))
        self.cause = np.eye(self.causes)[cause - 1]

    @staticmethod
    def column(data, name, default):
        return data[name].to_numpy() if name in data else np.full(len(data), default)

    def end_of(self, rows):
        """The time past which nobody uncured lives."""
        t, d = self.t[rows], self.d[rows]
        if not d.any():
            return np.inf
        last = t[d > 0].max()
        seen = (t >= last) & (self.column(self.data, "entry", -1)[rows] < last)
        return last if self.cure or (self.grouped and d[seen].all()) else np.inf

    def spline(self, t):
        outer = 0.1 if self.df < 3 else 0.05
        times, weight = self.t[self.d > 0], self.weight[self.d > 0]
        levels = np.linspace(outer, 1 - outer, self.df + 1)
        *inner, a, b = np.quantile(times, levels, weights=weight, method="inverted_cdf")

        def terms(x):
            def cube(knot):
                return np.maximum(x - knot, 0) ** 3

            return np.array(
                [x]
                + [
                    (cube(k) - (cube(a) * (b - k) - cube(b) * (a - k)) / (b - a))
                    / (b - inner[0]) ** 2
                    for k in inner
                ]
            ).T

        return terms(t) - np.average(terms(times), axis=0, weights=weight)

    def model(self, vector, data):
        """Log priors, and each jump's hazard by subject, class and jump."""
        uncured, n = self.n_classes - self.cure, len(data)
        x = np.c_[np.ones(n), data[["x1", "x2"]].to_numpy(float)]
        first = 3 * (self.n_classes - 1)
        last = first + self.causes * (3 * uncured - 1)
        alpha, beta, gamma, jumps = np.split(vector, [first, last, self.r])
        log_p = log_softmax(np.c_[np.zeros(n), x @ alpha.reshape(-1, 3).T], axis=1)
        beta = np.c_[np.zeros(self.causes), beta.reshape(self.causes, -1)]
        beta = beta.reshape(self.causes, uncured, 3)
        beta[:, 1:] += beta[:, :1]
        log_hazard = np.einsum("ic,klc,jk->ilj", x, beta, self.cause) + jumps
        log_hazard += self.column(data, "o", 0)[:, None, None]
        if gamma.size:
            gamma = gamma.reshape(self.causes, uncured - 1, self.df)
            basis = self.spline(self.time)
            log_hazard[:, 1:] += np.einsum("klq,jq,jk->lj", gamma, basis, self.cause)
        own = self.column(data, "s", 0)[:, None, None] == self.stratum
        hazard = np.exp(log_hazard) * own
        return log_p, np.pad(hazard, ((0, 0), (self.cure, 0), (0, 0)))

    def over(self, data, t):
        end = np.array([self.ends[s] for s in self.column(data, "s", 0)])
        return t >= end if self.grouped else t > end

    def alive(self, hazard, data, t):
        """Survival by subject and class, to one time or to one each."""
        t = np.broadcast_to(t, len(data))
        out = np.exp(-(hazard * (self.time <= t[:, None, None])).sum(axis=2))
        out[self.over(data, t), self.cure :] = 0
        return out

    def joint(self, vector):
        log_p, hazard = self.model(vector, self.data)
        now = hazard * (self.time == self.t[:, None, None])
        own = (now * self.cause.T[self.d - 1][:, None]).sum(axis=2)
        f = self.alive(hazard, self.data, self.t)
        event = f * own
        if self.grouped:
            before = self.alive(hazard, self.data, self.t - 1e-6)
            event = (before - f) * own / np.maximum(now.sum(axis=2), 1e-300)
            last = self.over(self.data, self.t)
            event[last] = (before - f)[last]
        return np.exp(log_p) * np.where(self.d[:, None] > 0, event, f)

    def subjects(self, vector):
        out = np.log(self.joint(vector).sum(axis=1))
        if "entry" in self.data:
            out -= np.log(self.classes(vector, self.data, self.data["entry"]).sum(1))
        return out

    def loglike(self, vector):
        return self.weight @ self.subjects(vector)

    def posterior(self, vector):
        joint = self.joint(vector)
        return joint / joint.sum(axis=1, keepdims=True)

    def classes(self, vector, data, t):
        """p_l S_l(t), by subject and class."""
        log_p, hazard = self.model(vector, data)
        return np.exp(log_p) * self.alive(hazard, data, np.asarray(t))

    def survival(self, vector, data, t, given=-1):
        alive = self.classes(vector, data, max(t, given)).sum(axis=1)
        return alive / self.classes(vector, data, given).sum(axis=1)

    def rmst(self, vector, data, t, given=-1):
        ends = [end for end in self.ends.values() if end < t]
        cuts = np.unique(np.r_[0, self.time[self.time < t], ends, t])
        middle = (cuts[1:] + cuts[:-1]) / 2
        return np.diff(cuts) @ [self.survival(vector, data, u, given) for u in middle]

    def incidence(self, vector, data, t, cause, given=-1):
        """Up to a time before any infinite step."""
        log_p, hazard = self.model(vector, data)
        total = np.zeros(len(data))
        for u in np.unique(self.time[(self.time <= t) & (self.time > given)]):
            now = hazard * (self.time == u)
            share = now @ self.cause[:, cause] / np.maximum(now.sum(axis=2), 1e-300)
            fall = self.alive(hazard, data, u - 1e-6) - self.alive(hazard, data, u)
            total += (np.exp(log_p) * fall * share).sum(axis=1)
        return total / self.classes(vector, data, given).sum(axis=1)
