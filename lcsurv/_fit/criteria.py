"""The information criteria and the entropy of one fit."""

from __future__ import annotations

import numpy as np

from .record import Record

CRITERIA = {"aic": "AIC", "bic": "BIC", "icl_bic": "ICL-BIC", "ce_bic": "CE-BIC"}


def criteria_of(record: Record) -> dict[str, float]:
    fit, n = record.fit, record.facts.n_subjects
    bic = -2 * fit.llf + np.log(n) * fit.layout.df
    most = n * np.log(record.n_classes)  # The entropy of a pure guess.
    return {
        "aic": -2 * fit.llf + 2 * fit.layout.df,
        "bic": bic,
        "icl_bic": float(bic + 2 * fit.modal_log_loss),
        "ce_bic": float(bic + 2 * fit.classification_entropy),
        "entropy": float(1 - fit.classification_entropy / most) if most else np.nan,
    }
