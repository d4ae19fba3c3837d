"""The effect of one column, through all its terms."""

from .base import ResultsBase


class AdjustedMethods(ResultsBase):
    pass
