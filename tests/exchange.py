"""Fits that hold pandas' objects, saved in one environment and opened in another.

python tests/exchange.py save FOLDER
python tests/exchange.py open FOLDER
"""

import datetime
import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
from numpy.testing import assert_allclose

import lcsurv

N = 120
DAYS = pd.date_range("2020-10-20", periods=N, freq="31h", tz="Europe/Paris", name="on")
INDEXES = {
    "zone": DAYS,
    "offset": DAYS.tz_convert(datetime.timezone(datetime.timedelta(hours=5.5))),
    "period": pd.period_range("2001-01", periods=N, freq="M", name=DAYS[0]),
    "interval": pd.IntervalIndex.from_arrays(DAYS, DAYS + pd.Timedelta("1h"), "left"),
    "category": pd.CategoricalIndex(DAYS[np.arange(N) % 7], name=("a", DAYS[1])),
    "multi": pd.MultiIndex.from_arrays([DAYS, list("ab") * (N // 2)]),
    "text": pd.Index([None, *(f"p{i}" for i in range(1, N))]),
    "mixed": pd.Index([pd.NA, ("a", DAYS[2]), *DAYS[2:]], dtype=object),
}
TERMS = {
    "timestamp": "I((when - start) / unit)",
    "nested": "I((when - marks['at'][0]) / marks['by'][0])",
    "series": "I(g.map(scores))",
    "frame": "I(g.map(table.set_index('g')['score']) * (when > table['from'][1]))",
    "closure": "since(when)",
    "levels": "C(visit) + C(quarter) + band + C(wait)",
    "contrast": "C(g, coding)",
    "bins": "C(pd.cut(x2, bins))",
    "transforms": "bs(x2, df=4) + standardize(x1) + cr(u, df=3, constraints='center')",
}


def cohort():
    i = np.arange(N)
    data = lcsurv.simulate("I", N, rng=0)
    return data.assign(
        u=np.sin(i),
        when=DAYS,
        g=np.resize(list("abc"), N),
        visit=DAYS[i % 2],
        quarter=pd.period_range("2020Q1", periods=3, freq="Q")[i % 3],
        band=pd.cut(i % 5, [-1, 1, 5]),
        wait=pd.to_timedelta(i % 7 // 4, unit="D"),
    )


def borrowed():
    start, unit = DAYS[3], pd.Timedelta(days=30)
    scores = pd.Series({"a": 0.0, "b": 1.0, "c": 5.0}, name="score")
    table = scores.rename_axis("g").reset_index()
    table["from"] = DAYS[:3]
    table["kind"] = pd.Categorical(list("xyx"))
    table["month"] = pd.period_range("2020-01", periods=3, freq="M")
    table["wait"] = pd.to_timedelta([1, 2, 3], unit="D")
    return {
        "start": start,
        "unit": unit,
        "marks": {"at": [start], "by": (unit,), start: {pd.Period("2020-01")}},
        "scores": scores,
        "table": table,
        "since": lambda when: (when - start) / unit,
        "coding": patsy.Treatment("b"),
        "bins": pd.IntervalIndex.from_breaks([-1, 0.4, 2]),
    }


def case(name):
    data = cohort()
    return data.set_axis(INDEXES.get(name, data.index)), TERMS.get(name, "x1")


def fit_of(name):
    data, terms = case(name)
    call = "lcsurv.from_formula(f'Surv(t, d) ~ {terms}', data, n_classes=1).fit()"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About the terms, which are odd on purpose.
        return eval(call, {"lcsurv": lcsurv, "data": data, "terms": terms} | borrowed())


def labels(index):
    return [repr_of(label) for label in index]


def repr_of(label):
    if isinstance(label, tuple):
        return labels(label)
    if label is None or (isinstance(label, float) and np.isnan(label)):
        return None  # Missing text is None in pandas 2, and NaN in 3.
    return f"{type(label).__name__} {label}"


def save(folder, name):
    fit = fit_of(name)
    fit.save(folder / f"{name}.fit")
    prediction = fit.get_prediction(times=1)
    (folder / f"{name}.prediction").write_bytes(pickle.dumps(prediction))
    survival = fit.predict(times=[1]).iloc[:, 0].tolist()
    (folder / f"{name}.json").write_text(json.dumps(survival))


def check_fit(fit, name, expected):
    data = case(name)[0]
    own = fit.predict(times=[1])
    assert labels(own.index) == labels(data.index)
    assert labels(own.index.names) == labels(data.index.names)
    assert_allclose(own.iloc[:, 0], expected)
    assert_allclose(fit.predict(data, times=[1]).iloc[:, 0], expected)


def check(folder, name):
    expected = json.loads((folder / f"{name}.json").read_text())
    check_fit(lcsurv.load(folder / f"{name}.fit"), name, expected)
    prediction = pickle.loads((folder / f"{name}.prediction").read_bytes())
    assert_allclose(np.ravel(prediction.predicted), expected)


if __name__ == "__main__":
    action, folder = {"save": save, "open": check}[sys.argv[1]], Path(sys.argv[2])
    folder.mkdir(exist_ok=True)
    for name in INDEXES | TERMS:
        action(folder, name)
    print(f"{sys.argv[1]}: {len(INDEXES | TERMS)} fits, pandas {pd.__version__}")
