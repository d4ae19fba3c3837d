"""One replicate of each part of the study, through the public interface alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import lcsurv

SCENARIOS = ["I", "II", "III", "IV", "V"]
CRITERIA = ["aic", "bic", "icl_bic", "ce_bic", "entropy"]
METHODS = ["wald", "profile", "adjusted"]
SUBJECT, TIMES = {"x1": 1, "x2": 0.5}, np.array([0.5, 1.5, 3.0])


def true_cumhaz(t: np.ndarray | float) -> np.ndarray:
    return 0.1 * np.expm1(t)


def true_survival(params: np.ndarray) -> np.ndarray:
    z, k = np.array([1, *SUBJECT.values()]), (len(params) - 2) // 6
    alpha, zeta, shift = np.split(params, [3 * k, 3 * k + 2])
    odds = np.exp(np.r_[0, alpha.reshape(k, 3) @ z])
    risk = np.exp(zeta @ z[1:] + np.r_[0, shift.reshape(k, 3) @ z])
    return np.exp(-np.outer(true_cumhaz(TIMES), risk)) @ odds / odds.sum()


def model_of(data: pd.DataFrame, n_classes: int = 0, **options) -> lcsurv.LatentClassPH:
    n_classes = n_classes or data["true_class"].max()
    formula = "Surv(t, d) ~ x1 + x2"
    return lcsurv.from_formula(formula, data, "~ x1 + x2", n_classes, **options)


def labels(data: pd.DataFrame, certainty: float) -> np.ndarray:
    count = data["true_class"].max()
    own = np.eye(count)[data["true_class"] - 1]
    return np.where(own, certainty, (1 - certainty) / (count - 1))


def record(fit: lcsurv.LatentClassPHResults, data: pd.DataFrame) -> dict:
    """The fit under the labels that best match the true classes."""
    overlap = labels(data, 1).T @ fit.posterior.to_numpy()
    order = linear_sum_assignment(overlap, maximize=True)[1]
    swapped = bool((order != np.arange(len(order))).any())
    if swapped:
        fit = fit.reorder(order + 1)
    cumhaz, se, lower, upper = fit.baseline_cumulative_hazard([3]).iloc[0]
    limits = np.r_[fit.conf_int().to_numpy(), [[lower, upper]]]
    truth = np.r_[list(data.attrs["params"].values()), true_cumhaz(3)]
    return {
        "error": np.r_[fit.params, cumhaz] - truth,
        "se": np.r_[fit.bse, se],
        "covered": (limits[:, 0] <= truth) & (truth <= limits[:, 1]),
        "swapped": swapped,
        "sound": fit.converged and not fit.degenerate,
        "entropy": fit.entropy,
        "llf": fit.llf,
    }


def papers_fit(data: pd.DataFrame, certainty: float = 0.95, **options) -> dict:
    model, start = model_of(data), labels(data, certainty)
    try:
        return record(model.fit(start=start, cov_type="profile", **options), data)
    except ValueError:  # The differences fail at extreme estimates.
        return record(model.fit(start=start, **options), data) | {"sound": False}


def estimation(rng: np.random.Generator, scenario: str, n: int) -> dict:
    data = lcsurv.simulate(scenario, n, rng)
    return papers_fit(data) | {"censored": 1 - data["d"].mean()}


def starting(rng: np.random.Generator, scenario: str, n: int) -> dict:
    data = lcsurv.simulate(scenario, n, rng)
    return {
        (certainty, method): papers_fit(data, certainty, method=method)
        for certainty in (0.95, 1.0)
        for method in (["newton", "em"] if n == 1000 else ["newton"])
    }


def selection(rng: np.random.Generator, scenario: str, n: int, start: str) -> dict:
    model = model_of(lcsurv.simulate(scenario, n, rng))
    options = {"n_starts": 20} if start == "20 starts" else {"start": start}
    comparison = model.select_classes(range(2, 6), **options)
    if start != "20 starts":  # The paper has no rule for doubtful fits.
        fits = comparison.results
        table = pd.DataFrame(
            {k: {c: getattr(fits[k], c) for c in CRITERIA} for k in fits}
        )
        table.loc["entropy"] *= -1
        return table.idxmin(axis=1).to_dict()
    return {name: comparison.best(name).n_classes for name in CRITERIA}


def brier(rng: np.random.Generator, scenario: str, n: int) -> dict:
    model = model_of(lcsurv.simulate(scenario, n, rng))
    times = np.arange(0.25, 5.01, 0.25)
    times = times[times < model.endog.max()]
    scores = lcsurv.cross_validate(model, times, n_starts=5, rng=rng)
    return scores.integrated().to_dict()


def default(rng: np.random.Generator, scenario: str, n: int) -> dict:
    data = lcsurv.simulate(scenario, n, rng)
    model, truth = model_of(data), pd.Series(data.attrs["params"])
    fit = model.fit()
    out = record(fit, data)
    out["missed"] = model.fit(start=labels(data, 0.95)).llf > fit.llf + 0.01
    out["stable"] = fit.stable
    band = fit.get_prediction(SUBJECT, times=TIMES).summary_frame()
    survival = true_survival(truth.to_numpy())
    out["band"] = (
        (band["ci_lower"] <= survival) & (survival <= band["ci_upper"])
    ).to_numpy()
    if out["sound"]:
        # Under the fit's own labels, which are all that a user has.
        names = [
            name for name in truth.index if name.startswith("shift") and "Int" in name
        ]
        for method in METHODS if n == 1000 else ("wald", "adjusted"):
            limits = fit.conf_int(method=method, cols=names)
            inside = (limits[0] <= truth[names]) & (truth[names] <= limits[1])
            out[method] = np.array([inside, limits[1] - limits[0]], dtype=float)
    return out


def rounding(rng: np.random.Generator, scenario: str, n: int, step: float) -> dict:
    data = lcsurv.simulate(scenario, n, rng)
    visits = np.where(data["d"], np.ceil(data["t"] / step), np.floor(data["t"] / step))
    data["t"] = visits * step
    return {
        ties: record(model_of(data, ties=ties).fit(n_starts=3), data)
        for ties in ("breslow", "grouped")
    }


def size(rng: np.random.Generator, truth: str, n: int) -> dict:
    params = {"Cox": [-1, 1], "I": None}[truth]
    data = lcsurv.simulate("I", n, rng, params=params)
    count = data["true_class"].max()
    fits = model_of(data).select_classes([count, count + 1], n_starts=2).results
    test = lcsurv.bootstrap_lrt(*fits.values(), n_boot=19, rng=rng)
    return {"pvalue": test.pvalue, "failed": test.n_failed / test.n_boot}


class Part(NamedTuple):
    """`cases` maps the arguments of `run` to their number of replicates."""

    run: Callable[..., dict]
    cases: dict[tuple, int]


def each_scenario(count: int, *more: str) -> dict[tuple, int]:
    return {(scenario, 1000, *more): count for scenario in SCENARIOS}


PARTS = {
    "estimation": Part(
        estimation, each_scenario(10_000) | {("V", n): 10_000 for n in (2000, 3000)}
    ),
    "starting": Part(
        starting,
        {(s, 1000): 500 for s in ("I", "II", "III")}
        | {("V", n): 500 for n in (1000, 2000, 3000)},
    ),
    "selection": Part(
        selection, each_scenario(200, "kmeans") | each_scenario(200, "20 starts")
    ),
    "brier": Part(brier, each_scenario(200)),
    "default": Part(default, each_scenario(500) | {(s, 4000): 500 for s in SCENARIOS}),
    "rounding": Part(
        rounding, {("I", 1000, step): 500 for step in (0.05, 0.1, 0.25, 0.5)}
    ),
    "size": Part(size, {("Cox", 500): 400, ("I", 500): 200}),
}
