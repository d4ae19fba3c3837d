"""How many classes: criteria and the bootstrap test."""
