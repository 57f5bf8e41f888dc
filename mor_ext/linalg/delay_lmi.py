"""The W of least trace that, with some X, satisfies the delay Lyapunov inequality

    [[AWAᵀ + Ad X Adᵀ + BBᵀ − W, AW], [WAᵀ, W − X]] < 0.

A general SDP solver takes O(n⁶) a step; `delay_riccati` eliminates W and takes O(n³). This module
leads it along two paths. It finds a feasible X by growing Ad from zero, with I in place of BBᵀ for
the sake of margin. Then it takes BBᵀ + δI, and lowers δ as far as the solution can be verified.
"""

from dataclasses import replace

import numpy as np

from .._feedback import announce
from .delay_riccati import Point, Problem
from .realization import EPS, Array

_MOST_STAGES = 80
_STRIDE = 20.0  # by which the barrier falls
_LEAST_GAP = 1e-12


class Infeasible(Exception):
    """The inequality has no solution that could be verified. The message says why."""


def check_necessary_condition(A: Array, Ad: Array) -> None:
    """The inequality, and its dual, imply that A + Ad e^(jθ) is stable for every θ."""
    for angle in np.linspace(0, np.pi, 13):
        radius = np.abs(np.linalg.eigvals(A + Ad * np.exp(1j * angle))).max()
        if radius >= 1 - 1e-12:
            raise Infeasible(f"A + Ad e^(jθ) has spectral radius {radius:.6g} at θ = {angle:.3g}")


def least_gramian(A: Array, Ad: Array, B: Array) -> tuple[Array, Array]:
    """W and X, which have passed `satisfies`. B is not zero."""
    point, verified = _feasible_point(A, Ad), None
    # The inequality without B is homogeneous: scale its solution until S has room for BBᵀ.
    size = 2 * np.linalg.norm(np.linalg.solve(point.T, B), 2) ** 2
    problem = replace(point.problem, Q=B @ B.T, barrier=size * point.problem.barrier)
    X, S = size * point.X, size * point.S - problem.Q
    for _ in range(_MOST_STAGES):
        if not (start := problem.at(X, S)):
            break
        point = start.centred()
        X, S, gap = point.X, point.S, 2 * len(A) * problem.barrier / point.W.trace()
        announce("matrix inequality", f"duality gap {gap:.0e}")
        if satisfies(A, Ad, B, point.W, X):
            verified = point.W, X
        elif verified:
            break
        if gap < _LEAST_GAP:
            break
        price = max(problem.price / _STRIDE, 1e-10)
        problem = replace(problem, price=price, barrier=problem.barrier / _STRIDE)
    if verified is None:
        raise Infeasible("no solution stands clear of rounding errors")
    return verified


def satisfies(A: Array, Ad: Array, B: Array, W: Array, X: Array) -> bool:
    """Whether W > 0 and the inequality hold, by their eigenvalues and by more than rounding."""
    weight = np.sqrt(W.trace() / X.trace())  # a congruence, so that X does not swamp W
    top, side = A @ W @ A.T + Ad @ X @ Ad.T + B @ B.T - W, weight * A @ W
    values = np.linalg.eigvalsh(np.block([[top, side], [side.T, weight**2 * (W - X)]]))
    least, largest = np.linalg.eigvalsh(W)[[0, -1]]
    rounding = 8 * EPS * max(largest, -values[0], (abs(Ad) @ np.sqrt(X.diagonal())).max() ** 2)
    return bool(values[-1] < -rounding and least > rounding)


def _feasible_point(A: Array, Ad: Array) -> Point:
    """A central solution for B = 0, found by following those for t Ad from t = 0 to t = 1."""
    n, t = len(A), 0.0
    problem = Problem(A, 0 * Ad, 0 * A, price=1.0, barrier=1.0)
    starts = (problem.at(10.0**k * np.eye(n), np.eye(n)) for k in range(1, 20))
    point = next(filter(None, starts), None)
    for _ in range(_MOST_STAGES):
        if point is None:
            break
        announce("matrix inequality", f"feasible for {t:.1%} of Ad")
        problem = replace(point.problem, barrier=point.traces / (2 * n))
        point = replace(point, problem=problem).centred()
        if t == 1:
            return point
        room = point.traces / (point.sensitivity_to(Ad) or EPS)
        if 10 * room < min(t**2 / n, 1 - t**2):
            break
        X, S, point = point.X, point.S / 4, None
        for trial in np.unique(np.sqrt(t**2 + room * 0.5 ** np.arange(14)).clip(0, 1))[::-1]:
            if point := replace(problem, Ad=trial * Ad).at(X, S):
                t = trial
                break
    raise Infeasible(f"it could be solved only for {t:.4g} times Ad")
