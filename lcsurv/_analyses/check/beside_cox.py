"""A fit's covariates beside their effects in a Cox model on its indicators.

Adjusting for a class or a trait is not adjusting for the markers themselves.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._display.labels import Labels
from ..._display.tables import Table, limit_headers, number, ratio_cells
from ..._fit.record import Record
from ..._input.messages import Message
from ..diagnostics.indicator_tests import is_testable
from ..effects.effect_tables import has_ratio
from .refits.refit import refit_cox

# Two effects are far apart beyond this many of the larger standard error,
_ERRORS = 2.0
# and this log ratio for each standard deviation of the covariate.
_LOG_RATIO = 0.05
WHICH_TO_TRUST = (
    "For a treatment, trust a Cox model on the indicators if their measured values "
    "decided it. If the underlying class or severity did, that model stays partly "
    "confounded, so trust the one with classes or traits."
)


class Pair(NamedTuple):
    """One covariate's log hazard ratio in the fit, and in the Cox model.

    If it differs by class, the fit's is the mean over the classes' shares.
    """

    name: str
    cause: int
    sd: float
    own: float
    own_se: float
    cox: float
    cox_se: float

    @property
    def is_far(self) -> bool:
        gap = abs(self.own - self.cox)
        errors = _ERRORS * max(self.own_se, self.cox_se)
        return gap > errors and gap * self.sd > _LOG_RATIO


def _effects(record: Record) -> dict[tuple[str, int], tuple[float, float, float]]:
    """By covariate and cause: the covariate's SD, its mean effect, and the error."""
    fit, layout, found = record.fit, record.fit.layout, {}
    for kind, _, cause, term, _ in layout.blocks.hazards.parameters:
        if kind == "hazard":
            sd = float(layout.scaling.scale[term - 1])
            contrast = record.shares @ layout.selectors.hazards[:, cause, term] / sd
            se = float(fit.standard_errors(contrast[None])[0])
            name = record.design.covariate_names[term - 1]
            found[name, cause] = sd, float(contrast @ fit.theta), se
    return found


def _pairs(record: Record) -> list[list[object]]:
    try:
        cox = refit_cox(record)
    except ValueError:  # Too few subjects have every indicator.
        return []
    theirs = _effects(cox) if cox.fit.status == "regular" else {}
    own = _effects(record)
    return [[*key, *own[key], *theirs[key][1:]] for key in own if key in theirs]


def beside_cox(record: Record) -> list[Pair]:
    """The pairs of effects. With cure there are none, as only the uncured have any."""
    layout = record.fit.layout
    has_terms = layout.roles.hazard or layout.roles.common
    if not (is_testable(record) and has_terms) or layout.study.cure:
        return []
    return [Pair(*x) for x in record.finding("beside_cox", _pairs) or []]


def _shown(record: Record, labels: Labels) -> list[tuple[str, Pair]]:
    found = []
    for pair in beside_cox(record):
        if has_ratio("hazard", pair.name, labels):
            name = labels.term(pair.name).phrase
            if labels.causes:
                name += f", for {labels.cause(labels.causes[pair.cause])}"
            found.append((name, pair))
    return found


def far_from_cox(record: Record, labels: Labels) -> Message | None:
    far = [
        f"{name} ({number(np.exp(x.own))} here, {number(np.exp(x.cox))} there)"
        for name, x in _shown(record, labels)
        if x.is_far
    ]
    if not far:
        return None
    where = "check_classes().cox" if record.n_classes > 1 else "report()"
    return Message(
        "Some hazard ratios differ much from those of a Cox model with the indicators "
        f"as covariates: {'; '.join(far)}. This model adjusts only for what the "
        f"indicators have in common. {WHICH_TO_TRUST}",
        f"See {where}.",
    )


def beside_cox_tables(record: Record, labels: Labels, alpha: float) -> list[Table]:
    z = ndtri(1 - alpha / 2) * np.array([0, -1, 1])
    with np.errstate(over="ignore"):
        rows = [
            [
                name,
                *ratio_cells(*np.exp(x.own + z * x.own_se)),
                *ratio_cells(*np.exp(x.cox + z * x.cox_se)),
            ]
            for name, x in _shown(record, labels)
        ]
    if not rows:
        return []
    limits = limit_headers(alpha)
    headers = ["", "HR here", *limits, "HR in Cox", *limits]
    table = Table(rows, headers, "Beside a Cox model on the indicators")
    notes = ["The Cox model has only the subjects with every indicator."]
    if record.n_classes > 1 and record.fit.layout.roles.hazard:
        notes.append("An effect that differs by class is averaged over their shares.")
    table.set_footnotes(notes)
    return [table]
