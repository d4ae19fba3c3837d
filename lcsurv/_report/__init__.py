"""Summaries and reports, assembled from the analyses."""
