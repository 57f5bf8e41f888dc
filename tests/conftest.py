"""Settings for the whole suite."""

import os

# Each process gets one BLAS thread, before numpy starts any: more only slow small models down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"
