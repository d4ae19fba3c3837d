"""Printed tables, for a fit and for every other result."""
