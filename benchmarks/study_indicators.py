"""The parts of the study that test fits with indicators.

Six normal markers are fitted by their ranks, from three starts, or for coverage one, in
place of the default 20 or more. Every fit counts, whatever its flags.
"""

import numpy as np
import pandas as pd
from study_parts import Part
from study_tables import Runs, csv, mean, percent, stack

import lcsurv

MARKERS = "m1 + m2 + m3 + m4 + m5 + m6"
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


def fits(
    data: pd.DataFrame, steps: tuple[int, ...] = (1, 2), starts: int = 3
) -> list[lcsurv.LatentClassPHResults]:
    model = lcsurv.from_formula(
        "Surv(t, d) ~ 1",
        data,
        n_classes=data["true_class"].max(),
        common="~ x1",
        indicators=MARKERS,
    )
    return [model.fit(n_starts=starts, steps=count, disp=False) for count in steps]


def classify_then_cox(
    results: lcsurv.LatentClassPHResults, data: pd.DataFrame
) -> lcsurv.LatentClassPHResults:
    """The modal class comes from the indicators, without the subject's outcome."""
    modal = results.predict(which="membership").to_numpy().argmax(axis=1) + 1
    formula = "Surv(t, d) ~ x1 + C(modal)"
    return lcsurv.from_formula(formula, data.assign(modal=modal), n_classes=1).fit()


def coverage(rng: np.random.Generator, classes: int, n: int) -> dict:
    data, found = cohort(rng, classes, n), []
    for results in fits(data, starts=1):
        # Label the classes by their markers, and not by their estimated risks.
        shifts = results.params.filter(regex="^indicator.*shift").to_numpy()
        heights = np.r_[0, shifts.reshape(-1, classes - 1).sum(axis=0)]
        found.append(results.reorder(heights.argsort() + 1))
    found.append(classify_then_cox(found[1], data))
    names = [f"shift[{classes}]:Intercept"] * 2 + [f"hazard:C(modal)[T.{classes}]"]
    errors = np.array([x.params[name] - 1 for x, name in zip(found, names)])
    se = np.array([x.bse[name] for x, name in zip(found, names)])
    doubtful = [x.degenerate or not x.converged for x in found]
    return {"error": errors, "covered": np.abs(errors) < 1.96 * se, "flag": doubtful}


def size(rng: np.random.Generator, classes: int, n: int) -> dict:
    """In one step and in two. For outcome_test(), the classes have one hazard."""
    pairs = [x.indicator_test() for x in fits(cohort(rng, classes, n))]
    outcomes = [x.outcome_test() for x in fits(cohort(rng, classes, n, 0.0))]
    rejected = [x["pvalue"] < 0.05 for x in pairs]
    return {
        "any row, by Holm": [x["pvalue_holm"].min() < 0.05 for x in pairs],
        "two markers": [x.drop("(hazard)", level=1).mean() for x in rejected],
        "marker and hazard": [x.xs("(hazard)", level=1).mean() for x in rejected],
        "outcome_test": [x["pvalue"] < 0.05 for x in outcomes],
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
    pairs = fits(data, (1,))[0].indicator_test()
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


def size_tables(runs: Runs) -> dict[str, str]:
    table = [
        {"classes": classes, "n": n, "steps": k + 1, "data sets": len(rows)}
        | {f"{key} %": percent(stack(rows, key)[:, k]) for key in rows[0]}
        for (classes, n), rows in runs.items()
        for k in range(2)
    ]
    return {"indicator_size": csv(table)}


def power_tables(runs: Runs) -> dict[str, str]:
    table = [
        {"classes": classes, "n": n, "dependence": fault, "data sets": len(rows)}
        | {f"{key} %": percent(stack(rows, key)) for key in rows[0]}
        for (classes, n, fault), rows in runs.items()
    ]
    return {"indicator_power": csv(table)}


PARTS = {
    "indicator_size": Part(size, dict.fromkeys(CELLS, 200)),
    "indicator_coverage": Part(coverage, dict.fromkeys(CELLS, 500)),
    "indicator_power": Part(
        power, {(*x, fault): 50 for x in CELLS for fault in FAULTS}
    ),
}
TABLES = {
    "indicator_size": size_tables,
    "indicator_coverage": coverage_tables,
    "indicator_power": power_tables,
}
