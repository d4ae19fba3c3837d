"""Every design that a model can combine, as data and as options."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from family_twin import FamilyTwin

import lcsurv


class Family(NamedTuple):
    cure: bool = False
    causes: bool = False
    strata: bool = False
    shape_df: int = 0
    grouped: bool = False
    entry: bool = False
    weights: bool = False

    @classmethod
    def named(cls, words):
        return cls(**dict.fromkeys(words.split(), 1))

    def model(self, data, n_classes, **options):
        outcome = "entry, t, d" if self.entry else "t, d"
        specials = " + strata(s) + offset(o)" * self.strata
        return lcsurv.from_formula(
            f"Surv({outcome}) ~ x1 + x2{specials}",
            data,
            "~ x1 + x2",
            n_classes,
            cure=bool(self.cure),
            causes=[1, 2] if self.causes else None,
            shape_df=self.shape_df,
            ties="grouped" if self.grouped else "breslow",
            weights="w" if self.weights else None,
            **options,
        )

    def twin(self, data, n_classes):
        return FamilyTwin(data, n_classes, self.grouped, self.cure, self.shape_df)

    def noise(self, n, seed):
        """Few distinct times, so that dense algebra is quick."""
        rng = np.random.default_rng(seed)
        data = pd.DataFrame({"x1": rng.integers(2, size=n), "x2": rng.random(n)})
        data["t"], data["d"] = (
            rng.integers(1, 6, n),
            rng.integers(2 + self.causes, size=n),
        )
        data.loc[(data["t"] == 2) & (data["d"] == 2), "d"] = 1
        if self.cure:
            data.loc[: n // 16, ["t", "d"]] = [7, 0]
        if self.strata:
            data["s"], data["o"] = rng.integers(2, size=n), rng.normal(1, 0.3, n)
        if self.strata and self.grouped and not self.cure:  # An infinite last step.
            data.loc[(data["s"] == 0) & (data["t"] == 5) & (data["d"] == 0), "d"] = 1
        if self.entry:
            data["entry"] = np.floor(0.7 * rng.random(n) * data["t"])
        return data.assign(w=rng.integers(1, 3, n)) if self.weights else data

    def cohort(self, n, seed):
        """Two well-separated classes with a hazard, and a third if there is cure."""
        rng = np.random.default_rng(seed)
        x1, x2, s = rng.integers(2, size=n), rng.random(n), rng.integers(2, size=n)
        second = rng.random(n) < 1 / (1 + np.exp(4 * x1 - 2))
        offset = rng.normal(0, 0.3, n) * self.strata
        eta = np.where(second, 0.5 + 3 * x2, 0.5 - 3 * x2 * (0.6 if self.cure else 1))
        times = rng.exponential(size=(2, n)) * np.exp(
            -np.array([eta, second * (1 + x2) - 2 * x2 - 0.5]) - offset
        )
        times[1] += 0 if self.causes else np.inf
        t = np.log1p(10 * times.min(axis=0)) / (1 + 0.3 * s * self.strata)
        cured = (rng.random(n) < 0.25) & bool(self.cure)
        limit = rng.uniform(*((4, 12) if self.cure else (2, 5)), n)
        d = ((t <= limit) & ~cured) * (times.argmin(axis=0) + 1)
        t = np.where(d > 0, t, limit)
        if self.grouped:
            t = np.where(d > 0, np.ceil(4 * t), np.floor(4 * t)) / 4
        data = pd.DataFrame(
            {"t": t, "d": d, "x1": x1, "x2": x2, "z": rng.normal(size=n)}
        )
        data["g"] = rng.integers(n // 5, size=n)
        if self.strata:
            data["s"], data["o"] = s, offset
        if self.weights:
            data["w"] = rng.integers(1, 3, n)
        if self.entry:
            data["entry"] = rng.integers(2, size=n) / 4
            data = data[data["entry"] < data["t"]]
        return data
