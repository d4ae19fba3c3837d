"""The two-step estimator for a variable outside the model (a distal outcome)."""
