"""The numerics. Nothing here knows pandas, patsy or statsmodels."""
