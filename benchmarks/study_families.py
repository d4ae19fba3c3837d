"""The study's parts for cure, competing risks, strata and shapes."""

import warnings

import numpy as np
import pandas as pd
from scipy.integrate import quad
from study_parts import SUBJECT, Part, true_cumhaz
from study_tables import Runs, csv, mean, percent, stack

import lcsurv

OPTIONS = {
    "cure": {"cure": True},
    "causes": {"causes": [1, 2]},
    "shapes": {"shape_df": 1},
}
TIME = 1.5


def model_of(data: pd.DataFrame, specials: str = "", **options) -> lcsurv.LatentClassPH:
    formula = "Surv(t, d) ~ x1 + x2" + specials
    return lcsurv.from_formula(formula, data, "~ x1 + x2", **options)


def true_curve(family: str, data: pd.DataFrame) -> float:
    """For SUBJECT at TIME: survival, or the incidence of cause 1."""
    z, p = np.array([1, *SUBJECT.values()]), np.array([*data.attrs["params"].values()])
    second = 1 / (1 + np.exp(-p[:3] @ z))
    prior, level = np.array([1 - second, second]), true_cumhaz(TIME)
    if family == "cure":
        return prior @ np.exp([0, -level * np.exp(p[3:] @ z[1:])])
    risk = np.exp(p[3:5] @ z[1:] + np.array([0, p[5:8] @ z]))
    if family == "causes":
        total = risk + np.exp(p[8:10] @ z[1:] + np.array([0, p[10:] @ z]))
        return prior @ (risk / total * -np.expm1(-total * level))
    if family == "shapes":
        middle = data["t"][data["d"] == 1].mean()
        late = quad(lambda t: 0.1 * np.exp(t + p[8] * (t - middle)), 0, TIME)[0]
        return prior @ np.exp(-risk * [level, late])
    return prior @ np.exp(-risk * level)


def families(rng: np.random.Generator, family: str, n: int) -> dict:
    data = lcsurv.simulate(family, n, rng)
    specials = " + strata(stratum) + offset(offset)" * (family == "strata")
    fit = model_of(data, specials, **OPTIONS.get(family, {})).fit(n_starts=20)
    if fit.degenerate or not fit.converged:
        return {"sound": False}
    truth, limits = pd.Series(data.attrs["params"]), fit.conf_int()
    which = {"which": "incidence", "cause": 1} if family == "causes" else {}
    subject = SUBJECT | {"stratum": 2, "offset": 0}
    band = fit.get_prediction(subject, times=TIME, **which).summary_frame().iloc[0]
    # The population's share of class 2: x1 is a coin, and x2 uniform.
    x2, a = (np.arange(1000) + 0.5) / 1000, truth.to_numpy()[:3]
    share = np.mean([1 / (1 + np.exp(-a[0] - a[1] * x1 - a[2] * x2)) for x1 in (0, 1)])
    second = fit.class_table().loc[2]
    return {
        "sound": True,
        "z": ((fit.params - truth) / fit.bse).to_numpy(),
        "covered": ((limits[0] <= truth) & (truth <= limits[1])).to_numpy(),
        "band": band["ci_lower"] <= true_curve(family, data) <= band["ci_upper"],
        "share": second["share_lower"] <= share <= second["share_upper"],
    }


def families_table(runs: Runs) -> dict[str, str]:
    table = []
    for (family, n), rows in runs.items():
        coverage = stack(rows, "covered").mean(axis=0)
        bias = np.abs(np.median(stack(rows, "z"), axis=0)).max()
        table.append(
            {
                "scenario": family,
                "n": n,
                "flagged %": percent(~stack(rows, "sound")),
                "largest median bias, in SEs": f"{bias:.2f}",
                "coefficients": f"{coverage.min():.3f} to {coverage.max():.3f}",
                "class share": mean(stack(rows, "share")),
                "survival or incidence": mean(stack(rows, "band")),
            }
        )
    return {"families": csv(table)}


def proportional(rng: np.random.Generator, scenario: str, n: int, df: int) -> dict:
    data = lcsurv.simulate(scenario, n, rng)
    plain, shaped = (model_of(data, shape_df=k).fit(n_starts=20) for k in (0, df))
    return {"pvalue": shaped.shape_test()["pvalue"], "bic": shaped.bic < plain.bic}


def proportional_table(runs: Runs) -> dict[str, str]:
    table = [
        {
            "scenario": scenario,
            "n": n,
            "shape_df": df,
            "test rejects at 5%, %": percent(stack(rows, "pvalue") < 0.05),
            "BIC prefers shapes %": percent(stack(rows, "bic")),
        }
        for (scenario, n, df), rows in runs.items()
    ]
    return {"proportional": csv(table)}


def warned(caught: list[warnings.WarningMessage], words: str) -> bool:
    return any(words in str(warning.message) for warning in caught)


def small_strata(rng: np.random.Generator, scenario: str, n: int, size: int) -> dict:
    data = lcsurv.simulate(scenario, n, rng).assign(s=np.arange(n) // size)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = model_of(data, " + strata(s)").fit(list(data.attrs["params"].values()))
    truth, limits = (
        data.attrs["params"]["shift[2]:x2"],
        fit.conf_int().loc["shift[2]:x2"],
    )
    return {
        "error": fit.params["shift[2]:x2"] - truth,
        "covered": limits[0] <= truth <= limits[1],
        "warned": warned(caught, "strata are too small"),
    }


def small_strata_table(runs: Runs) -> dict[str, str]:
    table = [
        {
            "subjects in a stratum": size,
            "median bias": f"{np.median(stack(rows, 'error')):.2f}",
            "coverage": mean(stack(rows, "covered")),
            "warned %": percent(stack(rows, "warned")),
        }
        for (_, _, size), rows in runs.items()
    ]
    return {"small_strata": csv(table)}


def plateau(rng: np.random.Generator, scenario: str, n: int, end: float) -> dict:
    data = lcsurv.simulate(scenario, n, rng, follow_up=(end / 2, end))
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = model_of(data, cure=True).fit(n_starts=3)
    error = fit.class_shares[1] - (data["true_class"] == 1).mean()
    return {"error": error, "warned": warned(caught, "plateau")}


def plateau_table(runs: Runs) -> dict[str, str]:
    table = [
        {
            "follow-up ends by": end,
            "bias of the cured fraction": mean(stack(rows, "error")),
            "warned %": percent(stack(rows, "warned")),
        }
        for (_, _, end), rows in runs.items()
    ]
    return {"plateau": csv(table)}


FAMILIES = ["cure", "causes", "strata", "shapes"]
PARTS = {
    "families": Part(families, {(f, n): 500 for f in FAMILIES for n in (1000, 4000)}),
    "proportional": Part(
        proportional, {(s, 1000, df): 200 for s in ("I", "IV") for df in (1, 2)}
    ),
    "small_strata": Part(
        small_strata, {("I", 2000, size): 200 for size in (20, 50, 125, 250, 1000)}
    ),
    "plateau": Part(plateau, {("cure", 1000, end): 200 for end in (2, 2.5, 3, 4, 6)}),
}
TABLES = {
    "families": families_table,
    "proportional": proportional_table,
    "small_strata": small_strata_table,
    "plateau": plateau_table,
}
