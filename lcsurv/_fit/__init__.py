"""A model and its fit as immutable records, and how a fit is made."""
