"""Fit one side of the check as an ordinary model."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ...._core.search.attempts import SearchSettings
from ...._core.search.starts import Start
from ...._fit.fitting import fit_model
from ...._fit.options import Options
from ...._fit.record import Record
from ..class_check import Check
from ..with_traits import is_ranked
from .calls import cov_type_of, penalty_of, side_of


def _inherited(found: dict[str, Any], name: str) -> dict[str, Any]:
    """The sides or recipes of a check, as the model of this `name` knows them."""
    if name == "revised":
        return found
    own = {key: x for key, x in found.items() if key in ("rival", "cox")}
    return own | {"revised": found[name]}


def _fitted(record: Record, name: str) -> Record:
    spec, start, stable = side_of(record, name)
    settings = SearchSettings(penalty=penalty_of(record, name), extend=True)
    starts = [] if start is None else [Start("given", start)]
    # With indicators the check's few starts could not say whether a fit is stable.
    if starts and not record.design.indicators:
        settings = replace(settings, start="given", n_starts=1, extend=False)
    groups = record.groups
    if groups is not None:
        kept = np.isin(record.cohort.rows, spec.cohort.rows)
        groups = np.unique(groups[kept], return_inverse=True)[1]
    options = Options(settings, None, None, cov_type_of(record), groups, 0, None, None)
    new = fit_model(spec, options, starts)
    if settings.start == "given":  # It is the maximum that an earlier search found.
        settled = record.stable if stable is None else stable
        search = replace(new.fit.search, settled=settled)
        new = replace(new, fit=replace(new.fit, search=search))
    procedure = replace(new.procedure, group_column=record.procedure.group_column)
    return replace(new, procedure=procedure)


def refit_cox(record: Record) -> Record:
    """The Cox model on the indicators, or else the plain model. Nothing is chosen."""
    if "cox" not in record.scratch:
        record.scratch["cox"] = _fitted(record, "cox")
    cox: Record = record.scratch["cox"]
    return cox


def _refit(record: Record, check: Check, name: str) -> Record:
    """Fit one side: "rival", "revised", or the "best" of other classes."""
    new = _fitted(record, name)
    if name == "best":
        assert check.supported is not None
        check = check.supported
    other_data = {
        "a sample of the rows": check.rows < check.all_rows,
        "times grouped into intervals": check.of_cure,
        "ranks for the normal indicators": is_ranked(record.fit.layout),
    }
    refitted_from = ", with ".join(text for text, used in other_data.items() if used)
    procedure = replace(
        new.procedure,
        chosen="rival" if name == "rival" else "revised",
        refitted_from=refitted_from or None,
        judged_llf=None if refitted_from else check.llf[3 if name == "rival" else 1],
    )
    if name != "rival":  # It has the verdict that it earned.
        new.findings["check"] = asdict(replace(check, phrases={}))
        for key in {"sides", "recipes"} & record.findings.keys():
            new.findings[key] = _inherited(record.findings[key], name)
    return replace(new, procedure=procedure)


def side_fit(record: Record, check: Check, name: str) -> Record:
    """The fit of one of the check's models, which is made once."""
    if name == "cox":
        return refit_cox(record)
    if name not in record.scratch:
        record.scratch[name] = _refit(record, check, name)
    found: Record = record.scratch[name]
    return found
