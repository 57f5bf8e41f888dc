"""Descents on the error of a reduced model."""
