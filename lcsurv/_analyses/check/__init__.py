"""The check of the classes against models without them."""
