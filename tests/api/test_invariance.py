"""Every model and design against every output. The tables are in tests/cells.py.

A cell is a model, an output, and a change that should not matter. All the cells take
six minutes, and run with LCSURV_ALL_CELLS=1: do that after adding a line. By default
every refusal is checked, and every model is asked for every output but those marked
dear or RARELY. A hash of each cell's names picks a share of those, and of the changes.
"""

import os
import pickle
import traceback
from functools import cache, partial
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

import cells
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cells import COUNTS, CUT, MODELS, OUTPUTS, Case

import lcsurv

# Small cohorts are flagged, which other tests check. NumPy's warnings stay errors.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ALL_CELLS = bool(os.environ.get("LCSURV_ALL_CELLS"))
DAYS = 365.25
# Each sorts the other way. Categoricals keep their order, and so their reference.
NAMES = {
    "control": "usual",
    "treated": "novel",
    "north": "upland",
    "south": "coast",
    "alive": "well",
    "relapse": "cancer",
    "death": "other_cause",
    "site_p": "site_z",
    "site_q": "site_y",
    "site_r": "site_x",
}


class Refusal(NamedTuple):
    words: str


def answer(case, name):
    """What the cell gives. An error that lcsurv did not word itself passes through."""
    try:
        if ask := OUTPUTS[name].ask:
            return ask(case)
        found = getattr(case.fit, name)
        return found() if callable(found) else found
    except (ValueError, NotImplementedError) as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        ours = Path(last.filename).is_relative_to(Path(lcsurv.__file__).parent)
        if not ours or not last.line.startswith("raise"):
            raise
        return Refusal(str(error))
    finally:
        plt.close("all")


def as_before(case, text):
    for old, new in case.names.items():
        text = text.replace(new, old)
    return text


def labels(case, index):
    """As they were before the change."""
    levels = []
    for k, name in enumerate(index.names):
        level = index.get_level_values(k).tolist()
        if name in ("class", "modal class"):
            level = [case.label(x) for x in level]
        if name == "time":
            level = [round(x / case.unit, 9) for x in level]
        levels.append([as_before(case, str(x)) for x in level])
    return list(zip(*levels))


def entries(case, found, key=()):
    """Each number or text in an answer, under its labels."""
    if isinstance(found, pd.Series):
        found = found.to_frame("")
    if isinstance(found, pd.DataFrame):
        columns = labels(case, found.columns)
        for row, values in zip(labels(case, found.index), found.to_numpy().tolist()):
            for column, value in zip(columns, values):
                yield (*key, *row, *column), value
    elif isinstance(found, dict | tuple):
        for name, part in (
            found.items() if isinstance(found, dict) else enumerate(found)
        ):
            yield from entries(case, part, (*key, name))
    else:
        for position, value in np.ndenumerate(found):
            yield (*key, *position), value


def same(case, got, wanted):
    if isinstance(got, str):
        return as_before(case, got) == wanted
    if got == wanted or (pd.isna(got) and pd.isna(wanted)):
        return True
    return abs(float(got) - float(wanted)) <= 1e-8 + 1e-6 * abs(wanted)


def difference(case, found, wanted):
    got = dict(entries(case, found))
    if got.keys() != wanted.keys():
        return f"labels {sorted(got.keys() ^ wanted.keys(), key=str)[:4]}"
    for key, value in got.items():
        if not same(case, value, wanted[key]):
            return f"{key}: {value} was {wanted[key]}"
    return None


def refitted(case, data, **options):
    """From the maximum, since other tests try the search."""
    params = case.fit.params
    start = params / np.where(params.index.str.startswith("shape"), case.unit, 1)
    given = data.copy()
    found = case.model.fit(
        data, case.unit, case.names, start_params=start.to_numpy(), **options
    )
    assert data.equals(given)
    return case._replace(fit=found, data=data)


def repeated(data):
    again = data[data["w"] == 2]
    return pd.concat([data, again], ignore_index=True).assign(w=1)


def shuffled(case):
    return refitted(case, case.data.sample(frac=1, random_state=0))


def renamed(case):
    data = case.data.assign(g=case.data["g"].str[::-1])
    for column in data.columns.intersection(["arm", "s", "d", "site"]):
        data[column] = data[column].map(lambda x: NAMES.get(x, x), na_action="ignore")
    return refitted(case._replace(names=NAMES), data)


def relabelled(case):
    case = case._replace(swapped=True)
    order = [case.label(k + 1) for k in range(case.fit.n_classes)]
    return case._replace(fit=case.fit.reorder(order))


def rescaled(case):
    data = case.data.copy()
    data[data.columns.intersection(["entry", "t"])] *= DAYS
    return refitted(case._replace(unit=DAYS, names={str(CUT): str(CUT * DAYS)}), data)


def counted(case):
    """Counts for repeated rows, or the other way round if the model has counts."""
    if "weights" in case.model.built:
        return refitted(case, repeated(case.data), built=dict.fromkeys(COUNTS))
    return refitted(case, case.model.cohort(), built=COUNTS)


def saved(case):
    return case.reloaded(remove_data=False)


def stripped(case):
    if ALL_CELLS:  # A fresh fit must work out its findings before its rows go.
        case = refitted(case, case.data)
    return case.reloaded(remove_data=True)


CHANGES = [shuffled, renamed, rescaled, counted, relabelled, saved, stripped]


def applies(change, model):
    built = MODELS[model].built
    if change is relabelled:  # It takes two classes with a hazard.
        return built.get("n_classes", 2) - built.get("cure", False) > 1
    return change is not counted or built.get("weight_type") != "sampling"


def original(name):
    model = MODELS[name]
    data = model.cohort() if "weights" in model.built else repeated(model.cohort())
    case = refitted(Case(model, model.fit(data, n_starts=4), data), data)
    assert case.fit.converged and not case.fit.degenerate
    return case


def fingerprint(case):
    """All but the findings, which a fit works out on first need and remembers."""
    state = case.fit.__getstate__() | {"findings": None}
    return pickle.dumps(state), case.fit.params.to_json(), case.fit.bse.to_json()


def refuses(model, output, change=None):
    words = set(model.split("+"))

    def named(table):
        return [words & set(x.split()) for k, x in table.items() if output in k.split()]

    if not all(named(cells.ONLY)) or any(named(cells.NEVER)):
        return True
    if change is not stripped:
        return False
    robust = cells.ROBUST_NEED_ROWS if words & {"sampled", "clusters"} else ""
    return output in f"{cells.NEED_ROWS} {robust}".split()


def is_due(model, output, change=None):
    row = OUTPUTS[output]
    if change not in (None, stripped) and (row.dear or refuses(model, output)):
        return False
    if change is stripped and output in ("rival", "revised", "best"):
        return False  # The verdict decides which is kept: see test_conclusion.py.
    if ALL_CELLS or refuses(model, output, change):
        return True
    if not change and not row.dear and row.every < cells.RARELY:
        return True
    # By the names alone, so that a new row leaves the other rows' cells as they are.
    cell = f"{model} {output} {change.__name__ if change else ''}"
    return sha256(cell.encode()).digest()[0] % row.every == 0


def must_agree(model, output, change):
    row = OUTPUTS[output]
    slopes = change is rescaled and "shapes" in model and "slopes" in row.differs
    return not (row.dear or slopes or change.__name__ in row.differs)


def faults(model, case, change, before):
    """`before` gives the answers of the original fit."""
    state, data = fingerprint(case), case.data.copy()
    due = [output for output in OUTPUTS if is_due(model, output, change)]
    # In another order, so that no answer can depend on what was asked before.
    for output in reversed(due) if change else due:
        found = answer(case, output) if change else before(output)
        if isinstance(found, Refusal) != refuses(model, output, change):
            yield output, found if isinstance(found, Refusal) else "no longer refuses"
        elif isinstance(found, Refusal):
            continue
        elif change and must_agree(model, output, change):
            unchanged = case._replace(unit=1, names={}, swapped=False)
            wanted = dict(entries(unchanged, before(output)))
            if text := difference(case, found, wanted):
                yield output, text
    assert case.data.equals(data)
    assert fingerprint(case) == state


@pytest.mark.parametrize("model", MODELS)
def test_each_cell_answers_alike_or_refuses(model):
    case = original(model)
    before = cache(partial(answer, case))
    state = fingerprint(case)
    found = [("original", *fault) for fault in faults(model, case, None, before)]
    for change in CHANGES:
        if applies(change, model):
            changed = change(case)
            found += [
                (change.__name__, *x) for x in faults(model, changed, change, before)
            ]
    assert not found, "\n".join(map(str, found))
    assert fingerprint(case) == state


def test_every_public_name_is_in_the_table():
    functions = [name for name in lcsurv.__all__ if name.islower()]
    names = {*dir(original("classes").fit), *functions}
    exempt = set(" ".join(cells.EXEMPT).split())
    assert {name for name in names - set(OUTPUTS) if name[0] != "_"} == exempt
