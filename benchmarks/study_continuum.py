"""The parts of the study that test check_classes() on fits with indicators."""

import numpy as np
import pandas as pd
from study_check import check_tables, outcome
from study_parts import Part
from study_tables import Runs

import lcsurv

MARKERS = [f"y{j}" for j in range(1, 7)]
# One class. The rival's traits have neither of the last two shapes.
TRAITS = {
    "uniform trait": lambda rng, n: rng.uniform(-1, 1, n) * 3**0.5,
    "exponential trait": lambda rng, n: rng.exponential(size=n) - 1,
    "t(4) trait": lambda rng, n: rng.standard_t(4, n) / 2**0.5,
}
ONE_CLASS = [*TRAITS, "weak trait", "skewed markers", "two traits", "dependent pair"]
ONE_CLASS += ["skewed trait and covariate"]
# Each class's shift of the six markers, in standard deviations.
CLASSES = {
    "two classes": [[0] * 6, [1] * 6],
    "classes and trait": [[0] * 6, [1.5] * 6],
    "classes and covariate": [[0] * 6, [1] * 6],
    "three in a row": [[0] * 6, [1] * 6, [2] * 6],
    "three apart": [[0] * 6, [1] * 6, [1, 1, 1, -1, -1, -1]],
}


def cohort(truth: str, n: int, rng: np.random.Generator) -> pd.DataFrame:
    x, markers = rng.normal(size=n), rng.normal(size=(n, 6))
    risk = TRAITS[truth](rng, n) if truth in TRAITS else rng.normal(size=n)
    if truth in CLASSES:
        shifts = np.array(CLASSES[truth])
        odds = np.exp(x * ("covariate" in truth) - 0.4)
        two = len(shifts) == 2
        risk = (
            1 * (rng.random(n) < odds / (1 + odds)) if two else rng.integers(3, size=n)
        )
        markers += shifts[risk]
        if "trait" in truth:
            markers += np.outer(rng.normal(size=n), [0.7, 0.7, 0.7, 0, 0, 0])
    elif truth == "two traits":
        other = 0.4 * risk + 0.84**0.5 * rng.normal(size=n)
        markers += np.column_stack([risk] * 3 + [other] * 3)
    else:
        if "covariate" in truth:
            risk = 0.6 * x + 0.8 * TRAITS["exponential trait"](rng, n)
        if truth == "dependent pair":
            markers[:, 1] = 0.7 * markers[:, 0] + 0.51**0.5 * markers[:, 1]
        markers += (0.35 if truth == "weak trait" else 0.7) * risk[:, None]
    data = pd.DataFrame(markers, columns=MARKERS)
    data = np.exp(data / 2) if truth == "skewed markers" else data
    wait = rng.exponential(size=n) * np.exp(-0.7 * risk - 0.3 * x)
    limit = rng.uniform(0, 4, n)
    return data.assign(x=x, t=np.minimum(wait, limit), d=wait <= limit)


def continuum(rng: np.random.Generator, truth: str, n: int, n_classes: int) -> dict:
    form = "normal({})" if truth == "skewed markers" else "{}"
    model = lcsurv.from_formula(
        "Surv(t, d) ~ 1",
        cohort(truth, n, rng),
        "~ x" if "covariate" in truth else "~ 1",
        n_classes,
        common="x",
        indicators=" + ".join(map(form.format, MARKERS)),
    )
    return outcome(model)


def continuum_tables(runs: Runs) -> dict[str, str]:
    named = {
        (f"{truth}; {count} fitted", n): rows
        for (truth, n, count), rows in runs.items()
    }
    return {"continuum": check_tables(named)["check"]}


_CELLS = [(truth, 2) for truth in ONE_CLASS]
_CELLS += [("uniform trait", 3), ("two traits", 3)]
_CELLS += [(truth, len(shifts)) for truth, shifts in CLASSES.items()]
PARTS = {
    "continuum": Part(
        continuum,
        {(truth, n, count): 200 for n in (1000, 4000) for truth, count in _CELLS},
    )
}
TABLES = {"continuum": continuum_tables}
