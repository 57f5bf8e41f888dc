"""Kernels for dense models: units, Schur form, Gramians, balancing and norms."""
