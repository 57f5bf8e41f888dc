"""The barrier problem of the delay Lyapunov inequality, with W eliminated.

Let Z = X − W, and let S be the slack that is left in the Schur complement of Z. Then the
inequality says Z > 0 and S > 0, and W is the least solution of the Riccati equation

    W = A (W⁻¹ − X⁻¹)⁻¹ Aᵀ + Ad X Adᵀ + Q + S.

That W is convex in X and S. Newton's method, with conjugate gradients, costs O(n³) a step.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .realization import Array

_MOST_DOUBLINGS = 45
_MOST_NEWTON_STEPS = 40
_MOST_CG_STEPS = 100


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise trace W + price · trace X − barrier · (log det Z + log det S).

    Where Ad is singular, only the price keeps X finite.
    """

    A: Array
    Ad: Array
    Q: Array
    price: float
    barrier: float

    def at(self, X: Array, S: Array) -> Point | None:
        """The point for this X and S, or None if no W goes with them."""
        try:
            L, slack_factor = np.linalg.cholesky(X), np.linalg.cholesky(S)
            inverse = np.linalg.inv(L)
            A, Ad = inverse @ self.A @ L, inverse @ self.Ad @ L
            W = _doubling(A, _symmetric(Ad @ Ad.T + inverse @ (self.Q + S) @ inverse.T))
            R = L @ np.linalg.cholesky(np.eye(len(W)) - W)
        except np.linalg.LinAlgError:
            return None
        return Point(self, X, S, _symmetric(L @ W @ L.T), R, slack_factor)


def _doubling(A: Array, Q: Array) -> Array:
    """The least W = A (W⁻¹ − I)⁻¹ Aᵀ + Q. The iterates rise to it, or break down."""
    identity = np.eye(len(A))
    W, G = Q, identity
    for _ in range(_MOST_DOUBLINGS):
        np.linalg.cholesky(identity - W)
        T = np.linalg.inv(identity - W @ G)
        TA = T @ A
        rise = _symmetric(A @ (T @ W) @ A.T)
        np.linalg.cholesky(rise + 1e-6 * W)
        W, G, A = W + rise, G + _symmetric(A.T @ G @ TA), A @ TA
        if np.linalg.norm(A) ** 2 * np.linalg.norm(T) < 1e-17:
            return W
    raise np.linalg.LinAlgError


@dataclass(frozen=True, eq=False)
class Point:
    """A solution of the inequality, with the Cholesky factors of Z = RRᵀ and S = TTᵀ.

    Derivatives are taken in the coordinates where Z is the identity.
    """

    problem: Problem
    X: Array
    S: Array
    W: Array
    R: Array
    T: Array

    @property
    def traces(self) -> float:
        return self.W.trace() + self.problem.price * self.X.trace()

    @property
    def cost(self) -> float:
        volume = 2 * np.log(np.abs([self.R.diagonal(), self.T.diagonal()])).sum()
        return self.traces - self.problem.barrier * volume

    def centred(self) -> Point:
        """A point near the minimum."""
        point, barrier = self, self.problem.barrier
        for _ in range(_MOST_NEWTON_STEPS):
            dX, dS, fall = point._newton_step()
            if not fall > max(barrier * len(dX) / 4, 1e-14 * point.traces):
                break
            for length in 0.5 ** np.arange(10):
                trial = self.problem.at(point.X + length * dX, point.S + length * dS)
                if trial and trial.cost < point.cost - 0.2 * length * fall:
                    break
            else:
                break
            point = trial
        return point

    def sensitivity_to(self, Ad: Array) -> float:
        """How fast the cost grows with t², where t Ad is the problem's Ad."""
        M = np.linalg.solve(self.R, Ad)
        return float(np.vdot(self._multiplier, M @ self.X @ M.T))

    @cached_property
    def _local(self) -> tuple[Array, Array, Array, Array]:
        """Ad, T, G = AWZ⁻¹ and F = A + G. Then dW = F dW Fᵀ + Ad dX Adᵀ − G dX Gᵀ + dS."""
        inverse, R = np.linalg.inv(self.R), self.R
        A = inverse @ self.problem.A @ R
        G = A @ (inverse @ self.W @ inverse.T)
        return inverse @ self.problem.Ad @ R, inverse @ self.T, G, A + G

    @cached_property
    def _squares(self) -> list[Array]:
        squares = [self._local[-1]]
        while len(squares) < _MOST_DOUBLINGS and 1e-3 < np.linalg.norm(squares[-1]) < 1e30:
            squares.append(squares[-1] @ squares[-1])
        return squares

    def _stein(self, Y: Array, adjoint: bool = False) -> Array:
        """M = FMFᵀ + Y, or M = FᵀMF + Y, by Smith's squaring."""
        for F in self._squares:
            Y = Y + (F.T @ Y @ F if adjoint else F @ Y @ F.T)
        return Y

    @cached_property
    def _multiplier(self) -> Array:
        """Λ, the derivative of the cost by Q."""
        return self._stein(self.R.T @ self.R + self.problem.barrier * np.eye(len(self.R)), True)

    def _newton_step(self) -> tuple[Array, Array, float]:
        """The changes of X and S, and the rate at which the cost falls along them.

        The two are stacked. That of S is kept in the coordinates where S is the identity.
        """
        (Ad, T, G, F), L, R = self._local, self._multiplier, self.R
        n, barrier, GL, FL = len(R), self.problem.barrier, G.T @ L, F.T @ L
        by_X = Ad.T @ L @ Ad - GL @ G + self.problem.price * R.T @ R
        gradient = _symmetric(np.array([by_X, T.T @ L @ T]) - barrier * np.eye(n))
        # Where Z or S should shrink, this term of the Hessian keeps a step from passing zero.
        values, U = np.linalg.eigh(gradient)
        damping = 0.5 * (U * values.clip(0)[:, None]) @ U.mT

        def hessian(change: Array) -> Array:
            dX, dS = change
            GdX = G @ dX
            dW = self._stein(Ad @ dX @ Ad.T - GdX @ G.T + T @ dS @ T.T)
            E, pull = F @ dW - GdX, barrier * (dX - dW)
            dL = self._stein(2 * _symmetric(FL @ E) - pull, adjoint=True)
            by_X = Ad.T @ dL @ Ad - G.T @ dL @ G - 2 * GL @ E + pull
            return _symmetric(np.array([by_X, T.T @ dL @ T + barrier * dS]) + 2 * damping @ change)

        # With dW left out, the Hessian is diagonal in this basis, and preconditions the whole.
        values, V = np.linalg.eigh(damping + np.array([GL @ G, 0 * G]))
        scales = (values.clip(0)[:, None] + values.clip(0)[:, :, None] + barrier) ** -0.5

        def from_basis(flat: Array) -> Array:
            return V @ (scales * flat.reshape(2, n, n)) @ V.mT

        def to_basis(pair: Array) -> Array:
            return (scales * (V.mT @ pair @ V)).ravel()

        shape = (gradient.size,) * 2
        operator = LinearOperator(shape, lambda x: to_basis(hessian(from_basis(x))), dtype=float)
        step = from_basis(cg(operator, -to_basis(gradient), rtol=0.1, maxiter=_MOST_CG_STEPS)[0])
        dX, dS = _symmetric(np.array([R @ step[0] @ R.T, self.T @ step[1] @ self.T.T]))
        return dX, dS, -float(np.vdot(gradient, step))


def _symmetric(M: Array) -> Array:
    return (M + M.mT) / 2
