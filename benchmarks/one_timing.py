"""One measurement for speed.py. Prints JSON, or nothing if the tool is missing."""

import importlib
import importlib.util
import json
import pickle
import re
import resource
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

MODULES = {"PHReg": "statsmodels", "lifelines": "lifelines", "StepMix": "stepmix"}
# What each of lcsurv's tasks passes to from_formula, and to fit.
FITS = {
    "default": ({}, {}),
    "two workers": ({}, {"n_jobs": 2}),
    "one": ({}, {"n_starts": 1}),
    "cure": ({"cure": True}, {"n_starts": 1}),
    "causes": ({"causes": [1, 2]}, {"n_starts": 1}),
    "strata": ({}, {"n_starts": 1}),
    "shapes": ({"shape_df": 1}, {"n_starts": 1}),
    "cox": ({"n_classes": 1}, {"n_starts": 1}),
    "periods": ({"n_classes": 1}, {"n_starts": 1}),
    "class periods": ({}, {"n_starts": 1}),
    "gamma": ({"n_classes": 1, "frailty": "gamma"}, {"n_starts": 1}),
    "lognormal": ({"n_classes": 1, "frailty": "lognormal"}, {"n_starts": 1}),
    "indicators": ({}, {"n_starts": 20}),
    "indicators, one nominal": ({}, {}),
    "indicators, 1 trait": ({"n_classes": 1, "traits": 1}, {}),
    "indicators, 2 traits": ({"n_classes": 1, "traits": 2}, {}),
}


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage starts from the parent's peak.
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def peer(tool: str, data: pd.DataFrame) -> Callable[[], object]:
    if tool == "PHReg":
        from statsmodels.duration.hazard_regression import PHReg

        t, x, d = data["t"].to_numpy(), data.to_numpy()[:, 2:], data["d"].to_numpy()
        return lambda: PHReg(t, x, d, ties="breslow").fit().bse
    if tool == "StepMix":
        from stepmix.stepmix import StepMix

        warnings.simplefilter("ignore")
        markers = data.iloc[:, 3:].astype(int).to_numpy()
        options = {"n_init": 20, "random_state": 0, "verbose": 0, "progress_bar": 0}
        return lambda: StepMix(2, measurement="categorical", **options).fit(markers)
    from lifelines import CoxPHFitter

    return lambda: CoxPHFitter().fit(data, "t", "d").standard_errors_


def ours(task: str, data: pd.DataFrame) -> Callable[[], object]:
    import lcsurv

    names, specials = list(data.columns[2:]), ""
    if task == "strata":  # The last two columns are the stratum and the offset.
        *names, stratum, offset = names
        specials = f" + strata({stratum}) + offset({offset})"
    building, fitting = FITS.get(task, FITS["default"])
    if task.startswith("indicators"):  # One covariate, and then the markers.
        names, building = names[:1], building | {"indicators": " + ".join(names[1:])}
    if task.endswith("nominal"):
        building["indicators"] = building["indicators"].replace("x2", "C(x2)")
    terms = hazard = " + ".join(names)
    if task.endswith("periods"):
        cuts = data["t"][data["d"] > 0].quantile([0.25, 0.5, 0.75]).tolist()
        hazard = " + ".join([f"by_period({names[0]}, {cuts})", *names[1:]])
    if task == "concordance by strata":
        data, specials = data.assign(s=data.index % 5000), " + strata(s)"
    warnings.simplefilter("ignore", UserWarning)  # Surplus classes are doubtful.

    def model() -> lcsurv.LatentClassPH:
        formula = f"Surv(t, d) ~ {hazard}{specials}"
        return lcsurv.from_formula(formula, data, f"~ {terms}", **building)

    def fit() -> object:
        results = model().fit(disp=False, **fitting)
        assert results.converged and not results.degenerate
        return results.bse

    if task in FITS:
        return fit
    if task == "20 starts":
        return lambda: model().fit(n_starts=20, disp=False).bse
    if task == "summary":
        return lambda: str(model().fit(disp=False).summary())
    if task == "select":
        return lambda: model().select_classes(range(1, 5), n_starts=20, disp=False)
    if task.endswith("one to five"):
        return lambda: model().select_classes(range(1, 6), disp=False)
    if task.endswith("conclusion"):
        return lambda: (
            model().select_classes(range(1, 6), disp=False).check_classes().best
        )
    if task.startswith("validate"):  # Fitted to the first 1,000 rows.
        data, second = data[:1000], data[1000:]
        building = {"n_classes": 1} if task == "validate cox" else {}
        results = model().fit(disp=False)
        return lambda: lcsurv.validate(results, second, [1, 2, 3])
    if task.startswith("concordance"):
        results = model().fit(n_starts=1, maxiter=20)
        return lambda: lcsurv.concordance(results)
    results = model().fit(n_starts=20, disp=False)
    if task.endswith("check"):
        # A fit remembers its check, so each repeat needs a copy.
        saved = pickle.dumps(results)
        fits = [pickle.loads(saved) for _ in range(6)]
        return lambda: fits.pop().check_classes()
    return lambda: results.bootstrap(500, n_jobs=int(task[-1]), disp=False)


def main(task: str, path: str, n: int, p: int, repeats: int) -> None:
    name = MODULES.get(task, "lcsurv")
    if importlib.util.find_spec(name) is None:
        return
    if name == "lcsurv":
        importlib.import_module("statsmodels.base.model")
    start = time.perf_counter()
    out = {"version": importlib.import_module(name).__version__}
    out["import"] = time.perf_counter() - start
    columns = ["t", "d", *(f"x{j + 1}" for j in range(p))]
    data = pd.DataFrame(np.fromfile(path).reshape(-1, n).T, columns=columns, copy=False)
    before, times = peak_megabytes(), []
    run = (peer if task in MODULES else ours)(task, data)
    for _ in range(repeats + 1):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    out["seconds"], out["peak"] = statistics.median(times[1:]), peak_megabytes()
    print(json.dumps(out | {"growth": out["peak"] - before}))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], *map(int, sys.argv[3:]))
