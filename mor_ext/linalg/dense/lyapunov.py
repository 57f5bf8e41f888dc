"""The Cholesky factor of a Gramian, by Hammarling's method.

SLICOT's sb03od is quick, but returns a wrong factor, without a word, for two kinds of 2 × 2 block
in the Schur form: one whose poles are all but equal, and, in discrete time, one that B misses.
Both are common in models that are not minimal. The complex Schur form has no such blocks.
"""

from functools import lru_cache

import numpy as np
import scipy.linalg

from ..products import frobenius, product, triangular_factor
from ..realization import EPS, Array, stability_margins
from .resolvent import schur_poles
from .slicot import hammarling

_UNDERFLOW = 1e-150  # the square of a smaller number is lost
_ALL_BUT_EQUAL = 1e-6  # of their size: two poles of a block this close can mislead sb03od
_SOLVED = 100 * EPS  # of its terms: the residual of a backward stable solver, with room to spare


def lyapunov_factor(T: Array, B: Array, discrete: bool, transposed: bool = False) -> Array:
    """L with X = LLᵀ, where TX + XTᵀ + BBᵀ = 0 or TXTᵀ − X + BBᵀ = 0.

    T is stable and in real Schur form. With `transposed`, Tᵀ takes its place.
    """
    if len(T) == 0:
        return np.zeros((0, 0))
    L, A = hammarling(T, B, discrete, transposed), T.T if transposed else T
    if L is not None and not _meets_known_fault(T, L, discrete) and _solves(A, B, L, discrete):
        return L
    if not (stability_margins(schur_poles(T), discrete) > 0).all():
        raise np.linalg.LinAlgError("a Lyapunov equation is singular to working precision")
    if transposed:
        return _complex_hammarling(A[::-1, ::-1], B[::-1], discrete)[::-1]
    return _complex_hammarling(A, B, discrete)


def _meets_known_fault(T: Array, L: Array, discrete: bool) -> bool:
    """The residual would not show such a fault among the weak states."""
    below = T.diagonal(-1)
    faulty = np.hypot(below, T.diagonal(1)) < _ALL_BUT_EQUAL * np.abs(T.diagonal()[1:])
    if discrete:
        faulty |= np.hypot(L.diagonal()[1:], L.diagonal()[:-1]) < _UNDERFLOW
    return bool(below[faulty].any())


def _solves(A: Array, B: Array, L: Array, discrete: bool) -> bool:
    """Whether the residual is mere rounding, as seen on one irregular vector."""
    v = _irregular_vector(len(A))
    Xv, XAv = product(L, product(L.T, v)), product(L, product(L.T, product(A.T, v)))
    residual = product(A, XAv) - Xv if discrete else product(A, Xv) + XAv
    residual += product(B, product(B.T, v))
    a, x = frobenius(A), frobenius(L) ** 2
    return frobenius(residual) <= _SOLVED * x * (1 + a * a if discrete else 2 * a)


@lru_cache(maxsize=8)
def _irregular_vector(n: int) -> Array:
    return np.cos(np.arange(1.0, n + 1) ** 2)[:, None]


def _complex_hammarling(T: Array, B: Array, discrete: bool) -> Array:
    """Each step finds the last column of the triangular factor, and folds it into B."""
    S, Z = scipy.linalg.rsf2csf(T, np.eye(len(T)))
    B, U = Z.conj().T @ B, np.zeros_like(S)
    for k in reversed(range(len(S))):
        pole, size = S[k, k], np.linalg.norm(B[k])
        if size < _UNDERFLOW:
            continue
        rate = np.sqrt((1 - abs(pole)) * (1 + abs(pole)) if discrete else -2 * pole.real)
        U[k, k], direction = size / rate, B[k] / size
        if k == 0:
            break
        S1, s, b = S[:k, :k], S[:k, k] * U[k, k], B[:k] @ direction.conj()
        shifted = -pole.conj() * S1 if discrete else -S1
        shifted.flat[:: k + 1] += 1 if discrete else -pole.conj()
        right = rate * b + (pole.conj() * s if discrete else s)
        U[:k, k] = u = scipy.linalg.solve_triangular(shifted, right, check_finite=False)
        change = (pole - 1) * b - rate * (S1 @ u + s) if discrete else -rate * u
        B[:k] += np.outer(change, direction)
    U = Z @ U
    return triangular_factor(np.hstack([U.real, U.imag]).T).T
