"""A small clean cohort, and the files that it travels through."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import lcsurv

N = 240
ROW = np.arange(N)


def cohort(**columns):
    rng = np.random.default_rng(0)
    age, male = rng.normal(60, 9, N).round(), rng.random(N) < 0.5
    death = rng.exponential(3 * np.exp(-0.05 * (age - 60) - 0.5 * male))
    end = rng.uniform(1, 8, N)
    data = pd.DataFrame({"t": np.minimum(death, end), "d": 1 * (death <= end)})
    return data.assign(
        age=age,
        sex=np.where(male, "Male", "Female"),
        status=np.where(data.d, "Dead", "Alive"),
        k=rng.integers(1, 5, N),
    ).assign(**columns)


def model(formula, data, **options):
    formula = formula if formula.startswith("Surv") else f"Surv(t, d) ~ {formula}"
    return lcsurv.from_formula(formula, data, n_classes=1, eval_env=1, **options)


def assert_same(got, expected):
    assert_allclose(got.exog, expected.exog, atol=1e-12)
    assert_allclose(got.fit().llf, expected.fit().llf, rtol=1e-12)


def through(kind, data, folder):
    path = folder / f"cohort.{kind}"
    if kind == "csv":
        data.to_csv(path, index=False)
        return pd.read_csv(path)
    if kind == "xlsx":
        data.to_excel(path, index=False)
        return pd.read_excel(path)
    if kind == "dta":
        data.to_stata(path, write_index=False, version=118)
        return pd.read_stata(path)
    import pyreadstat

    pyreadstat.write_sav(data, str(path))
    return pd.read_spss(path)
