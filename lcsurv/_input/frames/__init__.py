"""Columns of any library and dtype, made plain, and the checks of arguments."""
