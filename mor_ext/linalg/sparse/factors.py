"""The factors of one sparse matrix: scaled, checked by a solve, and refined where they need it."""

from contextlib import suppress
from functools import cached_property

import numpy as np
import scipy.sparse

from ..products import product
from ..realization import EPS, TINY, Array
from .elimination import Sparse
from .memory import TooLarge
from .plan import Factors, Plan
from .scaling import equilibrate, is_symmetric, symmetric_units

# A matrix that relative changes of this size in its entries can make singular counts as singular.
_NEARLY_SINGULAR = 1e-14
_ACCURATE, _USELESS = 1e-12, 1e-7  # backward errors: a thousand roundings, and half the digits
_SETTLED = 4 * EPS  # a backward error that the rounding of the residual itself hides
_SUSPECT = 1e10  # a solution this large, in units that make M and b about 1, hints at a singular M
_NULL = 1e-13  # of the terms of each equation: what a computed null vector leaves
_MOST_REFINEMENTS = 4  # each gains as many digits as the factors have


class SingularMatrix(np.linalg.LinAlgError):
    """A sparse matrix has no inverse, or none that its factors can give."""


class LU:
    """Solves with a square sparse matrix, real or complex, and with its transpose.

    `rows` and `columns` are the factors by which it was scaled, `nbytes` is about the memory that
    it holds, and `suspect` says that it may be singular to working precision.

    Raises `SingularMatrix`, or `TooLarge` before the memory runs out.
    """

    _factors: Factors

    def __init__(self, M: Sparse, plan: Plan | None = None, symmetric: bool | None = None) -> None:
        M, plan = scipy.sparse.csc_array(M), plan or Plan(M)
        if not plan.has_pivots(M):
            raise SingularMatrix("singular matrix")
        self.symmetric = is_symmetric(M) if symmetric is None else symmetric
        # Pivots on the diagonal give the least fill, and the same digits in any units. Where they
        # prove inaccurate, the rows are exchanged.
        with np.errstate(all="ignore"):
            if plan.suits_diagonal(M) and self._attempt(M, plan, exchange=False) <= _ACCURATE:
                return
            if not self._attempt(M, plan, exchange=True) <= _USELESS:
                raise SingularMatrix("singular matrix")

    def _attempt(self, M: Sparse, plan: Plan, exchange: bool) -> float:
        """Make the factors, and return the backward error of a solve; inf if there are none."""
        with suppress(AttributeError):
            del self._factors  # those that failed give up their memory first
        way = plan.with_exchanges if exchange else plan.on_diagonal
        self._order = way.order
        if self.symmetric and not exchange:
            self.rows = self.columns = symmetric_units(M)
        else:
            self.rows, self.columns = equilibrate(M)
        self._scaled = M = _scaled_in_order(M, self.rows, self.columns, self._order)
        try:
            self._factors, held = way.factor(M, self.symmetric)
        except np.linalg.LinAlgError:
            return np.inf
        except TooLarge:
            raise
        except MemoryError:
            raise TooLarge(
                "the sparse LU factors of the model do not fit in memory; use a coarser mesh"
            ) from None
        self.nbytes = int(held + M.data.nbytes + M.indices.nbytes)
        b = noise(M.shape[0])
        x, error = self._refined(b, False, steps=0)
        self.suspect = not abs(x).max() < _SUSPECT
        # Refining every solve is much cheaper than exchanging rows.
        self._rough = error > _ACCURATE
        if self._rough:
            error = self._refined(b, False)[1]
        if not exchange and not error <= _ACCURATE and self.suspect and self._has_null_vector(x):
            raise SingularMatrix("singular matrix")
        return error

    def _has_null_vector(self, x: Array) -> bool:
        """Whether inverse iteration from x proves M singular, so that no exchanges would help."""
        for transposed in True, False:
            x = self._solve(x.conj() / abs(x).max(), transposed)
            M = self._scaled.T if transposed else self._scaled
            null = np.where(abs(x) < abs(x).max() / _SUSPECT, 0, x)  # less what is only rounding
            if 0 < abs(x).max() < np.inf and (abs(M @ null) <= _NULL * (abs(M) @ abs(null))).all():
                return True
        return False

    def solve(self, X: Array, transposed: bool = False, refine: bool = False) -> Array:
        """M⁻¹X or M⁻ᵀX (not conjugated), for a real or complex vector or matrix X.

        `refine` corrects the solution until its residual is at the level of rounding in each entry.
        """
        transposed &= not self.symmetric  # SuperLU's transposed solve takes twice as long
        first, last = (self.columns, self.rows) if transposed else (self.rows, self.columns)
        B = (X.T * first).T.take(self._order, axis=0)
        Z = self._refined(B, transposed)[0] if refine or self._rough else self._solve(B, transposed)
        solution = np.empty_like(Z)
        solution[self._order] = Z
        return (solution.T * last).T

    @cached_property
    def regular(self) -> bool:
        """Whether a real M is not singular to working precision, in any units.

        The test is a power iteration for the spectral radius of |M⁻¹||M|, which no scaling changes.
        """
        size = abs(self._scaled)
        x = y = noise(size.shape[0])
        with np.errstate(all="ignore"):
            for _ in range(4):
                y = self._solve(np.copysign(size.T @ abs(y), x), transposed=True)
                pushed = size @ abs(x)
                x = self._solve(np.copysign(pushed, y), transposed=False)
                y /= abs(y).max()
                growth = product(abs(y), size @ abs(x)) / product(abs(y), pushed)
                x /= abs(x).max()
        return bool(growth < 1 / _NEARLY_SINGULAR)

    @cached_property
    def definite(self) -> bool:
        """Whether M is real, symmetric and positive definite, by more than rounding."""
        return self.inertia() == (len(self.rows), 0)

    def inertia(self) -> tuple[int, int] | None:
        """The numbers of positive and negative eigenvalues.

        None unless M is real, symmetric and regular, and had its pivots on the diagonal.
        """
        M, n = self._scaled, len(self.rows)
        if np.iscomplexobj(M) or not self.symmetric or self.rows is not self.columns:
            return None
        if dominates(M, self._solve(M.diagonal(), transposed=False)):
            return n, 0
        negative = self._factors.negative_pivots() if self.regular else None
        return None if negative is None else (n - negative, negative)

    def _solve(self, B: Array, transposed: bool) -> Array:
        if not B.size:
            return np.zeros(B.shape, np.result_type(B, self._scaled.dtype))
        if np.iscomplexobj(B) and not np.iscomplexobj(self._scaled):
            parts = np.ascontiguousarray(B).reshape(len(B), -1).view(float)  # one pass for both
            parts = np.ascontiguousarray(self._solve(parts, transposed))
            return parts.view(complex).reshape(B.shape)
        return self._factors.solve(B, transposed)

    def _refined(
        self, B: Array, transposed: bool, steps: int = _MOST_REFINEMENTS
    ) -> tuple[Array, float]:
        """The solution, and its componentwise backward error."""
        M = self._scaled.T if transposed else self._scaled
        size, X, last = abs(M), self._solve(B, transposed), np.inf
        for step in range(steps + 1):
            residual = B - M @ X
            error = (abs(residual) / (size @ abs(X) + abs(B) + TINY)).max(initial=0)
            if step == steps or not _SETTLED < error < last / 2:
                break
            X, last = X + self._solve(residual, transposed), error
        return X, float(error)


def noise(*shape: int) -> Array:
    """Standard normal numbers, the same each time."""
    return np.random.default_rng(0).standard_normal(shape)


def dominates(M: Sparse, x: Array) -> bool:
    """Whether the weights x make M's diagonal dominant, which proves a symmetric M definite."""
    if not (x > 0).all():
        return False
    return bool((2 * M.diagonal() * x > (1 + _NEARLY_SINGULAR) * (abs(M) @ x)).all())


def _scaled_in_order(M: Sparse, rows: Array, columns: Array, order: Array) -> Sparse:
    M, places = M[:, order], np.empty(len(order), np.intc)
    places[order] = np.arange(len(order))
    data = M.data * rows[M.indices] * np.repeat(columns[order], np.diff(M.indptr))
    M = scipy.sparse.csc_array((data, places[M.indices], M.indptr.astype(np.intc)), M.shape)
    M.sum_duplicates()
    M.eliminate_zeros()
    return M
