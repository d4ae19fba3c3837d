"""Data and models that several test files use."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from sksurv import datasets

import lcsurv

DATA = Path(__file__).parent / "data"


def reference(scenario):
    expected = json.loads((DATA / f"scenario_{scenario}.json").read_text())
    return pd.read_csv(DATA / f"scenario_{scenario}.csv"), expected


def model_of(data, n_classes=2, terms="x1 + x2", **options):
    outcome = "entry, t, d" if "entry" in data else "t, d"
    formula = f"Surv({outcome}) ~ {terms}"
    return lcsurv.from_formula(formula, data, f"~ {terms}", n_classes, **options)


@cache
def _load(name):
    x, y = getattr(datasets, f"load_{name}")()
    event, time = y.dtype.names
    return x.assign(t=y[time], d=y[event])


def cohort(name):
    return _load(name).copy()


def veterans():
    """With made-up clusters, entry times and weights, for comparison with R."""
    data = cohort("veterans_lung_cancer")
    i = np.arange(len(data))
    return data.assign(
        karno=data["Karnofsky_score"],
        age=data["Age_in_years"],
        test=(data["Treatment"] == "test").astype(int),
        g=i % 23,
        late=np.floor(data["t"] * (i % 4) / 5),
        w=0.5 + (i % 5) / 3,
    )


def on_grid(data, step):
    """Events rounded up and censoring down, as visits would show them."""
    rounded = np.where(data["d"], np.ceil(data["t"] / step), np.floor(data["t"] / step))
    return data.assign(t=rounded * step)


def study(n, seed, grouped=False, entry=False, scenario="I"):
    """A cohort under the given design, with a spare covariate z."""
    rng = np.random.default_rng(seed)
    data = lcsurv.simulate(scenario, n, rng, follow_up=(2.5, 3.5))
    data = data.assign(z=rng.normal(size=n), g=rng.integers(n // 4, size=n))
    if grouped:
        data = on_grid(data, 0.25)
    if entry:
        late = rng.uniform(-1, 1, n).clip(0)
        data = data.assign(entry=np.floor(late * 4) / 4 if grouped else late)
        data = data[data["entry"] < data["t"]]
    return data
