"""The delay Lyapunov inequality as a linear map, and its Newton equations at O(n³) a product.

The unknowns y = (W, X) are stacked. The inequality is L(y) > diag(BBᵀ, 0), where

    L(y) = diag(W − Ad X Adᵀ, X) − [A; I] W [A; I]ᵀ.

An interior-point step solves L*(N L(dy) N) = r for a positive definite N. That is n² equations,
O(n⁶) by elimination, and far too ill-conditioned for plain conjugate gradients.

The cure is the structure that gives the Riccati equation for W. Write N = Uᵀ diag(N₁, N₂) U with
U = [[I, K], [0, I]], and F = A + K. The leading block of U L(dy) Uᵀ is

    dS = dW − F dW Fᵀ − Ad dX Adᵀ + K dX Kᵀ,

and it carries the weight N₁ that grows without limit. With dS and dX as the unknowns, dW follows
from a Stein equation, and the system is close to block diagonal.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import LinearOperator, cg

from ..products import triangular_factor
from ..realization import Array

# An inexact step only slows the outer iteration, so conjugate gradients stop early: later for a
# model of few states, whose products are cheap.
_MOST_PRODUCTS, _MOST_CHEAP_PRODUCTS, _CHEAP_UP_TO = 150, 400, 40
_MOST_SQUARINGS = 30  # which sum 10⁹ terms of the Stein equation's series
_NEGLIGIBLE_POWER = 0.03  # the Stein sum then lacks a thousandth, and it only preconditions


def symmetric(M: Array) -> Array:
    return (M + M.mT) / 2


@dataclass(frozen=True, eq=False)
class DelayMap:
    """L, and its adjoint L*."""

    A: Array
    Ad: Array

    def __call__(self, y: Array) -> Array:
        (W, X), A, Ad = y, self.A, self.Ad
        AW = A @ W
        return np.block([[symmetric(W - AW @ A.T - Ad @ X @ Ad.T), -AW], [-AW.T, X - W]])

    def adjoint(self, Y: Array) -> Array:
        A, Ad, n = self.A, self.Ad, len(self.A)
        top, side, bottom = Y[:n, :n], Y[:n, n:], Y[n:, n:]
        by_W = top - A.T @ (top @ A + 2 * side) - bottom
        return symmetric(np.array([by_W, bottom - Ad.T @ top @ Ad]))


class NewtonEquations:
    """L*(N L(dy) N) = r for N = GGᵀ, preconditioned on both sides."""

    def __init__(self, L: DelayMap, G: Array) -> None:
        n, R = len(L.A), triangular_factor(G.T)
        self._L, self._N = L, R.T @ R
        self._to_S = solve_triangular(R[:n, :n], np.eye(n))
        self._K = self._to_S @ R[:n, n:]

        # dX has the weight ‖R₂₂ dX R₂₂ᵀ‖² + 2 ‖R₁₂ dX R₂₂ᵀ‖², which this basis makes diagonal.
        inverse = solve_triangular(R[n:, n:], np.eye(n))
        _, values, Vt = np.linalg.svd(R[:n, n:] @ inverse)
        self._to_X = inverse @ Vt.T
        self._scales = (1 + values[:, None] ** 2 + values**2) ** -0.5

        F = L.A + self._K
        radius = np.abs(np.linalg.eigvals(F)).max()
        self._powers = [F if radius < 1 else F / radius**2]
        for _ in range(_MOST_SQUARINGS):
            F = self._powers[-1]
            if np.linalg.norm(R[:n, :n] @ F @ self._to_S) < _NEGLIGIBLE_POWER:
                break
            self._powers.append(F @ F)
        self._last = np.zeros(2 * n * n)

    def solve(self, r: Array, rtol: float) -> Array:
        """dy, starting from the last one found."""

        def product(u: Array) -> Array:
            return self._pull(self._L.adjoint(self._N @ self._L(self._push(u)) @ self._N))

        operator = LinearOperator((r.size, r.size), product, dtype=float)
        most = _MOST_CHEAP_PRODUCTS if len(self._K) <= _CHEAP_UP_TO else _MOST_PRODUCTS
        self._last, _ = cg(operator, self._pull(r), self._last, rtol=rtol, maxiter=most)
        return self._push(self._last)

    def _push(self, u: Array) -> Array:
        """From the scaled dS and dX to dy. The Stein equation is solved by Smith's squaring."""
        (s, x), Ad, K = u.reshape(2, *self._K.shape), self._L.Ad, self._K
        dX = self._to_X @ (self._scales * x) @ self._to_X.T
        dW = self._to_S @ s @ self._to_S.T + Ad @ dX @ Ad.T - K @ dX @ K.T
        for F in self._powers:
            dW += F @ dW @ F.T
        return symmetric(np.array([dW, dX]))

    def _pull(self, r: Array) -> Array:
        """The adjoint of `_push`."""
        (by_S, by_X), Ad, K = r, self._L.Ad, self._K
        for F in self._powers:
            by_S = by_S + F.T @ by_S @ F
        by_X = by_X + Ad.T @ by_S @ Ad - K.T @ by_S @ K
        s, x = self._to_S.T @ by_S @ self._to_S, self._scales * (self._to_X.T @ by_X @ self._to_X)
        return symmetric(np.array([s, x])).ravel()
