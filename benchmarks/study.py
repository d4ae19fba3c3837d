"""Rerun the simulation study, and write the manual's tables.

    python benchmarks/study.py [--replicates N] [--parts PART ...] [--jobs J]

Finished batches are kept in --runs, so the command can be stopped and started
again, or asked for more replicates. Empty that folder after changing the code.
"""

import argparse
import pickle
import warnings
import zlib
from importlib import import_module
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

HERE = Path(__file__).parent
BATCH = 25
# Each study_*.py may add PARTS to run, and TABLES to write under the same names.
MODULES = [import_module(path.stem) for path in sorted(HERE.glob("study_*.py"))]
PARTS = {k: v for m in MODULES for k, v in getattr(m, "PARTS", {}).items()}
TABLES = {k: v for m in MODULES for k, v in getattr(m, "TABLES", {}).items()}


def run_batch(part: str, case: tuple, numbers: range, path: Path) -> None:
    # Parts share their data sets, so that methods are compared in pairs.
    seed = zlib.crc32(repr(case[:2]).encode())
    with warnings.catch_warnings():
        # Doubtful fits are recorded through their flags.
        warnings.simplefilter("ignore", UserWarning)
        rows = [
            PARTS[part].run(np.random.default_rng([seed, k]), *case) for k in numbers
        ]
    partial = path.with_suffix(".partial")
    partial.write_bytes(pickle.dumps(rows))
    partial.replace(path)


def batches(runs: Path, part: str, case: tuple, count: int) -> dict[Path, range]:
    ranges = [range(k, min(k + BATCH, count)) for k in range(0, count, BATCH)]
    name = "_".join(map(str, [part, *case]))
    return {runs / f"{name}_{r.start}_{r.stop}.pkl": r for r in ranges}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, help="instead of each part's own")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--runs", type=Path, default=HERE / "runs")
    parser.add_argument("--tables", type=Path, default=HERE.parent / "docs" / "tables")
    arguments = parser.parse_args()
    for folder in (arguments.runs, arguments.tables):
        folder.mkdir(parents=True, exist_ok=True)
    for part in arguments.parts:
        plan = {
            case: batches(arguments.runs, part, case, arguments.replicates or count)
            for case, count in PARTS[part].cases.items()
        }
        jobs = [
            delayed(run_batch)(part, case, numbers, path)
            for case, files in plan.items()
            for path, numbers in files.items()
            if not path.exists()
        ]
        done = Parallel(arguments.jobs, return_as="generator_unordered")(jobs)
        list(tqdm(done, part, len(jobs), disable=None))
        rows = {
            case: [row for path in files for row in pickle.loads(path.read_bytes())]
            for case, files in plan.items()
        }
        for name, text in TABLES[part](rows).items():
            (arguments.tables / f"{name}.csv").write_text(text)
        print(f"{part}: {sum(map(len, rows.values()))} replicates", flush=True)


if __name__ == "__main__":
    main()
