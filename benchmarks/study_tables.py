"""Summarise the study as CSV tables. Brackets hold Monte Carlo standard errors."""

import numpy as np
import pandas as pd
from study_parts import CRITERIA, METHODS, TIMES

import lcsurv

Runs = dict[tuple, list[dict]]

# The paper's Table 2: convergence (%), entropy and censoring (%).
PAPER_OVERVIEW = {
    ("I", 1000): (97.66, 0.7686, 11),
    ("II", 1000): (97.34, 0.4348, 17),
    ("III", 1000): (96.07, 0.6220, 38),
    ("IV", 1000): (97.40, 0.7771, 19),
    ("V", 1000): (98.65, 0.7602, 15),
    ("V", 2000): (96.74, 0.7838, 15),
    ("V", 3000): (94.06, 0.7785, 15),
}
# Its Table 3, for the same cases: median bias, SD, median SE and coverage.
PAPER_ESTIMATES = {
    "member[2]:x2": [
        "-0.020 0.302 0.296 0.949",
        "-0.007 0.522 0.500 0.945",
        "-0.037 0.410 0.380 0.936",
        "0.010 0.665 0.696 0.968",
        "0.039 0.581 0.515 0.908",
        "0.034 0.389 0.371 0.929",
        "0.036 0.311 0.305 0.940",
    ],
    "hazard:x1": [
        "-0.024 0.199 0.201 0.956",
        "-0.045 0.318 0.314 0.958",
        "-0.063 0.427 0.403 0.963",
        "-0.011 0.205 0.207 0.952",
        "-0.042 0.236 0.216 0.938",
        "-0.022 0.151 0.146 0.946",
        "-0.014 0.121 0.118 0.946",
    ],
    "shift[2]:Intercept": [
        "0.011 0.449 0.412 0.940",
        "0.032 0.451 0.406 0.926",
        "0.016 0.733 0.616 0.914",
        "0.002 0.310 0.309 0.954",
        "-0.256 1.160 0.787 0.791",
        "-0.122 0.828 0.628 0.872",
        "-0.074 0.631 0.534 0.932",
    ],
    "Lambda(3)": [
        "-0.010 0.351 0.344 0.951",
        "0.003 0.545 0.504 0.949",
        "-0.018 0.759 0.661 0.942",
        "0.016 0.481 0.449 0.945",
        "0.117 0.585 0.520 0.910",
        "0.062 0.390 0.367 0.925",
        "0.038 0.315 0.298 0.927",
    ],
}
A2 = "shift[2]:Intercept"
MEASURES = ["median bias", "SD", "median SE", "coverage"]


def names(scenario: str) -> list[str]:
    return [*lcsurv.simulate(scenario, 1, 0).attrs["params"], "Lambda(3)"]


def stack(rows: list[dict], key: str) -> np.ndarray:
    return np.array([row[key] for row in rows if key in row])


def mean(values: np.ndarray, digits: int = 3, scale: float = 1) -> str:
    error = np.std(values) / np.sqrt(len(values))
    return f"{scale * np.mean(values):.{digits}f} ({scale * error:.{digits}f})"


def percent(values: np.ndarray) -> str:
    return mean(values, 1, 100)


def median(values: np.ndarray, digits: int = 3) -> str:
    """The error is half the range of the ranks within one binomial SD."""
    half = 0.5 / np.sqrt(len(values))
    low, middle, high = np.quantile(
        values, [0.5 - half, 0.5, 0.5 + half], method="nearest"
    )
    return f"{middle:.{digits}f} ({(high - low) / 2:.{digits}f})"


def sd(values: np.ndarray) -> str:
    squares = (values - values.mean()) ** 2
    error = squares.std() / np.sqrt(len(values)) / (2 * values.std())
    return f"{values.std():.3f} ({error:.3f})"


def error_norm(rows: list[dict]) -> np.ndarray:
    return np.linalg.norm(stack(rows, "error")[:, :-1], axis=1)


def inliers(rows: list[dict]) -> np.ndarray:
    """The paper's rule: the error's norm is within its median plus 5 MADs."""
    norm = error_norm(rows)
    middle = np.median(norm)
    return norm <= middle + 5 * np.median(np.abs(norm - middle))


def measures(rows: list[dict], j: int, keep: np.ndarray) -> dict[str, str]:
    error, se, covered = (
        stack(rows, key)[keep, j] for key in ("error", "se", "covered")
    )
    return dict(zip(MEASURES, [median(error), sd(error), median(se), mean(covered)]))


def csv(rows: list[dict]) -> str:
    return pd.DataFrame(rows).to_csv(index=False)


def trimming(runs: Runs) -> str:
    """How two-class coverage depends on the share of fits that count as outliers."""
    table = []
    for name in (A2, "member[2]:x2"):
        for k, (case, rows) in enumerate(runs.items()):
            if case[0] == "V":
                continue
            norm, share = error_norm(rows), PAPER_OVERVIEW[case][0]
            covered = stack(rows, "covered")[:, names(case[0]).index(name)]
            kept = norm <= np.percentile(norm, share)
            table.append(
                {
                    "parameter": name,
                    "scenario": case[0],
                    "all fits": mean(covered),
                    "within 5 MADs": mean(covered[inliers(rows)]),
                    "the paper's share": mean(covered[kept]),
                    "paper": f"**{PAPER_ESTIMATES[name][k].split()[-1]}**",
                }
            )
    return csv(table)


def estimation(runs: Runs) -> dict[str, str]:
    overview, beside, rest = [], [], []
    for k, (case, rows) in enumerate(runs.items()):
        keep, paper = inliers(rows), PAPER_OVERVIEW[case]
        label = {"scenario": case[0], "n": case[1]}
        censored = 100 * np.median(stack(rows, "censored"))
        overview.append(
            label
            | {
                "replicates": len(rows),
                "converged %": percent(keep),
                "paper %": f"{paper[0]:.1f}",
                "flagged %": percent(~stack(rows, "sound")),
                "entropy": median(stack(rows, "entropy")[keep], 4),
                "paper entropy": f"{paper[1]:.4f}",
                "censored % (paper)": f"{censored:.0f} ({paper[2]})",
            }
        )
        for j, name in enumerate(names(case[0])):
            row = {"parameter": name} | label | measures(rows, j, keep)
            if name in PAPER_ESTIMATES:
                for measure, value in zip(MEASURES, PAPER_ESTIMATES[name][k].split()):
                    row[measure] += f" **{value}**"
            (beside if name in PAPER_ESTIMATES else rest).append(row)
    beside.sort(key=lambda row: list(PAPER_ESTIMATES).index(row["parameter"]))
    return {
        "overview": csv(overview),
        "estimates": csv(beside),
        "trimming": trimming(runs),
        "other": csv(rest),
    }


def starting(runs: Runs) -> dict[str, str]:
    table = []
    for (scenario, n), replicates in runs.items():
        j = names(scenario).index(A2)
        best = np.array([max(fit["llf"] for fit in row.values()) for row in replicates])
        for certainty, method in replicates[0]:
            rows = [row[certainty, method] for row in replicates]
            table.append(
                {"scenario": scenario, "n": n, "start": certainty, "method": method}
                | {"replicates": len(rows)}
                | measures(rows, j, inliers(rows))
                | {
                    "swapped %": percent(stack(rows, "swapped")),
                    "lower maximum %": percent(stack(rows, "llf") < best - 0.05),
                }
            )
    return {"starting": csv(table)}


def selection(runs: Runs) -> dict[str, str]:
    table = [
        {"scenario": scenario, "starts": start, "replicates": len(rows)}
        | {
            name: " / ".join(
                f"{100 * np.mean(stack(rows, name) == k):.0f}" for k in range(2, 6)
            )
            for name in CRITERIA
        }
        for (scenario, _, start), rows in runs.items()
    ]
    return {"selection": csv(table)}


def brier(runs: Runs) -> dict[str, str]:
    table = []
    for (scenario, _), rows in runs.items():
        for kind in ("data", "model"):
            ours, cox = stack(rows, f"brier_{kind}"), stack(rows, f"cox_brier_{kind}")
            table.append(
                {
                    "scenario": scenario,
                    "estimator": kind,
                    "replicates": len(rows),
                    "latent classes": mean(ours, 4),
                    "Cox": mean(cox, 4),
                    "difference": mean(ours - cox, 5),
                    "better in %": percent(ours < cox),
                }
            )
    return {"brier": csv(table)}


def interval_figures(rows: list[dict], k: int) -> dict[str, str]:
    """A limit that could not be found counts as a miss."""
    found = {m: stack(rows, m)[..., k].T for m in METHODS if len(stack(rows, m))}
    out = {m: f"{found[m][0].mean():.3f}" if m in found else "" for m in METHODS}
    covered, width = found["adjusted"]
    return out | {
        "adjusted, if bounded": f"{covered[width < np.inf].mean():.3f}",
        "open-ended %": f"{100 * np.isinf(width).mean():.1f}",
        "median width": f"{np.nanmedian(width):.2f}",
        "Wald's": f"{np.median(found['wald'][1]):.2f}",
    }


def default(runs: Runs) -> dict[str, str]:
    fits, intercepts, bands = [], [], []
    for (scenario, n), rows in runs.items():
        label = {"scenario": scenario, "n": n}
        fits.append(
            label
            | {
                "replicates": len(rows),
                "flagged %": percent(~stack(rows, "sound")),
                "stable %": percent(stack(rows, "stable")),
                "below the labelled start %": percent(stack(rows, "missed")),
            }
            | measures(rows, names(scenario).index(A2), stack(rows, "sound"))
        )
        intercepts += [
            label | {"class": k + 2} | interval_figures(rows, k)
            for k in range(stack(rows, "wald").shape[2])
        ]
        bands.append(
            label | {f"t = {t}": mean(c) for t, c in zip(TIMES, stack(rows, "band").T)}
        )
    return {"default": csv(fits), "intercepts": csv(intercepts), "bands": csv(bands)}


def rounding(runs: Runs) -> dict[str, str]:
    table, j = [], names("I").index(A2)
    for (_, _, step), replicates in runs.items():
        for ties in replicates[0]:
            rows = [row[ties] for row in replicates]
            sound = stack(rows, "sound")
            table.append(
                {"grid": step, "ties": ties, "replicates": len(rows)}
                | {"flagged %": percent(~sound)}
                | (measures(rows, j, sound) if sound.sum() > 1 else {})
            )
    return {"rounding": csv(table)}


def size(runs: Runs) -> dict[str, str]:
    table = [
        {"truth": truth, "n": n, "replicates": len(rows)}
        | {
            f"p <= {a} in %": percent(stack(rows, "pvalue") <= a + 1e-9)
            for a in (0.05, 0.1, 0.5)
        }
        | {"failed resamples %": percent(stack(rows, "failed"))}
        for (truth, n), rows in runs.items()
    ]
    return {"size": csv(table)}


TABLES = {
    part.__name__: part
    for part in (estimation, starting, selection, brier, default, rounding, size)
}
