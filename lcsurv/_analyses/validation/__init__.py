"""A fit in a second cohort: its scores, and whether its classes replicate."""
