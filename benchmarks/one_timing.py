"""One measurement for speed.py. Prints JSON, or nothing if the tool is missing."""

import importlib
import importlib.util
import json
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

MODULES = {"PHReg": "statsmodels", "lifelines": "lifelines"}


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage starts from the parent's peak.
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def task(tool: str, data: pd.DataFrame, option: int) -> Callable[[], object]:
    names = list(data.columns[2:])
    terms = " + ".join(names)
    if tool == "PHReg":
        from statsmodels.duration.hazard_regression import PHReg

        t, x, d = data["t"].to_numpy(), data[names].to_numpy(), data["d"].to_numpy()
        return lambda: PHReg(t, x, d, ties="breslow").fit().bse
    if tool == "lifelines":
        from lifelines import CoxPHFitter

        return lambda: CoxPHFitter().fit(data, "t", "d").standard_errors_
    import lcsurv

    def fit(n_starts: int) -> lcsurv.LatentClassPHResults:
        model = lcsurv.from_formula(f"Surv(t, d) ~ {terms}", data, f"~ {terms}")
        results = model.fit(n_starts=n_starts, disp=False)
        assert results.converged and not results.degenerate
        return results

    if tool == "bootstrap":
        results = fit(20)
        warnings.filterwarnings("ignore", message=".* resamples had no regular")
        return lambda: results.bootstrap(500, n_jobs=option, disp=False)
    return lambda: fit(option).bse


def main(tool: str, path: str, n: int, p: int, repeats: int, option: int) -> None:
    name = MODULES.get(tool, "lcsurv")
    if importlib.util.find_spec(name) is None:
        return
    if name == "lcsurv":
        importlib.import_module("statsmodels.base.model")
    start = time.perf_counter()
    out = {"version": importlib.import_module(name).__version__}
    out["import"] = time.perf_counter() - start
    columns = ["t", "d", *(f"x{j + 1}" for j in range(p))]
    data = pd.DataFrame(np.fromfile(path).reshape(-1, n).T, columns=columns, copy=False)
    before, run, times = peak_megabytes(), task(tool, data, option), []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    out["seconds"], out["peak"] = statistics.median(times[1:]), peak_megabytes()
    print(json.dumps(out | {"growth": out["peak"] - before}))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], *map(int, sys.argv[3:]))
