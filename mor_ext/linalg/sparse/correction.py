"""One step of a projection: solve for its residuals at a point, and add what counts of that.

With the projected solutions x and y, the residuals are r = B − PVx and l = Cᵀ − PᵀWy, and the error
there is exactly lᵀP⁻¹r. So P⁻¹r belongs in V and P⁻ᵀl in W. With the factors at the point itself
that interpolates G. With those at any other shift it is a block rational Krylov step.
"""

import numpy as np

from ..products import product, times
from ..realization import TINY, Array
from .projection import Projection, phases
from .readings import Reading
from .shifts import CALL, Factors, point_of

_SHARE = 0.01  # of the worst direction's error: a smaller one can wait for a later step
_FREE_COLUMNS = 3  # so many more in a solve cost less than a second pass over the factors
_MOST_DEPTH = 4  # further Krylov steps for one projected solve


class Corrector:
    """`readings` has the true response wherever a step had the factors at its own point."""

    def __init__(self, projection: Projection, factors: Factors) -> None:
        self.projection, self.factors, self._model = projection, factors, projection.model
        self.readings: list[Reading] = []
        self._left = len(self._model.C) < self._model.B.shape[1]  # the fewer signals lead

    def step(
        self, target: complex, shift: complex, scale: Array | None = None, least: float = 0
    ) -> bool:
        """Correct the residuals at one shift by the factors at another. False if they are fine.

        Real factors take a residual's main real direction, and leave the other to the next step.
        A direction is added if its error is above `least` of `scale`, or if there is no scale yet.
        """
        projection, left, lu = self.projection, self._left, self.factors.at(shift)
        point = point_of(target, self._model.discrete)
        point, first = point if target.imag else point.real, projection.size
        small = projection.at(point)
        (B, b), (C, c) = (projection.sources(point, side) for side in (left, not left))
        x, y = small.solve(b, left), small.solve(c, not left)
        R = B - projection.apply(point, projection.lift(x, left), left)
        L = C - projection.apply(point, projection.lift(y, not left), not left)
        if not shift.imag:
            R, L = _real(R), _real(L)
        together = lu.symmetric and L.shape[1] <= _FREE_COLUMNS
        X, Y = np.hsplit(lu.solve(np.hstack([R, L]) if together else R, left), [R.shape[1]])
        if shift == target and target.imag:
            value = c.T @ x + product(C.T, X)
            self.readings.append(Reading(target.imag, None, value.T if left else value))
        if scale is None:
            out, into = _all_of(product(L.T, X), C)
        else:
            out, into = _directions(product(L.T, X), c.T @ x, scale.T if left else scale, least)
        if into.size:
            X = product(X, into)
            Y = product(Y, out) if together else lu.solve(product(L, out), not left)
            self._grow(*((Y, X) if left else (X, Y)), shift)
        self.factors.spend(self._cost_of_a_block(R.shape[1] + into.shape[1]) + first**3 / 7)
        return projection.size > first

    def _cost_of_a_block(self, columns: int) -> float:
        passes = self._model.size * (self.projection.size + 20) * (5 + columns)
        return self.factors.solve_cost(columns) + passes + 30 * CALL

    def _grow(self, X: Array, Y: Array, shift: complex) -> None:
        """Add a block; and more from the same factors, where a projected solve has become dear."""
        lu, leading, count = self.factors.at(shift), self._model.P[-1], X.shape[1]
        self.projection.enrich(X, Y, lu)
        cost = self._cost_of_a_block(2 * count)
        for _ in range(min(int(self.projection.size**3 / 7 / cost), _MOST_DEPTH)):
            X, Y = lu.solve(times(leading, X)), lu.solve(times(leading.T, Y), transposed=True)
            X, Y = X / abs(X).max(axis=0).clip(TINY), Y / abs(Y).max(axis=0).clip(TINY)
            self.factors.spend(cost)
            if not self.projection.enrich(X, Y, lu):
                break


def _real(X: Array) -> Array:
    return np.asarray((X / phases(X)).real) if np.iscomplexobj(X) else X


def _all_of(errors: Array, C: Array) -> tuple[Array, Array]:
    """Before there is a scale: every signal of the narrow side, and as many mixes of the other."""
    (wide, narrow), sizes = errors.shape, abs(C).max(axis=0).clip(TINY)[:, None]
    even = errors / sizes
    U = np.linalg.svd(even / abs(even).max(axis=0).clip(TINY), full_matrices=False)[0]
    return np.eye(wide) if wide == narrow else U / sizes, np.eye(narrow)


def _directions(errors: Array, response: Array, scale: Array, least: float) -> tuple[Array, Array]:
    """The mixes of the two sides' signals in which the error counts."""
    rows = scale.max(axis=1, keepdims=True)
    columns = (scale / rows).max(axis=0, keepdims=True)
    U, sizes, Vh = np.linalg.svd(errors / rows / columns, full_matrices=False)
    tightest = (rows * columns / scale)[None]
    parts = abs(U.T[:, :, None] * Vh[:, None, :] * tightest).max(axis=(1, 2)) * sizes
    gain = max((abs(response) / scale).max(), 1)
    kept = (parts > least * gain) & (parts > _SHARE * parts.max())
    return U[:, kept].conj() / rows, Vh[kept].conj().T / columns.T
