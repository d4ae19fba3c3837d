"""The studies of an external marker, and of fits to imputed data."""

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from study_parts import Part, labels, model_of
from study_tables import Runs, csv, percent, stack

import lcsurv

# The marker's mean in each class. The normal one has a standard deviation of 1.
TRUTH = {"gaussian": np.array([0.0, 1.0]), "binomial": np.array([0.3, 0.6])}
Z = 1.959964


def _by_modal_class(y: pd.Series, modal: pd.Series, truth: np.ndarray) -> dict:
    groups = y.groupby(modal).agg(["mean", "sem"]).reindex([1, 2])
    error = groups["mean"].to_numpy() - truth
    se = np.r_[groups["sem"], np.hypot(*groups["sem"])]
    error = np.r_[error, error[1] - error[0]]
    return {"error": error, "se": se, "covered": np.abs(error) <= Z * se}


def _two_step(fit: lcsurv.LatentClassPHResults, y: pd.Series, family: str) -> dict:
    found, truth = fit.external("y ~ 1", y.rename("y"), family), TRUTH[family]
    link = np.log(truth / (1 - truth)) if family == "binomial" else truth
    table, truth = pd.concat([found.table, found.differences]), [*truth, *np.diff(link)]
    return {
        "error": (table["estimate"] - truth).to_numpy(),
        "se": table["se"].to_numpy(),
        "covered": table["lower"].le(truth).to_numpy() & table["upper"].ge(truth),
    }


def external(rng: np.random.Generator, scenario: str, n: int) -> dict:
    data = lcsurv.simulate(scenario, n, rng=rng)
    fit = model_of(data).fit(n_jobs=1)
    overlap = labels(data, 1).T @ fit.posterior.to_numpy()
    fit = fit.reorder(linear_sum_assignment(overlap, maximize=True)[1] + 1)
    out = {}
    for family, truth in TRUTH.items():
        mean = truth[data["true_class"] - 1]
        y = rng.normal(mean) if family == "gaussian" else 1.0 * (rng.random(n) < mean)
        out[family, "two steps"] = _two_step(fit, pd.Series(y), family)
        out[family, "modal class"] = _by_modal_class(pd.Series(y), fit.classes, truth)
    return out


def table(runs: Runs) -> dict[str, str]:
    """Every replicate counts, flagged or not."""
    lines = []
    for (_, n), rows in runs.items():
        for family, method in rows[0]:
            own = [row[family, method] for row in rows]
            error, se, covered = (stack(own, k) for k in ("error", "se", "covered"))
            odds = (family, method) == ("binomial", "two steps")
            names = ["class 1", "class 2", "log odds ratio" if odds else "difference"]
            for j, name in enumerate(names):
                x, cover = error[:, j], covered[:, j].mean()
                noise = np.sqrt(cover * (1 - cover) / len(x))
                lines.append(
                    {
                        "n": n,
                        "marker": family,
                        "method": method,
                        "estimate": name,
                        "bias": f"{x.mean():.3f} ({x.std() / np.sqrt(len(x)):.3f})",
                        "SD": f"{x.std(ddof=1):.3f}",
                        "median SE": f"{np.median(se[:, j]):.3f}",
                        "coverage": f"{cover:.3f} ({noise:.3f})",
                    }
                )
    return {"external": csv(lines)}


# A marker's slope in a covariate of the model, in the marker's standard deviations.
EFFECTS = [("x1", 0.0), ("x1", 0.2), ("x1", 0.4), ("x2", 0.5), ("x2", 1.0)]


def direct(rng: np.random.Generator, scenario: str, n: int) -> dict:
    data = lcsurv.simulate(scenario, n, rng=rng)
    fit = model_of(data).fit(n_jobs=1)
    noise = rng.normal(size=n)
    out = {}
    for name, slope in EFFECTS:
        y = data["true_class"] + slope * data[name] + noise
        doubts = fit.external("y ~ 1", y.rename("y")).doubts
        named = "".join(x for x in doubts if x.startswith("Within classes"))
        out[name, slope] = {"warned": bool(named), "named": repr(name) in named}
    return out


def direct_table(runs: Runs) -> dict[str, str]:
    lines = []
    for (scenario, _), rows in runs.items():
        for name, slope in EFFECTS:
            own = [row[name, slope] for row in rows]
            lines.append(
                {
                    "scenario": scenario,
                    "direct effect": f"{slope} {name}" if slope else "none",
                    "warned %": percent(stack(own, "warned")),
                    "named it %": percent(stack(own, "named")) if slope else "",
                }
            )
    return {"external_direct": csv(lines)}


def _imputed(data: pd.DataFrame, gaps: np.ndarray, rng: np.random.Generator):
    """x2 by regression on x1 and the outcome, plus a residual drawn at random."""
    t, d = data["t"], data["d"]
    x = np.c_[np.ones(len(data)), data["x1"], t, d, t * d, np.log(t)]
    mean = x @ np.linalg.lstsq(x[~gaps], data["x2"][~gaps])[0]
    drawn = mean + rng.choice((data["x2"] - mean)[~gaps], len(data))
    return data.assign(x2=data["x2"].mask(gaps, drawn))


def alignment(rng: np.random.Generator, scenario: str, n: int) -> dict:
    """Fits of two imputations from the true classes, and other maxima of the second."""
    data = lcsurv.simulate(scenario, n, rng=rng)
    gaps = rng.random(n) < 0.2
    models = [model_of(_imputed(data, gaps, rng)) for _ in range(2)]
    first, second = (model.fit(start=labels(data, 0.95)) for model in models)
    out = {"the same classes": [], "another maximum": []}
    if any(fit.degenerate or not fit.converged for fit in (first, second)):
        return out
    fits = [second]
    for _ in range(4):
        fit = models[1].fit(second.params + rng.normal(0, 2, len(second.params)))
        new = all(abs(fit.llf - known.llf) > 0.01 for known in fits)
        if new and fit.converged and not fit.degenerate:
            fits.append(fit)
    for fit in fits:
        pooled = lcsurv.pool([first, fit])
        kind = "the same classes" if fit is second else "another maximum"
        out[kind].append([not pooled.aligned, pooled.agreement.min() < 0.8])
    return out


def alignment_table(runs: Runs) -> dict[str, str]:
    lines = []
    for kind in ("the same classes", "another maximum"):
        for (scenario, _), rows in runs.items():
            flags = np.reshape([x for row in rows for x in row[kind]], (-1, 2))
            lines.append(
                {
                    "second fit": kind,
                    "scenario": scenario,
                    "pairs": len(flags),
                    "not aligned %": percent(flags[:, 0]),
                    "agreement under 0.8 %": percent(flags[:, 1]),
                }
            )
    return {"alignment": csv(lines)}


PARTS = {
    "external": Part(external, {("II", 1000): 1500, ("II", 3000): 500}),
    "direct": Part(direct, {(s, 1000): 100 for s in ("I", "II")}),
    "alignment": Part(alignment, {(s, 1000): 100 for s in ("I", "II", "IV", "V")}),
}
TABLES = {"external": table, "direct": direct_table, "alignment": alignment_table}
