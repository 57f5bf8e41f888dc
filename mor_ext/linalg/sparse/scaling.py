"""Units for the rows and columns of a sparse matrix, and a test of symmetry that needs none."""

import numpy as np
import scipy.sparse

from ..realization import EPS, Array
from .elimination import Sparse

_ASSEMBLY = 64 * EPS  # the asymmetry that summing element matrices in another order leaves
_EVEN = 0.05  # sums this close to 1 are even enough for factors that are rounded to powers of two
_MEAN_SWEEPS, _MOST_SWEEPS = 10, 100


def equilibrate(M: Sparse) -> tuple[Array, Array]:
    """Powers of two that bring the row and column sums of |M| near 1. None of them may be zero.

    Geometric means remove wild units in a few sweeps; Sinkhorn's iteration then evens the sums.
    """
    size = abs(M)
    size.eliminate_zeros()
    pattern, logs = size.sign(), size.copy()
    logs.data = np.log2(logs.data)
    size_T, pattern_T, ones = size.T, pattern.T, np.ones(size.shape[0])
    in_row, in_column, row_logs, column_logs = (
        X @ ones for X in (pattern, pattern_T, logs, logs.T)
    )
    exponents = 0 * ones
    for _ in range(_MEAN_SWEEPS):
        means = (row_logs + pattern @ exponents) / in_row
        exponents = (pattern_T @ means - column_logs) / in_column
    columns = np.exp2(exponents)
    for _ in range(_MOST_SWEEPS):
        rows = 1 / (size @ columns)
        sums = columns * (size_T @ rows)
        columns /= sums
        if abs(sums - 1).max() < _EVEN:
            break
    return _rounded(rows), _rounded(columns)


def symmetric_units(M: Sparse) -> Array:
    """Powers of two, for rows and columns alike, that bring the diagonal near 1.

    An unknown with a zero there, such as a pressure, gets its unit from its neighbours.
    """
    diagonal = abs(M.diagonal())
    hollow = diagonal == 0
    units = np.where(hollow, np.inf, diagonal) ** -0.5
    if hollow.any():
        sums = (abs(M) @ units)[hollow]
        units[hollow] = 1 / np.where(sums, sums, 1)
    return _rounded(units)


def is_symmetric(M: Sparse) -> bool:
    """Whether M = Mᵀ but for the rounding of its assembly, in any units."""
    gap = scipy.sparse.coo_array(M - M.T)
    if not gap.nnz:
        return True
    (i, j), roots = gap.coords, np.sqrt(abs(M.diagonal()))
    size = np.maximum(roots[i] * roots[j], abs(scipy.sparse.csr_array(M)[i, j]))
    return bool((abs(gap.data) <= _ASSEMBLY * size).all())


def _rounded(factors: Array) -> Array:
    """Scaling by a power of two adds no rounding error."""
    return np.exp2(np.round(np.log2(factors)))
