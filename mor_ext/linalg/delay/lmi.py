"""The W of least trace that, with some X, satisfies the delay Lyapunov inequality

    [[AWAᵀ + Ad X Adᵀ + BBᵀ − W, AW], [WAᵀ, W − X]] < 0.

This is a primal-dual interior-point method, with Nesterov and Todd's scaling and Mehrotra's
corrector. Its start need not be feasible. `newton` finds each step.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..._feedback import announce
from ..dense.lyapunov import lyapunov_factor
from ..realization import EPS, Array
from .newton import DelayMap, NewtonEquations, symmetric

_MOST_STEPS = 80
_LEAST_GAP = 1e-11  # so small because the slack in W sets a floor under the error bound
_PRICE_OF_X = 1e-8  # where Ad is singular, nothing else keeps X finite
_START = 1e4  # the size of the first point, relative to the solution without Ad
_ON_THE_CIRCLE = 1e-12  # a spectral radius this close to 1 leaves no strict inequality
_EIGENVALUE_ROUNDING = 8 * EPS  # of the largest term that was summed into the matrix
# The predictor only sets the centring, so its Newton equations are solved more loosely.
_PREDICTOR_TOLERANCE, _CORRECTOR_TOLERANCE = 1e-2, 1e-4
_LEAST_CENTRING, _TO_THE_EDGE = 0.01, 0.9  # both keep inexact steps clear of the cone's edge


class Infeasible(Exception):
    """The inequality has no solution that could be verified. The message says why."""


def check_necessary_condition(A: Array, Ad: Array) -> None:
    """The inequality, and its dual, imply that A + Ad e^(jθ) is stable for every θ."""
    for angle in np.linspace(0, np.pi, 13):
        radius = np.abs(np.linalg.eigvals(A + Ad * np.exp(1j * angle))).max()
        if radius >= 1 - _ON_THE_CIRCLE:
            raise Infeasible(f"A + Ad e^(jθ) has spectral radius {radius:.6g} at θ = {angle:.3g}")


def least_gramian(A: Array, Ad: Array, B: Array) -> tuple[Array, Array]:
    """W and X, which have passed `satisfies`. A is stable, and B is not zero."""
    size = np.linalg.norm(B, 2) ** 2
    point = _Point.first(DelayMap(A, Ad), B @ B.T / size)
    verified, least, setbacks = [], np.inf, 0
    for _ in range(_MOST_STEPS):
        try:
            point = point.advanced()
        except np.linalg.LinAlgError:
            break
        (W, X), gap = size * point.y, float(np.vdot(point.S, point.Y))
        least = min(least, gap)
        announce("matrix inequality", f"duality gap {gap:.0e}")
        if satisfies(A, Ad, B, W, X):
            verified.append((W, X))
        elif verified:
            setbacks += 1
        # Without a solution, the dual variable runs away and takes the gap with it.
        if setbacks > 2 or gap < _LEAST_GAP * point.y[0].trace() or gap > 10 * least:
            break
    if not verified:
        raise Infeasible("no solution was found that stands clear of rounding errors")
    return min(verified, key=lambda pair: pair[0].trace())


def satisfies(A: Array, Ad: Array, B: Array, W: Array, X: Array) -> bool:
    """Whether W > 0 and the inequality hold, by their eigenvalues and by more than rounding."""
    top, side = A @ W @ A.T + Ad @ X @ Ad.T + B @ B.T - W, A @ W
    values = np.linalg.eigvalsh(np.block([[top, side], [side.T, W - X]]))
    terms = (M @ np.sqrt(abs(Y.diagonal())) for M, Y in ((abs(A), W), (abs(Ad), X)))
    rounding = _EIGENVALUE_ROUNDING * max(-values[0], W.trace(), np.square(list(terms)).max())
    return bool(values[-1] < -rounding and np.linalg.eigvalsh(W)[0] > rounding)


@dataclass(frozen=True, eq=False)
class _Point:
    """An iterate of: minimise ⟨cost, y⟩ with S = L(y) − Q > 0; dually, L*(Y) = cost with Y > 0."""

    L: DelayMap
    Q: Array
    y: Array
    S: Array
    Y: Array

    @staticmethod
    def first(L: DelayMap, Q: Array) -> "_Point":
        """This Y keeps the F of the Newton equations stable."""
        n, identity = len(Q), np.eye(len(Q))
        T, Z = scipy.linalg.schur(L.A)
        factor = Z @ lyapunov_factor(T, Z.T, discrete=True, transposed=True)
        P = factor @ factor.T
        S, Y = np.linalg.norm(P, 2) * np.eye(2 * n), scipy.linalg.block_diag(2 * P, identity)
        return _Point(L, np.pad(Q, (0, n)), np.zeros((2, n, n)), _START * S, _START * Y)

    def advanced(self) -> "_Point":
        L, Ls, Ly = self.L, np.linalg.cholesky(self.S), np.linalg.cholesky(self.Y)
        _, values, Vt = np.linalg.svd(Ls.T @ Ly)
        G, centre = Ly @ Vt.T / np.sqrt(values), np.diag(values)  # GᵀSG = G⁻¹YG⁻ᵀ = centre
        equations, miss = NewtonEquations(L, G), L(self.y) - self.Q - self.S
        cost = np.multiply.outer([1, _PRICE_OF_X], np.eye(len(L.A)))

        def direction(target: Array, rtol: float) -> tuple[Array, Array]:
            """dy, and the scaled dS and dY, which sum to target − centre."""
            dy = equations.solve(L.adjoint(G @ (target - G.T @ miss @ G) @ G.T) - cost, rtol)
            dS = symmetric(G.T @ (L(dy) + miss) @ G)
            return dy, np.array([dS, target - centre - dS])

        def lengths(changes: Array, share: float) -> Array:
            """Full steps, or this share of the way to the edge of the cone."""
            least = np.linalg.eigvalsh(changes / np.sqrt(np.outer(values, values)))[:, 0]
            return share / np.maximum(-least, share)

        _, changes = direction(0 * centre, _PREDICTOR_TOLERANCE)
        ahead = centre + lengths(changes, 1.0)[:, None, None] * changes
        gap_left = np.vdot(*ahead) / (values @ values)
        centring = max(gap_left**2, _LEAST_CENTRING) * np.mean(values**2)
        product = centring * np.eye(len(values)) - symmetric(changes[0] @ changes[1])
        dy, changes = direction(2 * product / np.add.outer(values, values), _CORRECTOR_TOLERANCE)
        primal, dual = lengths(changes, _TO_THE_EDGE)
        S, Y = self.S + primal * (L(dy) + miss), self.Y + dual * symmetric(G @ changes[1] @ G.T)
        return _Point(L, self.Q, self.y + primal * dy, S, Y)
