"""Settings for the whole suite."""

import os

import matplotlib

matplotlib.use("Agg")
# The workers of `pytest -n` get one BLAS thread each, as they share the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
