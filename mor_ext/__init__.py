"""Model order reduction for python-control."""

from ._feedback import ReductionWarning

__version__ = "0.1.0"

__all__ = ["ReductionWarning"]
