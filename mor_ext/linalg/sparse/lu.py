"""Sparse LU factors that do not depend on the units of the rows and columns."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import splu

from ..realization import Array

Sparse = Any  # scipy has no type annotations

# A matrix that relative changes of this size in its entries can make singular counts as singular.
_NEARLY_SINGULAR = 1e-14
_ACCURATE, _USELESS = 1e-12, 1e-7  # backward errors


class SingularMatrix(np.linalg.LinAlgError):
    """A sparse matrix has no inverse."""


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

    def solve(self, X: Array, transposed: bool = False) -> Array:
        """M⁻¹X or M⁻ᵀX, for a vector or a matrix X that is real if M is."""
        first, last = (self.columns, self.rows) if transposed else (self.rows, self.columns)
        return (self._lu.solve((X.T * first).T, "T" if transposed else "N").T * last).T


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
