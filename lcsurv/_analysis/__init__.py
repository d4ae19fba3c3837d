"""A record in, numbers or frames out."""
