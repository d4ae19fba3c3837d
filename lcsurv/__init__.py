"""Latent class proportional hazards regression for statsmodels."""

from importlib import import_module as _import_module

from ._analyses.adjusted.results import StandardizedResults
from ._analyses.distal.results import ExternalResults
from ._comparison import Comparison, compare
from ._lrt import BootstrapLRT, bootstrap_lrt
from ._model import LatentClassPH
from ._pooling import PooledResults, pool
from ._predictions import Prediction
from ._results import LatentClassPHResults
from ._results.check import ClassCheck
from ._scoring import auc, brier_score, concordance, integrated_brier_score
from ._simulate import simulate
from ._validation import CrossValidation, cross_validate

__version__ = "0.2.0"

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
]


def __getattr__(name: str) -> object:
    if name == "sklearn":  # Optional, so it is imported on first use.
        return _import_module("lcsurv.sklearn")
    raise AttributeError(f"module 'lcsurv' has no attribute {name!r}")
