"""The best model without classes, and its comparison with them."""
