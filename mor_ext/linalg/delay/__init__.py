"""Kernels for models with a state delay, which never expand it."""
