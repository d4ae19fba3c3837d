"""The part of the study that tests the intervals of a validation in a second cohort."""

import functools

import numpy as np
import pandas as pd
from study_parts import Part
from study_tables import Runs, csv, stack

import lcsurv

TIME, MARKERS = 1.0, ["m1", "m2", "m3", "m4"]
MARKED = {"common": "x + z", "membership": "x", "indicators": " + ".join(MARKERS)}
COX = {"common": "x + z", "n_classes": 1}
# What each design passes to from_formula, and to validate.
DESIGNS = {
    "Cox": (COX, {}),
    "markers": (MARKED, {}),
    "markers and a trait": (MARKED | {"traits": 1}, {}),
    "no markers": ({"membership": "x + z"}, {}),
    "cure": ({"common": "x + z", "membership": "z", "cure": True}, {}),
    "causes": (MARKED | {"causes": [1, 2]}, {"cause": 1}),
    "delayed entry": (MARKED, {}),
    "landmark": (MARKED, {"given": 0.3}),
    "sampling weights": (MARKED, {}),
    "clusters": (MARKED, {}),
    "visits": (MARKED | {"ties": "grouped"}, {}),
}
# The truth of these comes from a cohort without censoring.
UNCENSORED = ["auc", "brier", "observed", "expected", "observed_expected"]
MEASURES = [*UNCENSORED, "slope", "concordance", "hazard ratio"]


def cohort(
    rng: np.random.Generator, design: str, n: int, shift: float, censored: bool = True
) -> pd.DataFrame:
    """`shift` adds to the log hazard, and to the log odds of the second class."""
    x, (z, trait) = rng.integers(2, size=n), rng.normal(size=(2, n))
    trait *= "trait" in design
    second = rng.logistic(size=n) < shift - 0.8 + 0.8 * x
    log_risk = shift - 1.2 + 0.8 * second + 0.4 * x + 0.5 * z + 0.4 * trait
    if design == "no markers":
        second = rng.logistic(size=n) < 1.5 * z
        log_risk = shift + np.where(second, 1 + 0.5 * z, -1.5 - 1.5 * x)
    if design == "clusters":  # Of five subjects.
        log_risk += 0.5 * rng.normal(size=n // 5).repeat(5)
    markers = rng.normal(1.5 * second + 0.7 * trait, size=(4, n)).T
    data = pd.DataFrame(markers, columns=MARKERS).assign(x=x, z=z, g=np.arange(n) // 5)
    wait, code = rng.exponential(np.exp(-log_risk)), np.ones(n, dtype=int)
    if design == "cure":
        wait = np.where(rng.logistic(size=n) < -1 - z, np.inf, wait / 3)
    if design == "causes":
        other = rng.exponential(np.exp(1.2 - 0.5 * x))
        wait, code = np.minimum(wait, other), 1 + (other < wait)
    entry = rng.uniform(0, 0.8, n) * (design == "delayed entry")
    limit = entry + (rng.uniform(0, 3.5, n) if censored else 50)
    if design == "visits":
        wait, limit = np.ceil(4 * wait) / 4, np.ceil(4 * limit) / 4
    data = data.assign(entry=entry, t=np.minimum(wait, limit), d=code * (wait <= limit))
    return data[data["t"] > entry]


def figures(found: lcsurv.Validation) -> pd.DataFrame:
    table = found.table.droplevel("time").drop(columns="se")
    table.loc["concordance"] = found.concordance
    if found.classes is not None and found.classes["hazard_ratio"].iloc[0]:
        last = found.classes.iloc[-1]
        table.loc["hazard ratio"] = last[["hazard_ratio", "lower", "upper"]].to_numpy()
    return table


@functools.cache
def fit_and_truth(design: str) -> tuple[lcsurv.LatentClassPHResults, pd.Series]:
    rng, (built, asked) = np.random.default_rng(0), DESIGNS[design]
    outcome = "entry, t, d" if design == "delayed entry" else "t, d"
    terms = "x + z" if design == "no markers" else "1"
    data = cohort(rng, design, 1000, 0)
    model = lcsurv.from_formula(f"Surv({outcome}) ~ {terms}", data, **built)
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}
    fit = model.fit(**(clusters if design == "clusters" else {}))
    truth, exact = (
        figures(lcsurv.validate(fit, cohort(rng, design, 10**5, 0.3, x), TIME, **asked))
        for x in (True, False)
    )
    truth.loc[UNCENSORED] = exact.loc[UNCENSORED]
    return fit, truth["estimate"]


def validation(rng: np.random.Generator, design: str, n: int) -> dict:
    fit, truth = fit_and_truth(design)
    asked = DESIGNS[design][1]
    data = cohort(rng, design, n, 0.3)
    if design == "sampling weights":  # All with the event, and 40% of the others.
        chance = np.where(data["d"] > 0, 1, 0.4)
        data = data.assign(w=1 / chance)[rng.random(n) < chance]
        asked = asked | {"weights": "w"}
    found = figures(lcsurv.validate(fit, data, TIME, **asked))
    row = ((found["lower"] <= truth) & (truth <= found["upper"])).to_dict()
    if "hazard ratio" in row:
        outcome = data.columns.intersection(["entry", "t", "d", "w"])
        shuffled = {x: data[x].to_numpy() for x in outcome}
        order = rng.permutation(len(data))
        data = data.assign(**{x: values[order] for x, values in shuffled.items()})
        classes = lcsurv.validate(fit, data, TIME, **asked).classes
        row["shuffled"] = classes["lower"].iloc[-1] <= 1 <= classes["upper"].iloc[-1]
    return row


def validation_table(runs: Runs) -> dict[str, str]:
    table = []
    for (design, _), rows in runs.items():
        found = {key: stack(rows, key) for key in [*MEASURES, "shuffled"]}
        shares = {key: f"{x.mean():.3f}" if len(x) else "" for key, x in found.items()}
        table.append({"design": design} | shares)
    return {"validation": csv(table).replace("observed_expected", "O/E")}


PARTS = {"validation": Part(validation, {(design, 1000): 1000 for design in DESIGNS})}
TABLES = {"validation": validation_table}
