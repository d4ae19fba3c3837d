"""The results class, from one mixin for each job. They label and delegate."""

from ..._fit.record import Record
from .adjusted import AdjustedMethods
from .classes import ClassMethods
from .diagnostics import DiagnosticMethods
from .effects import EffectMethods
from .figures import FigureMethods
from .indicators import IndicatorMethods
from .parameters import ParameterMethods
from .predictions import PredictionMethods
from .saving import SavingMethods

NOT_FITS = "Pass the results of fit(), and at least one of them."


class LatentClassPHResults(
    ParameterMethods,
    EffectMethods,
    AdjustedMethods,
    ClassMethods,
    IndicatorMethods,
    DiagnosticMethods,
    PredictionMethods,
    FigureMethods,
    SavingMethods,
):
    """A fitted latent class proportional hazards model.

    :meth:`LatentClassPH.fit` and :func:`load` return it.

    Attributes
    ----------
    params : Series
        Membership effects ``member[l]:term``, class 1's and the common hazard
        effects ``hazard:term``, then differences from class 1, ``shift[l]:term``.
    nobs : int
        Number of subjects.
    aic, bic : float
        They count ``params`` and not the baseline's jumps.
    """

    __module__ = "lcsurv"


def record_of(results: object, complaint: str = NOT_FITS) -> Record:
    """The record inside results that a public function was given."""
    if not isinstance(results, LatentClassPHResults):
        raise ValueError(complaint)
    return results._record
