"""Kernels for sparse models, which never form a dense n × n array."""
