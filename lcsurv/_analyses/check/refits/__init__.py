"""The two sides of the check as ordinary fits, and the calls that make them."""
