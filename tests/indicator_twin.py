"""Indicators on top of the dense twin, and cohorts that have them."""

from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
from cohorts import DATA
from family_twin import FamilyTwin
from scipy.special import expit, softmax

import lcsurv

FORMULA = "grade + site + normal(level) + normal(spread, variance='free')"
SIX = "m1 + m2 + m3 + m4 + m5 + m6"


def reference_data():
    return pd.read_csv(DATA / "indicators.csv")


def marked(data, indicators=SIX, common="~ x1", **options):
    return lcsurv.from_formula(
        "Surv(t, d) ~ 1", data, common=common, indicators=indicators, **options
    )


def cohort(family, n, seed):
    """Two classes, of which the first may be cured, and few distinct times."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x1": rng.integers(2, size=n), "x2": rng.random(n)})
    label = rng.random(n) < expit(0.3 + data["x1"] - data["x2"]).to_numpy()
    wait = rng.exponential(4, n) * np.exp(-label.astype(int) - 0.3 * data["x1"])
    wait = np.ceil(np.where(label | (not family.cure), wait, np.inf))
    limit = rng.integers(2, 4, n)
    data["t"] = np.minimum(wait, limit)
    data["d"] = (wait <= limit) * rng.integers(1, 2 + family.causes, n)
    if family.cure:
        data.loc[(data["t"] == 3) & ~label, "t"] = 7
    data["grade"] = np.digitize(2 * label + rng.logistic(size=n), [0, 2]).astype(float)
    data["site"] = np.array(list("abc"))[(rng.integers(2, size=n) + label) % 3]
    data["site"] = data["site"].mask(rng.random(n) < 0.4, rng.choice(list("abc"), n))
    data["level"] = rng.normal(50 + 15 * label, 10)
    data["spread"] = rng.normal(-1.5 * label, 1 + 0.3 * label)
    for name in ("grade", "site", "level"):
        data[name] = data[name].mask(rng.random(n) < 0.1)
    data["g"] = rng.integers(n // 4, size=n)
    if family.strata:
        data["s"], data["o"] = rng.integers(2, size=n), rng.normal(1, 0.3, n)
    if family.weights:
        data["w"] = rng.integers(1, 3, n)
    if family.entry:
        data["entry"] = rng.integers(2, size=n)
        data = data[data["entry"] < data["t"]]
    return data


class IndicatorTwin(FamilyTwin):
    """Two classes and `FORMULA`, whose 14 parameters end the vector."""

    def __init__(self, data, family):
        super().__init__(data, 2, family.grouped, family.cure, family.shape_df)
        self.values, self.truncated = self.read(data), "entry" in data
        # Most steps of a numerical derivative leave one part or the other as it was.
        self.survival_part = cache(lambda x: FamilyTwin.joint(self, np.array(x)))
        self.own_part = cache(lambda x: self.density(np.array(x), self.values))
        self.entry_part = cache(
            lambda x: self.classes(np.array(x), data, data["entry"]).sum(axis=1)
        )

    @staticmethod
    def read(data):
        site = data["site"].map({"a": 0, "b": 1, "c": 2})
        return np.array([data["grade"], site, data["level"], data["spread"]], float)

    @staticmethod
    def distributions(own):
        """By class: the two indicators' probabilities, and the two's mean and SD."""
        thresholds, shift, logits, level, spread = np.split(own, [2, 3, 7, 10])
        below = expit(thresholds - np.c_[[0, shift[0]]])
        return (
            np.diff(below, prepend=0, append=1),
            softmax(np.c_[[0, 0], logits.reshape(2, 2)], axis=1),
            np.c_[level[:2], np.exp(level[[2, 2]])],
            np.c_[spread[:2], np.exp(spread[2:])],
        )

    def density(self, own, values):
        """By subject and class."""
        out = np.ones((values.shape[1], 2))
        for j, (table, y) in enumerate(zip(self.distributions(own), values)):
            known = ~np.isnan(y)
            if j < 2:
                out[known] *= table.T[y[known].astype(int)]
            else:
                z = (y[known, None] - table[:, 0]) / table[:, 1]
                out[known] *= np.exp(-(z**2) / 2) / table[:, 1] / np.sqrt(2 * np.pi)
        return out

    def joint(self, vector):
        return self.survival_part(tuple(vector[:-14])) * self.own_part(
            tuple(vector[-14:])
        )

    def subjects(self, vector):
        reached = self.entry_part(tuple(vector[:-14])) if self.truncated else 1
        return np.log(self.joint(vector).sum(axis=1) / reached)

    def alone(self, first):
        """Each subject's log-likelihood in the first step: a logit, and those 14."""
        return np.log(self.own_part(tuple(first[1:])) @ softmax([0, first[0]]))

    def predicted(self, vector, data, t):
        log_p, hazard = self.model(vector[:-14], data)
        weight = np.exp(log_p) * self.density(vector[-14:], self.read(data))
        return (weight * self.alive(hazard, data, t)).sum(axis=1) / weight.sum(axis=1)


def hessian(function, x, h=3e-4):
    """From second differences along each axis, and each sum of two."""
    center, steps = function(x), h * np.eye(len(x))

    def bend(step):
        return (function(x + step) + function(x - step) - 2 * center) / h**2

    out = np.diag([bend(step) for step in steps])
    for i, j in combinations(range(len(x)), 2):
        out[i, j] = out[j, i] = (bend(steps[i] + steps[j]) - out[i, i] - out[j, j]) / 2
    return out


def vector_of(results):
    fit = results._record.fit
    layout, params = fit.layout, results.params.to_numpy()
    shift = (layout.origin @ fit.theta)[fit.timeline.cause] - layout.scaling.offset
    return np.r_[params[:-14], np.log(fit.jumps) + shift, params[-14:]]
