"""scipy's SuperLU: the factors of matrices with little fill, and the minimum degree order."""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spilu, splu

from ..realization import Array
from .elimination import Sparse


class SuperLU:
    """Factors with pivots on the diagonal, in the order given; or with rows exchanged at need.

    Raises LinAlgError if there is no pivot. The pattern alone must not make M singular, which
    SuperLU does not survive.
    """

    def __init__(self, M: Sparse, exchange: bool) -> None:
        try:
            self._lu = splu(
                M,
                permc_spec="COLAMD" if exchange else "NATURAL",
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
        return int((self._lu.U.diagonal() < 0).sum())


def minimum_degree(graph: Sparse) -> Array:
    """The order for a symmetric pattern of ones.

    scipy gives it only with factors, so these are incomplete ones that drop every entry.
    """
    M = scipy.sparse.eye_array(graph.shape[0]) + 1e-9 * scipy.sparse.tril(graph, -1)
    lu = spilu(
        M.tocsc(),
        drop_tol=1,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )
    return np.argsort(lu.perm_c)
