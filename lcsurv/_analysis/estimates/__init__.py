"""What a fit estimates and predicts, with intervals."""
