"""Compiled kernels: plain arrays in, caller-allocated arrays out, no GIL."""
