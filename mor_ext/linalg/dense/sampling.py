"""A model's response from its own matrices, with no change of coordinates that could round."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from ..products import times
from ..realization import EPS, Array, Realization
from .extended import long_residual

# Up to this order, inverting at all points in one call is quicker than factoring at each.
QUICK_TO_SAMPLE = 32
# Up to this order, values that rounding could move by this share are refined in long arithmetic.
SAMPLED_EXACTLY, _DOUBTFUL = 300, 1e-10
_MOST_REFINEMENTS = 4  # each gains the digits that the condition number leaves


def sample(model: Realization, points: Array) -> tuple[Array, Array]:
    """G at each point, and how far one rounding of every entry of the model can move it.

    Both are indexed [point, output, input], and neither depends on the units of the states.
    At a pole they are not finite.
    """
    if model.order == 0 or len(points) == 0:
        values = np.zeros((len(points), 1, 1), complex) + model.D
        return values, EPS * np.abs(values)
    A, _, _, units, _ = lapack.dgebal(model.A, scale=1)  # powers of two, for better pivots
    model = Realization(A, model.B / units[:, None], model.C * units, model.D, model.discrete)
    with np.errstate(all="ignore"):
        if model.order <= QUICK_TO_SAMPLE:
            s = points[:, None, None]
            try:
                inverses = np.linalg.inv(s * np.eye(model.order) - A)
                return _refined(model, s, inverses.__matmul__, model.C @ inverses)
            except np.linalg.LinAlgError:  # one of the points is a pole
                pass
        each, doubts = zip(*(_at(model, point) for point in points), strict=True)
    return np.array(each, complex), np.array(doubts)


def _at(model: Realization, point: complex) -> tuple[Array, Array]:
    point = point if point.imag else point.real
    shifted = np.negative(model.A, dtype=type(point), order="F")
    shifted.flat[:: model.order + 1] += point
    factor, solve = scipy.linalg.get_lapack_funcs(("getrf", "getrs"), (shifted,))
    lu, pivots, _ = factor(shifted, overwrite_a=True)
    Y = solve(lu, pivots, model.C.T, trans=1)[0].T
    return _refined(model, point, lambda R: solve(lu, pivots, R)[0], Y)


def _refined(
    model: Realization, s: Array | complex, solve: Callable[[Array], Array], Y: Array
) -> tuple[Array, Array]:
    """Given Y = C(sI − A)⁻¹. Two corrections leave an error no larger than the rounding's."""
    A, B, C, D = model.A, model.B, model.C, model.D
    X = solve(B)
    apply: Callable[[Array, Array], Array] = times if X.ndim == 2 else np.matmul
    X += solve(B - s * X + apply(A, X))
    values, sizes = C @ X + Y @ (B - s * X + apply(A, X)) + D, np.abs(X)
    terms = apply(np.abs(A), sizes) + np.abs(s) * sizes + np.abs(B)
    doubts = EPS * (np.abs(Y) @ terms + np.abs(C) @ sizes + np.abs(D))
    limits = _DOUBTFUL * np.abs(values).max(axis=(-2, -1), keepdims=True)
    if model.order > SAMPLED_EXACTLY or not (doubts > limits).any():
        return values, doubts
    for _ in range(_MOST_REFINEMENTS):
        residual = long_residual(A, X, B, s)
        before, values = values, long_residual(C, X, D) + Y @ residual
        X = X + (solve(residual) if np.iscomplexobj(Y) else solve(residual.real))
        if not (np.abs(values - before) > limits).any():
            break
    return values, doubts


def determinant_doubt(A: Array, point: complex) -> float:
    """The share of det(sI − A) by which one rounding of every entry of A can change it.

    Where it nears 1, rounding can bring a pole to the point.
    """
    A = lapack.dgebal(A, scale=1)[0]
    lu, pivots, singular = lapack.zgetrf(point * np.eye(len(A)) - A)
    if singular:
        return np.inf
    with np.errstate(all="ignore"):
        return float(EPS * np.abs(lapack.zgetri(lu, pivots)[0] * A.T).sum())
