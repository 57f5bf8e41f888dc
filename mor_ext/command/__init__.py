"""The command line, `python -m mor_ext`. Private."""
