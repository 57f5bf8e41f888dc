"""scipy's SuperLU: the factors of matrices with little fill, and two orders."""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spilu, splu

from ..realization import Array
from .elimination import Sparse
from .memory import require_memory

_NEGLIGIBLE = 1e-9  # beside a diagonal of ones, in any row that fits in memory


class SuperLU:
    """Factors in the order given, with pivots on the diagonal or with rows exchanged.

    Raises LinAlgError if there is no pivot. The pattern alone must not make M singular, which
    SuperLU does not survive.
    """

    def __init__(self, M: Sparse, exchange: bool) -> None:
        try:
            self._lu = splu(
                M,
                permc_spec="NATURAL",
                diag_pivot_thresh=float(exchange),
                relax=1,  # merged supernodes store zeros: 13 times the entries on the steel rail
                panel_size=4,
                options={"SymmetricMode": not exchange},
            )
        except RuntimeError as failure:
            if "singular" in str(failure):
                raise np.linalg.LinAlgError("singular matrix") from None
            raise MemoryError from None
        self.entries = int(self._lu.nnz)

    def solve(self, B: Array, transposed: bool) -> Array:
        return self._lu.solve(B, "T" if transposed else "N")

    def negative_pivots(self) -> int | None:
        """None if rows were exchanged. scipy copies both factors to show them."""
        if not np.array_equal(self._lu.perm_r, self._lu.perm_c):
            return None
        require_memory(12 * self.entries, "reading the signs of the pivots", "use a coarser mesh")
        return int((self._lu.U.diagonal() < 0).sum())


def minimum_degree(graph: Sparse) -> Array:
    """The order for a symmetric pattern."""
    return _order(scipy.sparse.tril(graph, -1), "MMD_AT_PLUS_A")


def column_order(pattern: Sparse) -> Array:
    """COLAMD's order of the columns of a pattern with a full diagonal; it suits any row order."""
    return _order(pattern, "COLAMD")


def _order(pattern: Sparse, method: str) -> Array:
    """scipy gives an order only with factors, so these are incomplete ones that drop everything."""
    M = scipy.sparse.eye_array(pattern.shape[0]) + _NEGLIGIBLE * pattern
    lu = spilu(
        M.tocsc(),
        drop_tol=1,
        fill_factor=1,
        permc_spec=method,
        diag_pivot_thresh=0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": method != "COLAMD"},
    )
    return np.argsort(lu.perm_c)
