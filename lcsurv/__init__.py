"""Latent class proportional hazards regression for statsmodels."""

from importlib import import_module as _import_module

from ._analyses.adjusted.results import StandardizedResults
from ._analyses.distal.results import ExternalResults
from ._analyses.validation.results import Validation
from ._api.comparison import Comparison, compare
from ._api.cross_validation import CrossValidation, cross_validate
from ._api.lrt import BootstrapLRT, bootstrap_lrt
from ._api.model import LatentClassPH
from ._api.pooling import PooledResults, pool
from ._api.predictions import Prediction
from ._api.results import LatentClassPHResults
from ._api.results.check import ClassCheck
from ._api.scoring import (
    auc,
    brier_score,
    concordance,
    integrated_brier_score,
    validate,
)
from ._api.simulate import simulate

__version__ = "0.3.0"

from_formula = LatentClassPH.from_formula
load = LatentClassPHResults.load

__all__ = [
    "BootstrapLRT",
    "ClassCheck",
    "Comparison",
    "CrossValidation",
    "ExternalResults",
    "LatentClassPH",
    "LatentClassPHResults",
    "PooledResults",
    "Prediction",
    "StandardizedResults",
    "Validation",
    "auc",
    "bootstrap_lrt",
    "brier_score",
    "compare",
    "concordance",
    "cross_validate",
    "from_formula",
    "integrated_brier_score",
    "load",
    "pool",
    "simulate",
    "validate",
]


def __getattr__(name: str) -> object:
    if name == "sklearn":  # Optional, so it is imported on first use.
        return _import_module("lcsurv.sklearn")
    raise AttributeError(f"module 'lcsurv' has no attribute {name!r}")
