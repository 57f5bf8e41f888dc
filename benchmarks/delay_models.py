"""Seeded delay inequalities of 2 to 12 states, up to the edge, and a general solver for them."""

import warnings

import cvxpy as cp
import numpy as np

from mor_ext.linalg.realization import Array

KINDS = ("dense", "Ad of rank 1", "singular A", "triangular A", "extended with ε")
CLOSENESS = (0.5, 0.8, 0.95, 0.99, 0.999)


def least_trace(A: Array, Ad: Array, B: Array) -> float:
    """By Clarabel; infinite if it finds no accurate solution."""
    W, X = (cp.Variable(A.shape, symmetric=True) for _ in range(2))
    M = cp.bmat([[A @ W @ A.T + Ad @ X @ Ad.T + B @ B.T - W, A @ W], [W @ A.T, W - X]])
    problem = cp.Problem(cp.Minimize(cp.trace(W)), [M + M.T << 0, W >> 0])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return np.inf
    return problem.value if problem.status == cp.OPTIMAL else np.inf


def seeded_model(seed: int) -> tuple[Array, Array, Array]:
    """A, Ad and B. Ad is a share of the size at which some delay would make the model unstable."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % 5]
    n = rng.integers(2, 13)
    A, Ad = rng.standard_normal((2, n, n))
    B = rng.standard_normal((n, rng.integers(1, 4)))
    if kind == "Ad of rank 1":
        Ad = np.outer(Ad[0], Ad[1])
    elif kind == "singular A":
        A[:, 0] = 0
    elif kind == "triangular A":
        A = np.triu(A)
    A *= rng.uniform(0.3, 0.95) / np.abs(np.linalg.eigvals(A)).max()
    z = np.exp(1j * np.linspace(0, np.pi, 600))[:, None, None]
    edge = np.abs(np.linalg.eigvals(np.linalg.inv(z * np.eye(n) - A) @ Ad)).max()
    Ad *= CLOSENESS[seed // 5 % 5] / edge
    if kind == "extended with ε":
        epsilon = 10 ** rng.uniform(-2, 2)
        M = epsilon * np.linalg.inv((1 + epsilon) * np.eye(n) - A - Ad)
        A, Ad, B = np.eye(n) - M @ (np.eye(n) - A), M @ Ad, M @ B
    return A, Ad, B
