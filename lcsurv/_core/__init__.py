"""The model on arrays. Nothing here knows pandas, patsy or statsmodels."""
