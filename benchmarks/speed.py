"""Time lcsurv and its peers in one run, and write the performance page's figures.

    python benchmarks/speed.py [--quick] [--lifelines-python PYTHON]

Each measurement is a process of its own, so that its peak memory is its own. A
time is the median of repeated fits after a warm-up, from the data frame to the
standard errors. Needs a POSIX system.
"""

import argparse
import importlib.metadata
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import lcsurv

HERE = Path(__file__).parent

# Rows, covariates, starts, the peer that sets the target, and the target ratio.
CASES = [
    (1_000, 2, 1, "coxph", 2.0),
    (1_000, 2, 20, "PHReg", 0.5),
    (5_348, 13, 20, "PHReg", 1.0),
    (100_000, 10, 1, "coxph", 1.0),
    (1_000_000, 10, 1, "coxph", 1.0),
    (100_000, 10, 20, "coxph", None),
    (1_000_000, 10, 20, "coxph", 3.0),
]
# The most rows that each peer fits in reasonable time.
PEERS = {"coxph": 1_000_000, "PHReg": 10_000, "lifelines": 100_000}


def cohort(n: int, p: int) -> pd.DataFrame:
    """Two real classes: scenario I, or its like with normal covariates."""
    if p == 2:
        return lcsurv.simulate("I", n, 0).drop(columns="true_class")
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(n, p)), columns=[f"x{j + 1}" for j in range(p)])
    effect = np.resize([1, -1], p) / np.sqrt(p)
    params = np.r_[0.3, 0.7 * effect, 0.6 * abs(effect), 2.5, effect]
    data = lcsurv.simulate(rng=rng, params=params, covariates=x)
    return data.drop(columns="true_class")


class Bench:
    def __init__(self, folder: Path, lifelines_python: str):
        self.folder, self.lifelines_python = folder, lifelines_python
        self.known: dict[tuple, dict | None] = {}

    def measure(self, tool: str, n: int, p: int, option: int = 0) -> dict | None:
        key = (tool, n, p, option)
        if key not in self.known:
            self.known[key] = self._run(*key) if n <= PEERS.get(tool, n) else None
        return self.known[key]

    def _run(self, tool: str, n: int, p: int, option: int) -> dict | None:
        path = self.folder / f"{n}_{p}"
        if not path.exists():
            cohort(n, p).to_numpy(float).T.tofile(path)
        python = self.lifelines_python if tool == "lifelines" else sys.executable
        command = [python, str(HERE / "one_timing.py"), tool]
        if tool == "coxph":
            command = ["Rscript", str(HERE / "one_timing.R")]
        repeats = 31 if n <= 1000 and tool != "bootstrap" else 5
        command += map(str, [path, n, p, repeats, option])
        done = shutil.which(command[0]) and subprocess.run(
            command, stdout=subprocess.PIPE, text=True, check=True
        )
        if not done or not done.stdout.strip():
            print(f"Skipped: {tool} is not installed.", file=sys.stderr)
            return None
        return json.loads(done.stdout)


def seconds(result: dict | None) -> str:
    if result is None:
        return ""
    value = result["seconds"]
    return f"{value * 1000:.3g} ms" if value < 1 else f"{value:.3g} s"


def report(bench: Bench, most_rows: int) -> str:
    lines = [
        ".. csv-table::",
        "   :header: subjects, covariates, starts, lcsurv, peak MB, "
        + ", ".join([*PEERS, "ratio", "target"]),
        "",
    ]
    for n, p, starts, peer, target in (case for case in CASES if case[0] <= most_rows):
        ours, theirs = bench.measure("lcsurv", n, p, starts), bench.measure(peer, n, p)
        ratio = f"{ours['seconds'] / theirs['seconds']:.2f} x {peer}" if theirs else ""
        cells = [f'"{n:,}"', p, starts, seconds(ours), f"{ours['peak']:.0f}"]
        cells += [seconds(bench.measure(name, n, p)) for name in PEERS]
        lines.append("   " + ", ".join(map(str, [*cells, ratio, target or ""])))
    lines.append("")
    for starts in (1, 20) if most_rows >= 10**6 else ():
        small, large = (bench.measure("lcsurv", n, 10, starts) for n in (10**5, 10**6))
        time, memory = (large[key] / small[key] for key in ("seconds", "growth"))
        lines.append(
            f"- From 100,000 to 1,000,000 subjects, ``n_starts={starts}``: {time:.1f} "
            f"times the time, and {memory:.1f} times the memory that the fit adds "
            "(target: 12)."
        )
    one, two = (bench.measure("bootstrap", 1000, 2, jobs) for jobs in (1, 2))
    versions = {
        k[0]: v["version"] for k, v in bench.known.items() if v and k[0] in PEERS
    }
    versions |= {k: importlib.metadata.version(k) for k in ("numpy", "scipy", "pandas")}
    lines += [
        f"- 500 bootstrap resamples of 1,000 subjects: {seconds(one)} on one core and "
        f"{seconds(two)} on two, {one['seconds'] / two['seconds']:.2f} times as fast "
        "(target: 1.6), once the workers have started.",
        f"- ``import lcsurv`` adds {one['import'] * 1000:.0f} ms to statsmodels' own.",
        f"- Measured on {processor()}, {os.cpu_count()} cores, Python "
        f"{platform.python_version()}; "
        + ", ".join(f"{name} {version}" for name, version in versions.items())
        + ".",
    ]
    return "\n".join(lines)


def processor() -> str:
    info = Path("/proc/cpuinfo")
    for line in info.read_text().splitlines() if info.exists() else []:
        if line.startswith("model name"):
            return line.split(":")[1].strip()
    return platform.processor()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="small cohorts; only print"
    )
    parser.add_argument(
        "--lifelines-python",
        default=sys.executable,
        help="a Python that has lifelines, which holds pandas below 3",
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), arguments.lifelines_python)
        text = report(bench, 10**4 if arguments.quick else 10**6)
    print(text)
    if not arguments.quick:
        (HERE.parent / "docs" / "tables" / "speed.txt").write_text(text + "\n")
