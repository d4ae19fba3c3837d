"""From the user's data and formulas to a checked sample."""
