"""Latent class proportional hazards regression for statsmodels."""

from ._comparison import Comparison, compare
from ._lrt import BootstrapLRT, bootstrap_lrt
from ._model import LatentClassPH
from ._predictions import Prediction
from ._results import LatentClassPHResults
from ._scoring import brier_score, integrated_brier_score
from ._simulate import simulate
from ._validation import CrossValidation, cross_validate

__version__ = "0.1.0"

from_formula = LatentClassPH.from_formula
load = LatentClassPHResults.load

__all__ = [
    "BootstrapLRT",
    "Comparison",
    "CrossValidation",
    "LatentClassPH",
    "LatentClassPHResults",
    "Prediction",
    "bootstrap_lrt",
    "brier_score",
    "compare",
    "cross_validate",
    "from_formula",
    "integrated_brier_score",
    "load",
    "simulate",
]
