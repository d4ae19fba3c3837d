"""The part of the study that tests fits with a trait. Every fit counts."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr
from study_parts import Part
from study_tables import Runs, csv, mean, percent, stack

import lcsurv

MARKERS = [f"y{j}" for j in range(1, 7)]
THRESHOLDS = np.array([-1.0, 0.5, 2.0])
LOADINGS = np.array([0.8, 0.8, 0.8, 1.5, 1.5, 1.5])
SHIFTS = np.array([3.0, 3.0, 3.0, 0, 0, 0])
SHARE, RATE, CLUSTER = 0.4, 0.4, 5
LOG_RATIOS = {"trait": 0.7, "class": 0.8, "x": 0.4}
# A new subject, who lacks two markers, and the time of the prediction.
SUBJECT, TIME = dict(zip(MARKERS, [2, 1, np.nan, 2, 3, np.nan]), x=0.5), 1.0


def log_risk(trait, second, x):
    return sum(b * v for b, v in zip(LOG_RATIOS.values(), (trait, second, x)))


def cohort(rng: np.random.Generator, classes: int, design: str, n: int) -> pd.DataFrame:
    """In a cluster, half of the variance of the trait, x and the class is shared."""
    size = 3 * n
    cluster = np.arange(size) // CLUSTER
    normals = rng.normal(size=(3, size))
    if design == "clusters":
        normals = (normals + rng.normal(size=(3, size))[:, cluster]) / 2**0.5
    trait, x, liability = normals
    second = (ndtr(liability) < SHARE) * (classes - 1)
    latent = np.outer(trait, LOADINGS) + np.outer(second, SHIFTS)
    markers = np.digitize(latent + rng.logistic(size=latent.shape), THRESHOLDS)
    time = rng.exponential(size=size) / RATE * np.exp(-log_risk(trait, second, x))
    entry = rng.uniform(0, 1, size) * (rng.random(size) < 0.7) * (design == "entry")
    limit = entry + rng.uniform(0, 5, size)
    data = pd.DataFrame(markers, columns=MARKERS).mask(rng.random(latent.shape) < 0.1)
    data = data.assign(x=x, t=np.minimum(time, limit), d=time <= limit)
    return data.assign(entry=entry, cluster=cluster)[time > entry][:n]


def true_survival(classes: int) -> float:
    trait, second = np.meshgrid(np.linspace(-8, 8, 801), range(classes))
    weight = np.exp(-(trait**2) / 2) * np.where(second, SHARE, 1 - SHARE)
    limits = np.r_[-np.inf, THRESHOLDS, np.inf]
    for name, loading, shift in zip(MARKERS, LOADINGS, SHIFTS):
        if not np.isnan(k := SUBJECT[name]):
            center = loading * trait + shift * second
            weight *= expit(limits[k + 1] - center) - expit(limits[k] - center)
    risk = RATE * np.exp(log_risk(trait, second, SUBJECT["x"]))
    return np.average(np.exp(-TIME * risk), weights=weight)


def coverage(rng: np.random.Generator, classes: int, design: str) -> dict:
    data = cohort(rng, classes, design, 1000)
    outcome = "Surv(entry, t, d)" if design == "entry" else "Surv(t, d)"
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": "cluster"}}
    errors = errors if design == "clusters" else {}
    options = {"common": "x", "indicators": " + ".join(MARKERS), "traits": 1}
    model = lcsurv.from_formula(f"{outcome} ~ 1", data, "1", classes, **options)
    fit = model.fit(disp=False, **errors)
    scores = data.assign(
        trait=np.ravel(fit.predict(data, "traits")),
        second=fit.predict(data, "membership").to_numpy().argmax(axis=1),
    )
    formula = f"{outcome} ~ trait + x" + " + second" * (classes - 1)
    cox = lcsurv.from_formula(formula, scores, n_classes=1).fit(**errors)
    names = {"trait": ("hazard:trait[1]", "hazard:trait")}
    if classes > 1:
        names["class"] = ("shift[2]:Intercept", "hazard:second")
    found = {"doubtful": fit.degenerate or not fit.converged}
    for target, own in names.items():
        for method, each, name in zip(("joint", "scores"), (fit, cox), own):
            error = each.params[name] - LOG_RATIOS[target]
            found[target, method] = error, abs(error) < 1.96 * each.bse[name]
    new = fit.get_prediction(pd.DataFrame([SUBJECT]), "survival", [TIME])
    row, truth = new.summary_frame().iloc[0], true_survival(classes)
    covered = row["ci_lower"] < truth < row["ci_upper"]
    return found | {("survival", "joint"): (row["predicted"] - truth, covered)}


def coverage_tables(runs: Runs) -> dict[str, str]:
    table = []
    for (classes, design), rows in runs.items():
        for target in ("trait", "class", "survival"):
            line = {"classes": classes, "design": design, "target": target}
            for method, label in {"joint": "", "scores": "scores' "}.items():
                if len(values := stack(rows, (target, method))):
                    line[f"{label}bias"] = mean(values[:, 0])
                    line[f"{label}coverage %"] = percent(values[:, 1])
            if "bias" in line:
                table.append(line | {"doubtful fits": stack(rows, "doubtful").sum()})
    return {"traits": csv(table)}


CELLS = [(k, design) for k in (1, 2) for design in ("plain", "entry", "clusters")]
PARTS = {"traits": Part(coverage, dict.fromkeys(CELLS, 500))}
TABLES = {"traits": coverage_tables}
