"""Predictions for subjects, the baseline, and the cohort's curves."""
