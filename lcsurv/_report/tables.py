"""Where pickled summaries look for their classes, so this module must stay."""

from .._display.tables import Report, Table

__all__ = ["Report", "Table"]
