"""What follows a fit. Each folder has one analysis: numbers, words and figures."""
