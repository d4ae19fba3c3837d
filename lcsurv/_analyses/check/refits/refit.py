"""Fit one side of the check as an ordinary model."""

from __future__ import annotations

from dataclasses import asdict, replace

import numpy as np

from ...._core.search.attempts import SearchSettings
from ...._core.search.starts import Start
from ...._fit.fitting import fit_model
from ...._fit.options import Options
from ...._fit.record import Record
from ..class_check import Check
from .calls import cov_type_of, penalty_of, side_of


def refit(record: Record, check: Check, name: str) -> Record:
    """Fit one side: "rival", "revised", or "cox" on the indicators."""
    spec, start = side_of(record, name)
    settings = SearchSettings(penalty=penalty_of(record, name), extend=True)
    starts = []
    if start is not None:
        settings = replace(settings, start="given", n_starts=1, extend=False)
        starts = [Start("given", start)]
    groups = record.groups
    if groups is not None:
        kept = np.isin(record.cohort.rows, spec.cohort.rows)
        groups = np.unique(groups[kept], return_inverse=True)[1]
    options = Options(settings, None, None, cov_type_of(record), groups, 0, None, None)
    new = fit_model(spec, options, starts)
    procedure = replace(new.procedure, group_column=record.procedure.group_column)
    if name == "cox":  # Nothing in it was chosen by the check.
        return replace(new, procedure=procedure)
    other_data = []
    if check.rows < check.all_rows:
        other_data.append("a sample of the rows")
    if check.of_cure:
        other_data.append("times grouped into intervals")
    procedure = replace(
        procedure,
        chosen=name,
        refitted_from=", with ".join(other_data) or None,
        judged_llf=None if other_data else check.llf[1 if name == "revised" else 3],
    )
    if starts:  # It is the maximum that the fit's search found.
        search = replace(new.fit.search, settled=record.stable)
        new = replace(new, fit=replace(new.fit, search=search))
    if name == "revised":  # It has the fit's verdict.
        new.findings["check"] = asdict(replace(check, phrases={}))
        for key in {"sides", "recipes"} & record.findings.keys():
            new.findings[key] = record.findings[key]
    return replace(new, procedure=procedure)
