"""Measured errors, results, comparisons and plots. Private."""
