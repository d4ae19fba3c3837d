"""Numbers in, words and pictures out."""
