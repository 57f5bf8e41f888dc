"""Numerical kernels: arrays in, arrays out, and nothing of python-control. Private."""
