"""Set a fit's classes against the best model without them, and give a verdict."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.blas_threads import one_blas_thread
from ..._core.rival.contest import Entry, contest, design_effect
from ..._record import Record
from ..diagnostics.plateau import without_plateau
from .rival_terms import describe_rival

# The lead in BIC that is conventionally called strong evidence.
CLEAR_MARGIN = 6.0


def _verdict(margin: float, doubts: list[str]) -> str:
    if margin <= 0:
        return "not supported"
    return "supported" if margin > CLEAR_MARGIN and not doubts else "unclear"


def _contested(record: Record) -> dict[str, Any]:
    fit, penalty = record.fit, record.procedure.effort.penalty
    sample, problem = record.cohort.sample, record.spec.problem
    inflation = design_effect(sample, problem, fit, penalty)
    held = contest(sample, problem, fit, penalty, inflation)
    revised = Entry(held.revised.llf, held.revised.size)
    entries = [held.fitted, revised, held.plain, held.rival]
    bic = [float(held.log_n * e.size - 2 * e.llf / inflation) for e in entries]
    if not np.isfinite(bic).all():
        raise FloatingPointError("A likelihood is not finite.")
    reasons = {
        "doubtful fit": fit.status != "regular",
        "short follow-up": bool(without_plateau(record)),
        "plain wins": held.plain_wins,
    }
    doubts, margin = [k for k, holds in reasons.items() if holds], bic[3] - bic[1]
    return {
        "verdict": _verdict(margin, doubts),
        "margin": margin,
        "doubts": doubts,
        "llf": [float(e.llf) for e in entries],
        "k": [int(e.size) for e in entries],
        "bic": bic,
        "dropped": held.revised.dropped,
        "design_effect": inflation,
        "rows": held.n_rows,
        **describe_rival(record, held.model.effects, held.revised.taken),
    }


def _check(record: Record) -> dict[str, Any]:
    found = {
        "verdict": "unclear",
        "margin": np.nan,
        "doubts": ["failed"],
        **{key: [np.nan] * 4 for key in ("llf", "k", "bic")},
        "taken": [],
        "dropped": 0,
        "design_effect": 1.0,
        "rows": record.facts.n_rows,
        "terms": [],
        "formula": None,
        "membership": None,
        "beyond_formula": False,
    }
    try:
        with one_blas_thread(), np.errstate(all="ignore"):
            found = _contested(record)
    except (ValueError, FloatingPointError):
        pass  # Too little data for a rival. A summary must still print, and says so.
    return found | {
        "cure": record.fit.layout.study.cure,
        "n_classes": record.n_classes,
        "all_rows": record.facts.n_rows,
        "missing": record.facts.n_missing,
        "dependent": record.facts.weights == "sampling" or record.groups is not None,
    }


def class_check(record: Record) -> dict[str, Any] | None:
    """As plain data. None for one class, or if the rows went before it was made.

    Its lists run over the classes as fitted and revised, the plain model and the rival.
    """
    if record.n_classes == 1:
        return None
    found: dict[str, Any] | None = record.finding("check", _check)
    return found
