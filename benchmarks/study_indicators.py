"""The parts of the study that test fits with indicators.

Six normal markers are fitted by their ranks, from three starts in place of the default
20 or more. Every fit counts, whatever its flags.
"""

import numpy as np
import pandas as pd
from study_parts import Part
from study_tables import Runs, csv, mean, percent, stack

import lcsurv

MARKERS = "m1 + m2 + m3 + m4 + m5 + m6"
STARTS = 3
CELLS = [(classes, n) for classes in (2, 3) for n in (1000, 4000)]
METHODS = ["one step", "two steps", "classify, then Cox"]
FAULTS = ["pair", "hazard"]


def cohort(
    rng: np.random.Generator, classes: int, n: int, log_ratio: float = 1.0
) -> pd.DataFrame:
    """`log_ratio` is the last class's against the first. A third lies midway."""
    member = [-0.4, 0, 0] if classes == 2 else [0] * 6
    levels = np.linspace(0, log_ratio, classes)[1:]
    params = [*member, 0.5, 0, *np.outer(levels, [1, 0, 0]).ravel()]
    return lcsurv.simulate("indicators", n, rng, params=params)


def fit(data: pd.DataFrame, steps: int = 1) -> lcsurv.LatentClassPHResults:
    model = lcsurv.from_formula(
        "Surv(t, d) ~ 1",
        data,
        n_classes=data["true_class"].max(),
        common="~ x1",
        indicators=MARKERS,
    )
    return model.fit(n_starts=STARTS, steps=steps, disp=False)


def classify_then_cox(
    results: lcsurv.LatentClassPHResults, data: pd.DataFrame
) -> lcsurv.LatentClassPHResults:
    """The modal class comes from the indicators, without the subject's outcome."""
    modal = results.predict(which="membership").to_numpy().argmax(axis=1) + 1
    formula = "Surv(t, d) ~ x1 + C(modal)"
    return lcsurv.from_formula(formula, data.assign(modal=modal), n_classes=1).fit()


def coverage(rng: np.random.Generator, classes: int, n: int) -> dict:
    data, fits = cohort(rng, classes, n), []
    for steps in (1, 2):  # Labelled by the markers, and not by the estimated risk.
        results = fit(data, steps)
        height = results.posterior.T @ data.filter(regex="^m").sum(axis=1)
        fits.append(results.reorder((height / results.class_shares).argsort() + 1))
    fits.append(classify_then_cox(fits[1], data))
    names = [f"shift[{classes}]:Intercept"] * 2 + [f"hazard:C(modal)[T.{classes}]"]
    errors = np.array([x.params[name] - 1 for x, name in zip(fits, names)])
    se = np.array([x.bse[name] for x, name in zip(fits, names)])
    doubtful = [x.degenerate or not x.converged for x in fits]
    return {"error": errors, "covered": np.abs(errors) < 1.96 * se, "flag": doubtful}


def size(rng: np.random.Generator, classes: int, n: int, steps: int) -> dict:
    """The tests' own hypotheses hold: for outcome_test(), the hazards are equal."""
    pairs = fit(cohort(rng, classes, n), steps).indicator_test()
    outcome = fit(cohort(rng, classes, n, 0.0), steps).outcome_test()
    with_hazard = pairs.index.get_level_values("second") == "(hazard)"
    return {
        "any pair, by Holm": pairs["pvalue_holm"].min() < 0.05,
        "each pair of markers": (pairs["pvalue"][~with_hazard] < 0.05).mean(),
        "each marker with the hazard": (pairs["pvalue"][with_hazard] < 0.05).mean(),
        "outcome_test": outcome["pvalue"] < 0.05,
    }


def power(rng: np.random.Generator, classes: int, n: int, fault: str) -> dict:
    """Within classes, m1 correlates 0.2 with m2, or adds 0.2 per SD to the log
    hazard."""
    data = cohort(rng, classes, n)
    center = data["true_class"] - 1
    own = data["m1"] - center
    if fault == "pair":
        data["m2"] = center + 0.2 * own + 0.96**0.5 * (data["m2"] - center)
    else:
        eta = 0.5 * data["x1"] + center / (classes - 1) + 0.2 * own
        time = np.log1p(10 * rng.exponential(size=n) * np.exp(-eta))
        limit = np.minimum(rng.exponential(10, n), rng.uniform(5, 6, n))
        data = data.assign(t=np.minimum(time, limit), d=time <= limit)
    pairs = fit(data).indicator_test()
    culprit = ("m1", "m2" if fault == "pair" else "(hazard)")
    found = pairs["pvalue_holm"].iloc[0] < 0.05
    return {"rejects": found, "and names it first": found and pairs.index[0] == culprit}


def coverage_tables(runs: Runs) -> dict[str, str]:
    table = [
        {"classes": classes, "n": n, "method": method, "data sets": len(rows)}
        | {"bias": mean(stack(rows, "error")[:, k])}
        | {"coverage %": percent(stack(rows, "covered")[:, k])}
        | {"doubtful fits": stack(rows, "flag")[:, k].sum()}
        for (classes, n), rows in runs.items()
        for k, method in enumerate(METHODS)
    ]
    return {"indicator_coverage": csv(table)}


def _rates(runs: Runs, third: str) -> str:
    table = [
        dict(zip(["classes", "n", third], case))
        | {"data sets": len(rows)}
        | {f"{key} %": percent(stack(rows, key)) for key in rows[0]}
        for case, rows in runs.items()
    ]
    return csv(table)


PARTS = {
    "indicator_coverage": Part(coverage, dict.fromkeys(CELLS, 500)),
    "indicator_size": Part(size, {(*x, steps): 200 for x in CELLS for steps in (1, 2)}),
    "indicator_power": Part(
        power, {(*x, fault): 50 for x in CELLS for fault in FAULTS}
    ),
}
TABLES = {
    "indicator_coverage": coverage_tables,
    "indicator_size": lambda runs: {"indicator_size": _rates(runs, "steps")},
    "indicator_power": lambda runs: {"indicator_power": _rates(runs, "fault")},
}
