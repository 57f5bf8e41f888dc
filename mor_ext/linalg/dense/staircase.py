"""Make scattered integrators exact, by moving null spaces to the front one by one."""

from collections.abc import Callable

import numpy as np

from ..realization import Array


def null_staircase(N: Array, nullity: Callable[[Array, int], int]) -> tuple[Array, Array, int]:
    """ZᵀNZ with its leading columns strictly triangular, the orthogonal Z, and how many those are.

    `nullity(values, done)` says how many singular values of the block after the first `done`
    states count as zero. The staircase ends where that is none.
    """
    N, Z, done = N.copy(), np.eye(len(N)), 0
    while done < len(N):
        _, values, Vt = np.linalg.svd(N[done:, done:])
        if not (null := nullity(values, done)):
            break
        turn = Vt[::-1].T
        N[:, done:], Z[:, done:] = N[:, done:] @ turn, Z[:, done:] @ turn
        N[done:] = turn.T @ N[done:]
        N[done:, done : done + null] = 0
        done += null
    return N, Z, done
