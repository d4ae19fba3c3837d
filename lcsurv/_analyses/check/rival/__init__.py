"""The best account of the data without classes, and its contest with them."""
