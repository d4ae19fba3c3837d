"""What is doubtful about a fit, in words."""
