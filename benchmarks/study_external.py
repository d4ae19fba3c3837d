"""The study of an external marker: two steps against means by modal class."""

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from study_parts import Part, labels, model_of
from study_tables import Runs, csv, stack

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


PARTS = {"external": Part(external, {("II", 1000): 1500, ("II", 3000): 500})}
TABLES = {"external": table}
