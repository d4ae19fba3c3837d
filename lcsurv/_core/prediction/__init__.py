"""What a fit says of given subjects."""
