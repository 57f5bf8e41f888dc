"""Matrix products and norms through scipy's BLAS.

numpy, scipy and slycot each bring their own pool of BLAS threads, and a pool keeps spinning for a
while after a call. Going back and forth between two of them made a model of 120 states several
times slower. The path of `balred` needs scipy's LAPACK, so it takes its products there too.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack


def product(A: NDArray[Any], B: NDArray[Any]) -> NDArray[Any]:
    """A @ B, for real matrices."""
    if len(A) * B.size < 100_000:  # too small for threads; dot has less overhead than @
        return A.dot(B)
    flip_A, flip_B = A.flags.c_contiguous, B.flags.c_contiguous
    return blas.dgemm(
        1.0, A.T if flip_A else A, B.T if flip_B else B, trans_a=flip_A, trans_b=flip_B
    )


def frobenius(A: NDArray[Any]) -> float:
    """The Frobenius norm of a real matrix, without overflow."""
    return lapack.dlange("F", A.T if A.flags.c_contiguous else A)


def triangular_factor(M: NDArray[Any]) -> NDArray[Any]:
    """The R of M = QR, with no more rows than columns."""
    return np.asarray(np.linalg.qr(M, mode="r"))
