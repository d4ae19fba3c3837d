"""A cohort as plain arrays, and what can be said of it without a model."""
