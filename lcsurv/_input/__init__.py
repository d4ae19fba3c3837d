"""From formulas and data frames to checked arrays."""
