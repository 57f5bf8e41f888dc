"""Factors of the two Gramians of a stable model in Schur form.

Hammarling's method always works, at O(n³). Most large models have Gramians of low numerical rank,
and ADI finds those in a few dozen O(n²) solves, since the poles are known and make ideal shifts.
"""

import numpy as np
from scipy.linalg import lapack

from ..._feedback import announce
from ..adi import LowRankGramian, log_damping
from ..realization import EPS, Array
from .lyapunov import lyapunov_factor
from .schur import Schur

_LEAST_ORDER_FOR_ADI = 200  # below it, Hammarling's method is as quick
_TOLERANCE = 1e-15  # on the factor; its square bounds the relative residual
_LARGEST_TRANSIENT = 1e3  # of the residual, beyond which cancellation would cost digits
_NEARLY_REAL = 1e-4  # the real form of a pair of shifts divides by their imaginary share
_NEAR_MINUS_ONE = 0.05  # a shift of −1 is, in discrete time, a solve at z = ∞


def controllability_factor(model: Schur) -> Array:
    """L with P = LLᵀ."""
    L = low_rank_factor(model, model.B, False)
    return lyapunov_factor(model.A, model.B, model.discrete) if L is None else L


def observability_factor(model: Schur) -> Array:
    """L with Q = LLᵀ."""
    L = low_rank_factor(model, model.C.T, True)
    return lyapunov_factor(model.A, model.C.T, model.discrete, True) if L is None else L


def low_rank_factor(model: Schur, B: Array, transposed: bool) -> Array | None:
    """A Gramian factor by ADI, or None where that would be slower or less accurate."""
    n, m = B.shape
    if n < _LEAST_ORDER_FOR_ADI:
        return None
    stage = "observability Gramian" if transposed else "controllability Gramian"
    announce(stage)
    poles = (model.poles - 1) / (model.poles + 1) if model.discrete else model.poles
    shifts, needed = _greedy_shifts(poles, most_columns=2 * n // (3 * m))
    if needed is None:
        return None

    # A discrete model has the Gramian of A = (T + I)⁻¹(T − I) and √2 (T + I)⁻¹B, and for that A,
    # (1 + p)(A + pI)⁻¹ = I + (1 + z)(T − zI)⁻¹ with z = (1 − p)/(1 + p).
    resolvent = model.resolvent
    start = np.sqrt(2) * resolvent.solve(-1, B, transposed).real if model.discrete else B
    gramian = LowRankGramian(start, lambda V: V)
    first, energy = np.linalg.norm(start), 0.0
    slowest = np.sqrt(-2 * poles.real.max())
    for count, shift in enumerate(shifts, start=1):
        W = gramian.residual
        if model.discrete:
            z = (1 - shift) / (1 + shift)
            V = (W + (1 + z) * resolvent.solve(z, W, transposed)) / (1 + shift)
        else:
            V = resolvent.solve(-shift, W, transposed)
        gramian.step(shift, V)
        energy += np.sum(gramian.blocks[-1] ** 2)
        left = np.sqrt(np.sum(gramian.residual**2))
        announce(stage, f"step {count} of about {needed}")
        if not left <= _LARGEST_TRANSIENT * first:
            return None
        if left <= _TOLERANCE * min(first, slowest * np.sqrt(energy)):
            return gramian.factor()
    return None


def _greedy_shifts(poles: Array, most_columns: int) -> tuple[list[complex], int | None]:
    """Shifts, each on the pole least damped so far, and how many a normal matrix would need."""
    poles = poles[poles.imag >= 0]
    level = -np.log(-poles.real) / 2
    target = level.max() + np.log(_TOLERANCE)
    shifts: list[complex] = []
    columns, needed = 0, None
    while columns < most_columns and (needed is None or len(shifts) < 3 * needed + 20):
        shift = complex(poles[level.argmax()])
        if abs(shift.imag) < _NEARLY_REAL * abs(shift):
            shift = complex(shift.real)
        if abs(shift + 1) < _NEAR_MINUS_ONE:
            shift = complex(-1 + 2 * _NEAR_MINUS_ONE)
        shifts.append(shift)
        columns += 2 if shift.imag else 1
        level += log_damping(shift, poles)
        if needed is None and level.max() <= target:
            needed = len(shifts)
    return shifts, needed


def semidefinite_factor(P: Array) -> Array:
    """L with LLᵀ = P to rounding, by a pivoted Cholesky factorisation."""
    if not (P.diagonal() > 0).any():
        return np.zeros((len(P), 0))
    R, pivots, rank, _ = lapack.dpstrf(P, tol=EPS * P.diagonal().max())
    return np.triu(R[:rank]).T[np.argsort(pivots)]
