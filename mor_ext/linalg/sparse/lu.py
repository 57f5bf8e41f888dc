"""Sparse LU factors that do not depend on the units of the rows and columns."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

from ..realization import EPS, Array

Sparse = Any  # scipy has no type annotations

# A matrix that relative changes of this size in its entries can make singular counts as singular.
_NEARLY_SINGULAR = 1e-14
_ACCURATE, _USELESS = 1e-12, 1e-7  # backward errors
_ASSEMBLY = 64 * EPS  # the asymmetry that summing element matrices in another order leaves
_MOST_REFINEMENTS = 4


class SingularMatrix(np.linalg.LinAlgError):
    """A sparse matrix has no inverse."""


class Factorizer:
    """Factors the combinations Σ wₖPₖ of a few square sparse matrices. It holds no factors."""

    def __init__(self, matrices: Sequence[Sparse]) -> None:
        self.matrices = tuple(matrices)

    @cached_property
    def symmetric(self) -> bool:
        """Whether every matrix is symmetric, to rounding."""
        return all(is_symmetric(M) for M in self.matrices)

    def at(self, point: complex) -> "LU":
        """The factors of Σ sᵏPₖ, which are real if s is. Raises `SingularMatrix` at a pole."""
        return self.factor([point**k for k in range(len(self.matrices))])

    def factor(self, weights: Sequence[complex]) -> "LU":
        return LU(self._combination(weights))

    def inertia(self, weights: Sequence[float]) -> tuple[int, int] | None:
        """How many eigenvalues of the symmetric part of Σ wₖPₖ are positive, and how many negative.

        None if it is singular to working precision, or its factors do not tell.
        """
        M = self._combination(weights)
        try:
            return regular_lu((M + M.T) / 2).inertia()
        except ValueError:
            return None

    def is_definite(self, weights: Sequence[float]) -> bool:
        """Whether xᵀ(Σ wₖPₖ)x > 0 for every x, by more than rounding."""
        diagonal = np.dot(weights, [M.diagonal() for M in self.matrices])
        return bool(np.all(diagonal > 0)) and self.inertia(weights) == (len(diagonal), 0)

    def _combination(self, weights: Sequence[complex]) -> Sparse:
        factors = np.array(weights) if np.imag(weights).any() else np.real(weights)
        return sum(w * M for w, M in zip(factors, self.matrices, strict=True))


class LU:
    """Solves with a square sparse matrix, real or complex, and with its transpose.

    `rows` and `columns` are the factors by which it was scaled.
    """

    def __init__(self, M: Sparse) -> None:
        M = scipy.sparse.csc_array(M, copy=True)
        M.eliminate_zeros()
        # SuperLU is not safe on a matrix whose pattern alone makes it singular.
        if not M.diagonal().all() and structural_rank(M) < M.shape[0]:
            raise SingularMatrix("singular matrix")
        self.rows, self.columns = _equilibrate(abs(M))
        M.data *= self.rows[M.indices] * np.repeat(self.columns, np.diff(M.indptr))
        # Pivots on the diagonal give the least fill, and the same digits in any units. Where they
        # prove inaccurate, the rows are exchanged.
        best, error = _factor(M, diagonal=True) if M.diagonal().all() else (None, np.inf)
        if error > _ACCURATE:
            best, error = min((best, error), _factor(M, diagonal=False), key=lambda pair: pair[1])
        if error == np.inf:
            raise SingularMatrix("singular matrix")
        if error > _USELESS:
            raise ValueError(
                "the sparse LU factors of this model are inaccurate: it is nearly singular, or the "
                "units of its states and equations differ too wildly; rescale them"
            )
        self._lu: Any = best
        self._scaled = M

    def solve(self, X: Array, transposed: bool = False, refine: bool = False) -> Array:
        """M⁻¹X or M⁻ᵀX (not conjugated), for a real or complex vector or matrix X.

        `refine` corrects the solution until its residual is at the level of rounding in each entry.
        """
        first, last = (self.columns, self.rows) if transposed else (self.rows, self.columns)
        solve = self._refined if refine else self._solve
        return (solve((X.T * first).T, transposed).T * last).T

    def inertia(self) -> tuple[int, int] | None:
        """The numbers of positive and negative eigenvalues of a real symmetric M.

        None if rows had to be exchanged.
        """
        if not np.array_equal(self._lu.perm_r, self._lu.perm_c):
            return None
        pivots = self._lu.U.diagonal()
        return int((pivots > 0).sum()), int((pivots < 0).sum())

    def _solve(self, X: Array, transposed: bool) -> Array:
        if np.iscomplexobj(X) and not np.iscomplexobj(self._scaled):
            return self._solve(X.real, transposed) + 1j * self._solve(X.imag, transposed)
        return self._lu.solve(X, "T" if transposed else "N")

    def _refined(self, B: Array, transposed: bool) -> Array:
        M = self._scaled.T if transposed else self._scaled
        X, last = self._solve(B, transposed), np.inf
        size = abs(M) @ abs(X) + abs(B) + np.finfo(float).tiny
        for _ in range(_MOST_REFINEMENTS):
            residual = B - M @ X
            error = (abs(residual) / size).max(initial=0)
            if not 2 * EPS < error < last / 2:
                break
            X, last = X + self._solve(residual, transposed), error
        return X


def is_symmetric(M: Sparse) -> bool:
    """Whether M = Mᵀ but for the rounding of its assembly, in any units."""
    gap = scipy.sparse.coo_array(M - M.T)
    if not gap.nnz:
        return True
    (i, j), roots = gap.coords, np.sqrt(abs(M.diagonal()))
    size = np.maximum(roots[i] * roots[j], abs(scipy.sparse.csr_array(M)[i, j]))
    return bool((abs(gap.data) <= _ASSEMBLY * size).all())


def regular_lu(M: Sparse) -> LU:
    """The factors of a real matrix that is not singular to working precision, in any units.

    The test is a power iteration for the spectral radius of |M⁻¹||M|, which no scaling changes.
    """
    lu, size = LU(M), abs(M)
    x = y = noise(M.shape[0])
    with np.errstate(all="ignore"):
        for _ in range(4):
            y = lu.solve(np.copysign(size.T @ abs(y), x), transposed=True)
            pushed = size @ abs(x)
            x = lu.solve(np.copysign(pushed, y))
            y /= abs(y).max()
            growth = (abs(y) @ (size @ abs(x))) / (abs(y) @ pushed)
            x /= abs(x).max()
    if not growth < 1 / _NEARLY_SINGULAR:
        raise SingularMatrix("singular matrix")
    return lu


def noise(*shape: int) -> Array:
    """Standard normal numbers, the same each time."""
    return np.random.default_rng(0).standard_normal(shape)


def _factor(M: Sparse, diagonal: bool) -> tuple[Any, float]:
    """SuperLU's factors, and the componentwise backward error of a solve; inf if M is singular."""
    n = M.shape[0]
    # The minimum degree ordering takes quadratic time on a full row or column.
    crowded = max(np.diff(M.indptr).max(), np.bincount(M.indices).max()) > 10 * np.sqrt(n)
    try:
        lu = splu(
            M,
            permc_spec="MMD_AT_PLUS_A" if diagonal and not crowded else "COLAMD",
            diag_pivot_thresh=0.0 if diagonal else 1.0,
            relax=1,  # merged supernodes store zeros: 13 times the entries on the steel rail
            panel_size=4,
            options={"SymmetricMode": diagonal},
        )
    except RuntimeError as failure:
        if "singular" in str(failure):
            return None, np.inf
        raise MemoryError("the sparse LU factors do not fit in memory") from None
    b = noise(n)
    x = lu.solve(b)
    with np.errstate(all="ignore"):
        error = (abs(M @ x - b) / (abs(M) @ abs(x) + abs(b))).max()
    return lu, np.inf if np.isnan(error) else error


def _equilibrate(size: Sparse) -> tuple[Array, Array]:
    """Powers of two that bring the row and column sums of a nonnegative matrix near 1.

    Geometric means remove wild units in a few sweeps; Sinkhorn's iteration then evens the sums.
    """
    n, pattern, logs = size.shape[0], size.sign(), size.copy()
    logs.data = np.log2(logs.data)
    ones, exponents = np.ones(n), np.zeros(n)
    in_row, in_column, row_logs, column_logs = (
        M @ ones for M in (pattern, pattern.T, logs, logs.T)
    )
    for _ in range(10):
        exponents = (
            pattern.T @ ((row_logs + pattern @ exponents) / in_row) - column_logs
        ) / in_column
    columns = np.exp2(exponents)
    for _ in range(100):
        rows = 1 / (size @ columns)
        sums = columns * (size.T @ rows)
        columns /= sums
        if abs(sums - 1).max() < 0.05:
            break
    return np.exp2(np.round(np.log2(rows))), np.exp2(np.round(np.log2(columns)))
