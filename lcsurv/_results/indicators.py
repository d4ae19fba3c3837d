"""What the indicators say of the classes."""

from .base import ResultsBase


class IndicatorMethods(ResultsBase):
    pass
