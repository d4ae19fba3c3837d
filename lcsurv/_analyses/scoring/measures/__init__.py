"""Brier scores, concordance and AUC."""
