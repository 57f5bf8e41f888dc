"""Settings for the whole suite."""

import matplotlib

matplotlib.use("Agg")
