"""Shifted solves with a matrix in real Schur form, at O(n²) each."""

from itertools import pairwise

import numpy as np
from scipy.linalg import blas

from ..products import Multiply, product
from ..realization import Array

_STRIP = 128  # columns that stay in the cache while they are rotated
_PANEL = 32  # rows that are solved one by one, between two matrix products


def schur_poles(T: Array) -> Array:
    """The eigenvalues of a real Schur form, in the order of its diagonal."""
    parts = np.sqrt(np.abs(T.diagonal(1))) * np.sqrt(np.abs(T.diagonal(-1)))
    poles = T.diagonal().astype(complex)
    poles.imag[:-1] += parts
    poles.imag[1:] -= parts
    return poles


class Resolvent:
    """(T − sI)⁻¹, through the triangular U = GᴴTG, where G rotates each 2 × 2 block of T."""

    def __init__(self, T: Array) -> None:
        n = len(T)
        self.poles = schur_poles(T)
        self.diagonal = np.count_nonzero(T) == np.count_nonzero(T.diagonal())
        k = np.flatnonzero(T.diagonal(-1))
        length = np.hypot(T[k, k + 1], self.poles.imag[k])
        self._cos, self._sin = np.ones((n, 1)), np.zeros((n, 1), complex)
        self._cos[k, 0] = self._cos[k + 1, 0] = T[k, k + 1] / length
        self._sin[k, 0] = self._sin[k + 1, 0] = 1j * self.poles.imag[k] / length
        self._partner = np.arange(n)
        self._partner[k], self._partner[k + 1] = k + 1, k
        if not self.diagonal:
            self._U = np.array(T, dtype=complex, order="F")
            # In strips, to hold no second copy and to pass over the zeros. None parts a block.
            edges = [*np.minimum(self._partner, np.arange(n))[::_STRIP], n]
            for start, stop in pairwise(edges):
                strip = self._U[:stop, start:stop]
                strip[:] = self._rotate(strip, -1, slice(stop))
            for start, stop in pairwise(edges):
                strip = self._U[:stop, start:stop].T
                strip[:] = self._rotate(strip, +1, slice(start, stop))

    def _rotate(self, X: Array, sign: int, rows: slice = slice(None)) -> Array:
        """GX or GᴴX, or the same with a diagonal block of G, which is symmetric."""
        partner = self._partner[rows] - (rows.start or 0)
        return self._cos[rows] * X + (sign * self._sin[rows]) * X[partner]

    def solve(self, shift: complex, R: Array, transposed: bool = False) -> Array:
        """(T − shift I)⁻¹R, or the same with Tᵀ. The result is complex."""
        if self.diagonal:
            return R / (self.poles - shift)[:, None]
        sign = 1 if transposed else -1
        X = self._rotate(R, sign)
        np.fill_diagonal(self._U, self.poles - shift)
        for j in range(X.shape[1]):  # for a few columns this beats trsm, which repacks U
            X[:, j] = blas.ztrsv(self._U, X[:, j], trans=int(transposed))
        return self._rotate(X, -sign)

    def solve_each(self, shifts: Array, R: Array, multiply: Multiply = product) -> Array:
        """(T − sI)⁻¹R for many s, indexed [state, shift, column]. Mostly matrix products."""
        n, m = R.shape
        if self.diagonal:
            return R[:, None, :] / (self.poles[:, None] - shifts)[:, :, None]
        X, U, s = np.tile(self._rotate(R, -1), len(shifts)), self._U, np.repeat(shifts, m)
        for stop in range(n, 0, -_PANEL):
            start = max(stop - _PANEL, 0)
            X[start:stop] -= multiply(X[stop:].T, U[start:stop, stop:].T).T
            for i in range(stop - 1, start - 1, -1):
                X[i] = (X[i] - multiply(U[i, i + 1 : stop], X[i + 1 : stop])) / (self.poles[i] - s)
        return self._rotate(X, +1).reshape(n, len(shifts), m)

    def distance_to_singularity(self, shift: complex) -> float:
        """An estimate, from above, of the least singular value of T − shift I."""
        x = np.cos(np.arange(len(self.poles)))[:, None]
        with np.errstate(all="ignore"):
            x = self.solve(shift, x)
            x = self.solve(shift, x.conj() / np.linalg.norm(x), transposed=True)
            return float(np.nan_to_num(1 / np.linalg.norm(x)))
