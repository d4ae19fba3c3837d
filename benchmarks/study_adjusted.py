"""The coverage of standardised estimates, and of a frailty's variance."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr
from study_parts import Part
from study_tables import Runs, csv, stack

import lcsurv

TIME, CLUSTER_SIZE = 2.0, 5
# What each design asks of the model, beside the hazard's terms x + z.
OPTIONS = {
    "Cox": {},
    "two classes": {"membership": "~ x + z", "n_classes": 2},
    "cure": {"membership": "~ x + z", "n_classes": 2, "cure": True},
    "causes": {"causes": [1, 2]},
    "frailty": {"frailty": "gamma"},
    "periods": {},
    "clusters": {},
    "sampling weights": {"weights": "w", "weight_type": "sampling"},
}
CONTRASTS = {"table": "x = 1", "differences": "difference", "ratios": "ratio"}


def _normal(rng: np.random.Generator, n: int, design: str) -> np.ndarray:
    """Standard normal, with a correlation of 0.5 within clusters if there are any."""
    own = rng.normal(size=n)
    if design != "clusters":
        return own
    return (own + rng.normal(size=n // CLUSTER_SIZE).repeat(CLUSTER_SIZE)) / np.sqrt(2)


def _events(
    rng: np.random.Generator, design: str, x: np.ndarray, z: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Uncensored times, and their causes."""
    n = len(z)
    draw, rate = -np.log(ndtr(_normal(rng, n, design))), 0.3 * np.exp(0.8 * z - 0.5 * x)
    if design == "two classes":
        second = rng.random(n) < expit(0.7 - 0.7 * x + 0.3 * z)
        rate = np.where(second, np.exp(0.5 + 0.8 * z), np.exp(-2 - x - 0.5 * z))
    if design == "frailty":
        rate *= rng.gamma(1, 1, n)
    times = draw / rate
    if design == "cure":
        uncured = rng.random(n) < expit(0.7 - 0.7 * x + 0.8 * z)
        times = np.where(uncured, np.sqrt(draw * np.exp(0.3 * x - 0.3 * z)), np.inf)
    if design == "periods":  # The treatment helps until time 1, and then harms.
        times = np.where(times < 1, times, 1 + (times - 1) * np.exp(-0.8 * x))
    other = np.full(n, np.inf)
    if design == "causes":
        other = rng.exponential(size=n) / (0.2 * np.exp(0.3 * x - 0.4 * z))
    return np.minimum(times, other), np.where(times <= other, 1, 2)


def _requests(design: str) -> dict[str, dict]:
    first = {"which": "survival", "times": TIME}
    if design == "causes":
        first = {"which": "incidence", "times": TIME, "cause": 1}
    if design == "cure":
        first = {"which": "cure"}
    return {first["which"]: first, "rmst": {"which": "rmst", "times": TIME}}


@cache
def truth(design: str) -> dict[str, np.ndarray]:
    """By value of x, from two million subjects who are given each."""
    found = []
    for x in (0, 1):
        rng = np.random.default_rng(0)
        t, cause = _events(rng, design, np.array(x), rng.normal(size=2_000_000))
        each = [t > TIME, np.minimum(t, TIME), (t <= TIME) & (cause == 1), t == np.inf]
        found.append([values.mean() for values in each])
    return dict(zip(["survival", "rmst", "incidence", "cure"], np.transpose(found)))


def _censored(rng: np.random.Generator, t: np.ndarray, cause) -> pd.DataFrame:
    limit = rng.uniform(0.5, 8, len(t))
    return pd.DataFrame({"t": np.minimum(t, limit), "d": (t <= limit) * cause})


def standardized(rng: np.random.Generator, design: str, n: int) -> dict:
    """The confounder z raises both the chance of treatment and the hazard."""
    z = _normal(rng, n, design)
    x = 1 * (ndtr(_normal(rng, n, design)) < expit(0.8 * z))
    data = _censored(rng, *_events(rng, design, x, z)).assign(x=x, z=z)
    if design == "sampling weights":  # All early events, and one in four of the rest.
        data["w"] = np.where((data["d"] > 0) & (data["t"] < 1), 1, 4)
        data = data[rng.random(n) < 1 / data["w"]]
    terms = "by_period(x, [1]) + z" if design == "periods" else "x + z"
    options = {"n_classes": 1} | OPTIONS[design]
    model = lcsurv.from_formula(f"Surv(t, d) ~ {terms}", data, **options)
    errors = {}
    if design == "clusters":
        groups = np.arange(n) // CLUSTER_SIZE
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    fit, out = model.fit(n_jobs=1, **errors), {}
    for which, request in _requests(design).items():
        found = fit.standardize("x", **request)
        without, treated = truth(design)[which]
        for name, true in zip(
            CONTRASTS, [treated, treated - without, treated / without]
        ):
            estimate, se, lower, upper = getattr(found, name).iloc[-1]
            covered = lower <= true <= upper
            out[which, name] = {"error": estimate - true, "se": se, "covered": covered}
    return out


def standardized_table(runs: Runs) -> dict[str, str]:
    """Every replicate counts, flagged or not. Bias, SD and SE are the difference's."""
    lines = []
    for (design, n), rows in runs.items():
        for which in _requests(design):
            line = {"design": design, "n": n, "which": which}
            for name, heading in CONTRASTS.items():
                covered = stack([row[which, name] for row in rows], "covered")
                line[f"covers {heading}"] = f"{covered.mean():.3f}"
            own = [row[which, "differences"] for row in rows]
            line["bias"] = f"{stack(own, 'error').mean():.4f}"
            line["SD"] = f"{stack(own, 'error').std(ddof=1):.4f}"
            line["median SE"] = f"{np.median(stack(own, 'se')):.4f}"
            lines.append(line)
    return {"standardize": csv(lines)}


def frailty(rng: np.random.Generator, kind: str, variance: float, n: int) -> dict:
    x, z, frail = rng.integers(2, size=n), rng.normal(size=n), 1.0
    if variance and kind == "gamma":
        frail = rng.gamma(1 / variance, variance, n)
    elif variance:
        frail = rng.lognormal(0, np.sqrt(variance), n)
    t = rng.exponential(size=n) / (0.5 * frail * np.exp(z - x))
    data = _censored(rng, t, 1).assign(x=x, z=z)
    model = lcsurv.from_formula("Surv(t, d) ~ x + z", data, n_classes=1, frailty=kind)
    return model.fit(n_jobs=1).frailty_test().to_dict()


def frailty_table(runs: Runs) -> dict[str, str]:
    lines = []
    for (kind, variance, n), rows in runs.items():
        covered = (stack(rows, "lower") <= variance) & (
            variance <= stack(rows, "upper")
        )
        lines.append(
            {
                "frailty": kind,
                "variance": variance,
                "n": n,
                "median estimate": f"{np.median(stack(rows, 'variance')):.3f}",
                "coverage": f"{covered.mean():.3f}",
                "p < 0.05": f"{(stack(rows, 'pvalue') < 0.05).mean():.3f}",
            }
        )
    return {"frailty": csv(lines)}


SIZES = {"two classes": 1000, "sampling weights": 1500}
CELLS = [(x, SIZES.get(x, 500)) for x in OPTIONS] + [("sampling weights", 6000)]
FRAILTIES = [(kind, v, 500) for kind in ("gamma", "lognormal") for v in (0, 1)]
FRAILTIES += [(kind, 1, 2000) for kind in ("gamma", "lognormal")]
PARTS = {
    "standardize": Part(standardized, dict.fromkeys(CELLS, 500)),
    "frailty": Part(frailty, dict.fromkeys(FRAILTIES, 500)),
}
TABLES = {"standardize": standardized_table, "frailty": frailty_table}
