"""How to factor the matrices of one pattern: the order, the kernel, and the memory."""

from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

import numpy as np
import scipy.sparse

from ..._feedback import advise
from ..realization import Array
from . import extra
from .elimination import Sparse, eliminate
from .memory import require_memory
from .multifrontal import Front, Multifrontal, count_entries, gather_fronts
from .superlu import SuperLU, minimum_degree

# From this many flops for each unknown, dense blocks beat SuperLU, and METIS repays its time.
# A 3-D mesh gets there at some 5000 unknowns, and a 2-D one at some two million.
_HEAVY = 3e4
_CROWDED = 10  # times √n: so many neighbours make the minimum degree order take quadratic time
_EXCHANGE_FILL = 3  # about how many times the entries SuperLU stores if it may exchange rows
_PADDING = 1.5  # the same for the zeros in CHOLMOD's supernodes, and its work space
_COPIES = 5  # of the matrix itself, while it is scaled and handed over
_SOLVE_COST = 100  # the flops of factoring that take as long as one entry does in a solve


class Factors(Protocol):
    """What each kernel gives."""

    def solve(self, B: Array, transposed: bool) -> Array: ...

    def negative_pivots(self) -> int | None: ...


class Plan:
    """One analysis for every matrix whose entries lie within those of `pattern`."""

    def __init__(self, pattern: Sparse) -> None:
        n, pattern = pattern.shape[0], scipy.sparse.csr_array(abs(pattern).sign())
        hollow, graph = pattern.diagonal() == 0, _graph(pattern)
        best = eliminate(graph, _ordered(graph, hollow, minimum_degree))
        self.heavy = best.flops > _HEAVY * n
        if self.heavy and extra.has_metis():
            other = eliminate(graph, _ordered(graph, hollow, extra.nested_dissection))
            best = min(best, other, key=lambda elimination: elimination.flops)
        self.order, self.entries, self.flops = best.order, best.entries, best.flops
        self._fronts: list[Front] = []
        if self.heavy:
            self.order, self._fronts = gather_fronts(graph, best)
        # A zero on the diagonal fills in once an unknown that is tied to it both ways has gone.
        self._fills = hollow & (pattern.multiply(pattern.T) @ (1.0 - hollow) > 0)

    @property
    def solves_per_factorization(self) -> float:
        """Roughly how many solves of one column take as long as factoring does."""
        return 20 + self.flops / self.entries / _SOLVE_COST

    def suits_diagonal(self, M: Sparse) -> bool:
        """Whether M, not yet reordered, can be expected to have pivots on its diagonal."""
        return bool(((M.diagonal() != 0) | self._fills).all())

    def on_diagonal(self, M: Sparse, symmetric: bool) -> tuple[Factors, float]:
        """Factors of the reordered M, and about their bytes. Raises LinAlgError at a zero pivot."""
        if not self.heavy:
            self._admit(M, 2 * self.entries * _sparse_entry(M))
            factors = SuperLU(M, exchange=False)
            return factors, factors.entries * _sparse_entry(M)
        if not (extra.has_metis() and extra.has_cholmod()):
            advise("faster with mor_ext[sparse]")
        if symmetric and _may_be_definite(M) and extra.has_cholmod():
            held = _PADDING * self.entries * M.dtype.itemsize
            self._admit(M, held)
            with suppress(np.linalg.LinAlgError):
                return extra.Cholesky(M), held
        held, peak = (M.dtype.itemsize * count for count in count_entries(self._fronts, symmetric))
        self._admit(M, peak)
        return Multifrontal(M, self._fronts, symmetric), held

    def with_exchanges(self, M: Sparse) -> tuple[Factors, float]:
        """The same with the largest pivot in each column, which is safe for any M, and slow."""
        self._admit(M, 2 * _EXCHANGE_FILL * self.entries * _sparse_entry(M))
        factors = SuperLU(M, exchange=True)
        return factors, factors.entries * _sparse_entry(M)

    def _admit(self, M: Sparse, factor_bytes: float) -> None:
        remedy = "use a coarser mesh, or a machine with more memory"
        if self.heavy and not extra.has_metis():
            remedy = f"install mor_ext[sparse], whose ordering often halves that, or {remedy}"
        needed = factor_bytes + _COPIES * M.nnz * _sparse_entry(M)
        require_memory(needed, f"factoring the model's {M.shape[0]:,} equations", remedy)


def _graph(pattern: Sparse) -> Sparse:
    """The pattern made symmetric, without its diagonal."""
    upper = scipy.sparse.triu(pattern + pattern.T, 1, format="csr").sign()
    return scipy.sparse.csr_array(upper + upper.T)


def _ordered(graph: Sparse, hollow: Array, method: Callable[[Sparse], Array]) -> Array:
    """The method's order, but with crowded unknowns last, and hollow ones after their neighbours.

    A hollow unknown has a zero on the diagonal. Elimination then meets no zero pivot if the other
    unknowns make a definite matrix, and the constraints on them are independent.
    """
    n = len(hollow)
    plain = np.flatnonzero(np.diff(graph.indptr) <= _CROWDED * np.sqrt(n))
    places = np.full(n, float(n))
    if len(plain):
        order = method(graph if len(plain) == n else graph[plain][:, plain])
        places[plain[order]] = np.arange(len(plain))
    if hollow.any():
        last = graph[hollow].multiply(np.where(hollow, 0, places)).max(axis=1).toarray().ravel()
        places[hollow] = np.maximum(places[hollow], last + 0.5)
    return np.argsort(places, kind="stable")


def _may_be_definite(M: Sparse) -> bool:
    diagonal = M.diagonal()
    return np.isrealobj(diagonal) and bool((diagonal > 0).all() or (diagonal < 0).all())


def _sparse_entry(M: Sparse) -> int:
    """The bytes of a number and its index."""
    return M.dtype.itemsize + 4
