"""Units for the equations and states of a sparse model, in which lengths and angles mean something.

All are powers of two, as the diagonals of diag(rows) P diag(columns). `sizes` are the |P[k]|.
"""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..realization import TINY, Array
from .lu import Sparse
from .realization import SparseRealization
from .scaling import equilibrate


def even_units(
    model: SparseRealization, sizes: list[Sparse], symmetric: bool
) -> tuple[Array, Array, Array]:
    """Units that suit the typical rate, and the rate of each equation in them."""
    first, last = (
        M.multiply(N.sign()).data for M, N in (sizes[:: model.degree], sizes[:: -model.degree])
    )
    logs = [np.log(entries[entries > 0]) for entries in (first, last)]
    rate = np.exp((logs[0].mean() - logs[1].mean()) / model.degree) if logs[0].size else 1.0
    rows = columns = np.ones(model.size)
    for refined in False, True:
        diagonal = sum(rate**k * M.diagonal() for k, M in enumerate(sizes))
        if symmetric and np.all(diagonal):
            rows = columns = np.exp2(np.round(-np.log2(diagonal) / 2))
        else:
            whole = sum(rate**k * M for k, M in enumerate(sizes))
            if refined and not symmetric:
                whole = _bordered(model, whole, rows, columns)
            rows, columns = (units[: model.size] for units in equilibrate(whole))
            if symmetric:
                rows = columns = np.exp2(np.round(np.log2(rows * columns) / 2))
        rates = _rates([M @ columns for M in sizes])
        rate = float(np.median(rates))
    return rows, columns, rates


def _bordered(model: SparseRealization, whole: Sparse, rows: Array, columns: Array) -> Sparse:
    """With a way back from the outputs to the inputs, or the units would drift along a cascade."""
    B, C = abs(model.B.T), abs(model.C).reshape(-1, model.size)
    b, c = (M.T @ (1 / np.maximum(M @ units, TINY)) for M, units in ((B, rows), (C, columns)))
    if not (b.any() and c.any()):
        return whole
    blocks = [[whole, scipy.sparse.csc_array(b[:, None])], [scipy.sparse.csc_array(c[None]), None]]
    return scipy.sparse.block_array(blocks, format="csc")


def _rates(sums: list[Array]) -> Array:
    """For each equation, where its highest term overtakes the others."""
    rates = np.zeros(len(sums[0]))
    for k in range(1, len(sums)):
        has = sums[k] > 0
        rates[has] = np.max([(sums[j][has] / sums[k][has]) ** (1 / (k - j)) for j in range(k)], 0)
    return rates[rates > 0] if rates.any() else np.ones(1)


def parts_evened(
    model: SparseRealization, pattern: Sparse, rows: Array, columns: Array
) -> tuple[Array, Array]:
    """P leaves one unit free in each uncoupled part. It is spent on making B and C alike there."""
    n = model.size
    if np.all(pattern.diagonal()):
        count, labels = connected_components(pattern, directed=False)
        labels = np.tile(labels, 2)
    else:
        graph = scipy.sparse.block_array([[None, pattern], [pattern.T, None]])
        count, labels = connected_components(graph, directed=False)
    if count == 1:
        return rows, columns
    C = abs(model.C).reshape(-1, n)
    logs = []
    for M, parts in (abs(model.B.T * rows), labels[:n]), (C * columns, labels[n:]):
        sums = np.array([np.bincount(parts, signal, count) for signal in M])
        with np.errstate(all="ignore"):  # the geometric mean does not depend on the signals' units
            logs.append(np.log2(sums, where=sums > 0, out=0 * sums).sum(0) / (sums > 0).sum(0))
    excess = (logs[0] - logs[1]) / 2
    known = np.isfinite(excess)
    if not known.any():
        return rows, columns
    factors = np.exp2(np.round(np.where(known, excess - np.median(excess[known]), 0)))
    return rows / factors[labels[:n]], columns * factors[labels[n:]]
