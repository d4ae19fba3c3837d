"""The parts of the study that test a comparison's conclusion, and the assumptions."""

import time
import warnings

import numpy as np
import pandas as pd
from study_check import one_class
from study_parts import Part, model_of
from study_tables import Runs, csv, percent, stack
from study_traits import MARKERS, cohort

import lcsurv

# Each class's shift of six markers, in standard deviations of their error.
SHIFTS = np.array([[0] * 6, [1.5] * 3 + [0] * 3, [0] * 3 + [1.5, 1.5, -1.5]])
MISSING_TERMS = {
    "curve": lambda x2, x3: 0.5 * x2**2,
    "bend": lambda x2, x3: 1.5 * np.maximum(x2 - 0.4, 0),
    "product": lambda x2, x3: 0.8 * x2 * x3,
}
# The true number of classes.
WITH_MARKERS = {f"{k}{words}": k for k in (1, 2, 3) for words in ("", " and a trait")}
WITHOUT_MARKERS = {"Cox": 1, "square": 1, "I": 2, "IV": 2, "V": 3}
WITHOUT_MARKERS |= dict.fromkeys(MISSING_TERMS, 2)
# SurvSet's name for each cohort, and its markers.
REAL = {
    "GBSG2": "tsize pnodes progrec estrec",
    "prostate": "ap sz sg hg wt sbp dbp",
    "Pbc3": "bili alb crea alkph asptr",
    "flchain": "kappa lambda creatinine age",
    "Framingham": "sbp dbp scl bmi age",
    "whas500": "age hr sysbp diasbp bmi",
    "cancer": "ph_karno pat_karno meal_cal wt_loss age",
    "mgus": "alb creat hgb mspike age",
    "support2": "meanbp wblc hrt resp temp crea",
    "rhc": "meanbp1 wblc1 hrt1 resp1 temp1 crea1",
}


def followed(data: pd.DataFrame, log_risk, rng: np.random.Generator) -> pd.DataFrame:
    wait = rng.exponential(size=len(data)) * np.exp(-log_risk)
    limit = rng.uniform(0, 4, len(data))
    return data.assign(t=np.minimum(wait, limit), d=wait <= limit)


def marker_model(rng: np.random.Generator, truth: str, n: int) -> lcsurv.LatentClassPH:
    if truth == "2 and a trait":  # As in the study of traits.
        data = cohort(rng, 2, "plain", n)
    else:
        label, x = rng.integers(WITH_MARKERS[truth], size=n), rng.normal(size=n)
        trait = rng.normal(size=n) * ("trait" in truth)
        shifts = SHIFTS[label] * (1.5 if "trait" in truth else 1)
        markers = rng.normal(shifts + 0.7 * trait[:, None])
        data = pd.DataFrame(markers, columns=MARKERS).assign(x=x)
        data = followed(data, 0.6 * label + 0.5 * trait + 0.3 * x - 0.5, rng)
    markers = " + ".join(MARKERS)
    return lcsurv.from_formula("Surv(t, d) ~ 1", data, common="x", indicators=markers)


def plain_model(rng: np.random.Generator, truth: str, n: int) -> lcsurv.LatentClassPH:
    if truth not in MISSING_TERMS:
        simulate = one_class if WITHOUT_MARKERS[truth] == 1 else lcsurv.simulate
        return model_of(simulate(truth, n, rng), 2)
    x1, second = rng.integers(2, size=n), rng.random(n) < 0.6
    x2, x3 = rng.normal(size=(2, n))
    missing = MISSING_TERMS[truth](x2, x3)
    log_risk = np.where(second, 2.5 + x2, -2 * x1) + missing
    wait = np.log1p(10 * rng.exponential(size=n) * np.exp(-log_risk))
    limit = rng.uniform(5, 6, n)
    data = pd.DataFrame({"x1": x1, "x2": x2, "x3": x3})
    data = data.assign(t=np.minimum(wait, limit), d=wait <= limit)
    common = "x3" if truth == "product" else None
    return lcsurv.from_formula("Surv(t, d) ~ x1 + x2", data, "x1 + x2", common=common)


def concluded(model: lcsurv.LatentClassPH) -> dict:
    start = time.process_time()
    comparison = model.select_classes(range(1, 6))
    middle = time.process_time()
    check = comparison.check_classes()
    best = check.best
    cost = (time.process_time() - middle) / (middle - start)
    traits = int(best.params.index.str.fullmatch(r"hazard:trait\[\d\]").sum())
    row = {"picked": comparison.best().n_classes, "cost": cost, "bic": best.bic}
    return row | {"classes": best.n_classes, "traits": traits}


def conclusion(rng: np.random.Generator, truth: str, n: int) -> dict:
    build = marker_model if truth in WITH_MARKERS else plain_model
    return concluded(build(rng, truth, n))


def conclusion_table(runs: Runs) -> str:
    table = []
    for (truth, n), rows in runs.items():
        true, found = (WITH_MARKERS | WITHOUT_MARKERS)[truth], stack(rows, "classes")
        line = {"truth": truth, "n": n, "data sets": len(rows)}
        line["too many %"] = percent(found > true)
        line["right %"] = percent(found == true)
        line["BIC alone right %"] = percent(stack(rows, "picked") == true)
        table.append(line | {"cost": f"{np.median(stack(rows, 'cost')):.1f}"})
    return csv(table)


def real_markers(rng: np.random.Generator, name: str) -> dict:
    """The conclusion beside the full table, on at most 1,000 rows."""
    from SurvSet.data import SurvLoader

    with warnings.catch_warnings(action="ignore"):
        data = SurvLoader().load_dataset(name)["df"]
    data = data.sample(min(len(data), 1000), random_state=0).query("time > 0")
    markers = " + ".join(f"num_{x}" for x in REAL[name].split())
    model = lcsurv.from_formula("Surv(time, event) ~ 1", data, indicators=markers)
    row = concluded(model) | {"n": len(data), "lead": np.nan}
    if row["classes"] > 1:
        fewer = model.select_classes(range(1, row["classes"]), traits=[0, 1, 2])
        row["lead"] = min(fit.bic for fit in fewer.results.values()) - row["bic"]
    return row


def real_table(runs: Runs) -> dict[str, str]:
    table = []
    for (name,), (row, *_) in runs.items():
        line = {"cohort": name, "n": row["n"], "BIC alone": row["picked"]}
        line |= {key: row[key] for key in ("classes", "traits")}
        lead = "" if np.isnan(row["lead"]) else f"{row['lead']:.1f}"
        table.append(line | {"lead over fewer": lead, "cost": f"{row['cost']:.1f}"})
    return {"conclusion_real": csv(table)}


def assumptions(rng: np.random.Generator, truth: str, n: int, design: str) -> dict:
    """A useless treatment, and two classes or a trait behind four markers."""
    latent = rng.normal(size=n) if design == "trait" else 1.0 * (rng.random(n) < 0.4)
    data = pd.DataFrame(rng.normal(latent, size=(4, n)).T, columns=MARKERS[:4])
    favoured = (latent > 0) & (truth == "confounded")
    data["treated"] = 1 * (rng.random(n) < np.where(favoured, 0.7, 0.3))
    data = followed(data, latent * (0.5 if design == "trait" else 1), rng)
    if truth == "fading":  # The second class's excess ends at 0.4.
        late = (data["t"] > 0.4) & (latent > 0)
        data.loc[late, ["t", "d"]] = followed(data[late], 0, rng)[["t", "d"]]
        data.loc[late, "t"] += 0.4
    options, errors, outcome = {}, {}, "Surv(t, d)"
    if design == "trait":
        options = {"n_classes": 1, "traits": 1}
    elif design == "entry":
        data["entry"], outcome = rng.uniform(-0.3, 0.3, n).clip(0), "Surv(entry, t, d)"
        data = data[data["entry"] < data["t"]]
    elif design == "clusters":  # Every subject has a twin.
        data = pd.concat([data.assign(g=range(n))] * 2, ignore_index=True)
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}
    markers = " + ".join(MARKERS[:4])
    model = lcsurv.from_formula(
        f"{outcome} ~ 1", data, common="treated", indicators=markers, **options
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = model.fit(n_starts=3, **errors)
    row = {"membership": any("membership=" in str(x.message) for x in caught)}
    if fit.n_classes > 1:
        row["hazards"] = fit.ph_test().loc["(classes)", "pvalue"] < 0.05
    return row


def assumption_table(runs: Runs) -> dict[str, str]:
    table = []
    for (truth, n, design), rows in runs.items():
        line = {"truth": truth, "design": design, "n": n}
        for key, header in {
            "membership": "membership %",
            "hazards": "hazards %",
        }.items():
            line[header] = percent(x) if len(x := stack(rows, key)) else ""
        table.append(line)
    return {"assumptions": csv(table)}


def _cells(truths: dict[str, int]) -> dict[tuple, int]:
    return {(truth, n): 100 for n in (1000, 3000) for truth in truths}


_DESIGNS = [("sound", x) for x in ("plain", "trait", "entry", "clusters")]
_DESIGNS += [("confounded", "plain"), ("confounded", "trait"), ("fading", "plain")]
PARTS = {
    "conclusion_markers": Part(conclusion, _cells(WITH_MARKERS)),
    "conclusion_terms": Part(conclusion, _cells(WITHOUT_MARKERS)),
    "conclusion_real": Part(real_markers, {(name,): 1 for name in REAL}),
    "assumptions": Part(
        assumptions, {(a, n, b): 200 for a, b in _DESIGNS for n in (1000, 3000)}
    ),
}
TABLES = {
    "conclusion_markers": lambda runs: {"conclusion_markers": conclusion_table(runs)},
    "conclusion_terms": lambda runs: {"conclusion_terms": conclusion_table(runs)},
    "conclusion_real": real_table,
    "assumptions": assumption_table,
}
