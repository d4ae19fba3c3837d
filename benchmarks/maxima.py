"""How often the search finds the best maximum of real cohorts, and knows when not.

    python benchmarks/maxima.py [--seeds N]

The reference is a search of 1,000 fresh starts. A fit counts as reaching it if its
log-likelihood is no more than 0.01 lower.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from cohorts import ANALYSES, model_of

TABLE = Path(__file__).parents[1] / "docs" / "tables" / "maxima.csv"


def row(name: str, n_classes: int, seeds: int) -> dict:
    model = model_of(name, n_classes)
    reference = model.fit(n_starts=1000, rng=seeds)
    short = [model.fit(n_starts=20, rng=seed) for seed in range(seeds)]
    fits = [model.fit(rng=seed) for seed in range(seeds)]
    stable = [fit for fit in fits if fit.stable]
    least = reference.llf - 0.01
    # Stable fits must also agree with each other.
    best = max([reference.llf] + [fit.llf for fit in stable]) - 0.01
    return {
        "cohort": name,
        "classes": n_classes,
        "maxima": len(reference.maxima),
        "20 starts reach it": sum(fit.llf > least for fit in short),
        "auto reaches it": sum(fit.llf > least for fit in fits),
        "auto's starts": round(np.mean([len(fit.starts) for fit in fits])),
        "stable": len(stable),
        "stable and best": sum(fit.llf > best for fit in stable),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = parser.parse_args().seeds
    warnings.simplefilter("ignore", UserWarning)  # They are recorded through flags.
    rows = []
    for name in ANALYSES:
        for n_classes in (2, 3):
            rows.append(row(name, n_classes, seeds))
            print(rows[-1], flush=True)
    table = pd.DataFrame(rows)
    total = table.sum(numeric_only=True).drop(["classes", "maxima", "auto's starts"])
    table = pd.concat(
        [table.astype(object), pd.DataFrame([{"cohort": "all", **total}], dtype=object)]
    )
    table.to_csv(TABLE, index=False)
