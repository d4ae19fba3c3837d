"""The effect of one column: its hazard ratios, and standardised predictions."""
