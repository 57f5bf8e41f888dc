"""Finite-element models on 3-D meshes of trilinear bricks, built from Kronecker products."""

from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse

import mor_ext as mor


def line(nodes: int, step: float) -> tuple[Any, Any, Any]:
    """∫φᵢφⱼ, ∫φᵢφⱼ' and ∫φᵢ'φⱼ' for the hat functions of a line whose ends are free."""
    left, right = (scipy.sparse.eye_array(nodes - 1, nodes, k=k) for k in (0, 1))
    mean, slope = (left + right) / 2, (right - left) / step
    stiffness = step * slope.T @ slope
    mass = step * mean.T @ mean + step**2 / 12 * stiffness
    return mass.tocsr(), (step * mean.T @ slope).tocsr(), stiffness.tocsr()


def product(*factors: Any) -> Any:
    return reduce(lambda X, Y: scipy.sparse.kron(X, Y, format="csr"), factors)


def heat_cube(side: int, speed: float = 0) -> Any:
    """A unit cube with cold faces and side³ inner nodes, in a flow of this Péclet number.

    The inputs heat a quarter at two faces, and the outputs are the mean temperatures of the
    opposite halves. The flow runs from the first input to the first output, and half as fast
    from the second to the second.
    """
    M, G, T = (X[1:-1, 1:-1] for X in line(side + 2, 1 / (side + 1)))
    E = product(M, M, M)
    A = -product(T + speed * G, M, M) - product(M, T + speed / 2 * G, M) - product(M, M, T)
    x, y, _ = np.indices((side,) * 3).reshape(3, -1)
    B = E @ np.column_stack([x < side / 4, y < side / 4]).astype(float)
    C = np.vstack([x >= side // 2, y >= side // 2]) / (side**2 * (side - side // 2))
    return mor.SparseStateSpace(A, B, C, E=E, name="convection" if speed else "cube")


def convection_cube(side: int) -> Any:
    return heat_cube(side, speed=20)


def elastic_block(side: int) -> Any:
    """A steel block of 1 × 0.3 × 0.2 m, clamped at one end, on 3 side × side × side free nodes.

    The inputs are sideways forces at a corner of the free end, and the outputs its motions there.
    Rayleigh damping gives the lowest modes about 2 %.
    """
    young, poisson, density = 210e9, 0.3, 7850
    shear, lame = young / (2 + 2 * poisson), young * poisson / (1 + poisson) / (1 - 2 * poisson)
    length = tuple(X[1:, 1:] for X in line(3 * side + 1, 1 / (3 * side)))
    axes = length, line(side, 0.3 / (side - 1)), line(side, 0.2 / (side - 1))

    def gradients(i: int, j: int) -> Any:
        """∫ ∂ᵢφ ∂ⱼφᵀ over the block."""
        choices = [[[M, G], [G.T, T]] for M, G, T in axes]
        return product(*(choice[k == i][k == j] for k, choice in enumerate(choices)))

    S = [[gradients(i, j) for j in range(3)] for i in range(3)]
    laplacian = S[0][0] + S[1][1] + S[2][2]
    K = scipy.sparse.block_array(
        [
            [lame * S[i][j] + shear * (S[j][i] + (i == j) * laplacian) for j in range(3)]
            for i in range(3)
        ]
    )
    M = density * product(scipy.sparse.eye_array(3), *(axis[0] for axis in axes))
    B = np.zeros((M.shape[0], 2))
    B[2 * len(B) // 3 - 1, 0] = B[-1, 1] = 1
    return mor.SecondOrderStateSpace(M, 30 * M + 1e-5 * K, K, B, B.T, name="block")
