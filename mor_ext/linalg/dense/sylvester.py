"""Cross Gramians of two models, and with them every Gramian of an H2 error."""

from scipy.linalg import lapack

from ..realization import Array, Realization
from .slicot import sylvester


def triangular_sylvester(S: Array, T: Array, F: Array, transpose: str = "NN") -> Array:
    """X with SX + XT + F = 0 for real Schur forms; `transpose` has a "T" for each transposed."""
    X, scale, _ = lapack.dtrsyl(S, T, F, trana=transpose[0], tranb=transpose[1])
    return X / -scale


def cross_gramian_of(left: Realization, right: Realization) -> Array:
    """X with A₁X + XA₂ + B₁C₂ = 0, or X = A₁XA₂ + B₁C₂, for two stable models."""
    return sylvester(left.A, right.A, left.B @ right.C, left.discrete)
