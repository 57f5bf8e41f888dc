"""Gramians over a band of frequencies."""

import numpy as np
import scipy.linalg

from ..realization import Array

_PADE_DEGREE, _PADE_RADIUS = 11, 0.5  # that degree gives log(I + X) to rounding within this ‖X‖
_MOST_ROOTS = 64  # each halves the logarithm, so these suffice for any that floating point holds


def band_gramians(A: Array, P: Array, Q: Array, low: float, high: float) -> tuple[Array, Array]:
    """The part of a stable continuous model's Gramians P and Q that comes from low ≤ |ω| ≤ high.

    They are SP + PSᵀ and SᵀQ + QS, where S = ∫ (jωI − A)⁻¹ dω / 2π over the band, which is
    Im log[(j low − A)⁻¹ (j high − A)] / π.
    """
    identity = np.eye(len(A))
    if low == 0 and high == np.inf:
        return P, Q
    T, Z = scipy.linalg.rsf2csf(*scipy.linalg.schur(A))
    below = 1j * low * identity - T
    above = 1j * identity if high == np.inf else 1j * high * identity - T
    ratio = scipy.linalg.solve_triangular(below, above)
    if high == np.inf:  # a positive factor changes only the real part of the logarithm
        ratio /= np.exp(np.log(np.abs(ratio.diagonal())).mean())
    S = (Z @ _triangular_log(ratio) @ Z.conj().T).imag / np.pi
    SP, QS = S @ P, Q @ S
    return SP + SP.T, QS + QS.T


def _triangular_log(T: Array) -> Array:
    """The principal logarithm, by square roots and a Padé approximant.

    scipy.linalg.logm works the same way, but draws on numpy's global random numbers.
    """
    identity = np.eye(len(T))
    for roots in range(_MOST_ROOTS):
        X = T - identity
        if np.linalg.norm(X, 1) < _PADE_RADIUS:
            nodes, weights = np.polynomial.legendre.leggauss(_PADE_DEGREE)
            terms = (
                weight / 2 * scipy.linalg.solve_triangular(identity + (1 + node) / 2 * X, X)
                for node, weight in zip(nodes, weights, strict=True)
            )
            return 2.0**roots * sum(terms, np.zeros_like(X))
        T = scipy.linalg.sqrtm(T).astype(complex)  # before scipy 1.15 it may come back longer
    raise np.linalg.LinAlgError("the logarithm of a matrix does not converge")
