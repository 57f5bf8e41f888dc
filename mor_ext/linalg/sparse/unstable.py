"""The poles of a sparse model that are not stable, confirmed on its own matrices and deflated.

Arnoldi's method with the factors beside a suspected pole gives an invariant subspace, which suits
multiple poles too. Later work goes on in what is left when those subspaces are taken away.
"""

import numpy as np
import scipy.linalg

from ..products import length, product, times
from ..realization import TINY, Array, stability_margins
from .lu import LU
from .projection import Side
from .realization import SparseRealization
from .shifts import Factors, point_of, shifts_of
from .survey import Survey

SUSPECT, NO_DAMPING = 1e-3, 1e-10  # damping ratios: a Ritz value's own error, and rounding
REAL = 1e-4  # of its modulus: an imaginary part that may be a Ritz value's own error
_BESIDE, _NEAREST = 1.001, 1e-7  # a shift any nearer to its pole would drown the neighbours
_ARNOLDI_STEPS = 16
_CONVERGED = 1e-8  # an invariant subspace's residual, against its eigenvalues
_AGREED = 0.01  # of a pole's distance from the boundary; a tenth lets false poles through
_AT_DC = 1e-4  # rad/sample: the margin of a slower pole is judged as if it were this fast


class Quotient:
    """(σE − A)⁻¹E in first-order form and even units, or its transpose, less the modes found."""

    def __init__(self, model: SparseRealization, ends: Survey, left: bool) -> None:
        self._P, self._left = [M.T if left else M for M in model.P], left
        units = ends.rows if left else ends.columns
        self._units = np.concatenate([units * ends.typical**k for k in range(model.degree)])
        self.found = Side(model.order)

    def deflated(self, x: Array) -> Array:
        rows = self.found.rows
        return x - times(rows.T, times(rows, x[:, None]))[:, 0] if len(rows) else x

    def apply(self, lu: LU, point: complex, x: Array) -> Array:
        P, x = self._P, x * self._units
        if len(P) == 2:
            return self.deflated(lu.solve(P[1] @ x, self._left) / self._units)
        q, v = np.split(x, 2)
        moved = lu.solve(P[1] @ q + P[2] @ (point * q + v), self._left)
        return self.deflated(np.concatenate([moved, point * moved - q]) / self._units)

    def vectors(self) -> Array:
        """The modes found, as columns for a basis of the projection."""
        return np.asarray((self.found.rows * self._units)[:, : self._P[0].shape[0]].T)


class UnstableModes:
    """`poles` are those confirmed so far, as values of s or z; the lower of each pair too."""

    def __init__(self, model: SparseRealization, factors: Factors, ends: Survey) -> None:
        self._model, self._factors, self._ends = model, factors, ends
        self.right, self.left = (Quotient(model, ends, left) for left in (False, True))
        self.poles: list[complex] = []
        self._random = np.random.default_rng(0)

    def confirm(self, pole: complex, start: Array | None = None) -> bool:
        """Look for poles that are not stable near this one, a shift. False if none is new."""
        if abs(pole) > self._ends.top and not (self._ends.regular or self._model.discrete):
            return False
        shift: complex = max(_BESIDE * abs(pole), self._ends.start)
        if abs(pole.imag) > REAL * abs(pole):
            shift = complex(max(_BESIDE * abs(pole.real), _NEAREST * abs(pole)), abs(pole.imag))
        X, poles = self._modes(self.right, shift, start)
        if not len(poles):
            return False
        # A small residual can be a trick of the units. The transposed model must agree.
        Y, twins = self._modes(self.left, shift, None)
        discrete = self._model.discrete
        doubt = _AGREED * abs(stability_margins(poles, discrete)) + _CONVERGED * abs(poles)
        agreed = (
            abs(poles[:, None] - twins).min(axis=1, initial=np.inf) <= doubt + 4 * self._ends.radius
        )
        X = self.right.found.remainders(X.T)
        if not (agreed.all() and len(X)):
            return False
        self.right.found.extend(X)
        self.left.found.extend(self.left.found.remainders(Y.T))
        self.poles += poles.astype(complex).tolist()
        return True

    def _modes(self, side: Quotient, shift: complex, x: Array | None) -> tuple[Array, Array]:
        """A real basis of the nearby modes that are not stable, and their poles."""
        nothing = np.zeros((self._model.order, 0)), np.zeros(0)
        model, lu = self._model, self._factors.at(shift)
        point = point_of(shift, model.discrete)
        if x is None:
            x = side.deflated(self._random.standard_normal(model.order))
        for _ in range(2):
            x = side.apply(lu, point, x / length(x))
        steps = min(_ARNOLDI_STEPS, model.order - side.found.size)
        if not (steps and x.any()):
            return nothing
        Q, H = np.zeros((steps + 1, model.order), x.dtype), np.zeros((steps + 1, steps), x.dtype)
        Q[0] = x / length(x)
        for k in range(steps):
            x = side.apply(lu, point, Q[k])
            for _ in range(2):
                shares = product(Q[: k + 1], x.conj())
                x = side.deflated(x - product(shares.conj(), Q[: k + 1]))
                H[: k + 1, k] += shares.conj()
            H[k + 1, k] = length(x)
            if abs(H[k + 1, k]) <= _CONVERGED**1.5 * abs(H[k, k]):
                break
            Q[k + 1] = x / H[k + 1, k]
        self._factors.spend(self._factors.solve_cost(k + 3))
        X, poles = self._unstable_part(H[: k + 2, : k + 1], point)
        if not len(poles):
            return nothing
        X = product(Q[: k + 1].T, X)
        paired = abs(poles.imag) > 100 * _CONVERGED * abs(poles - point) + self._ends.radius
        if np.iscomplexobj(X):  # a real pole is left to a real shift, and a lower one to its twin
            if not (paired & (poles.imag > 0)).all():
                return nothing
            X, poles = np.hstack([X.real, X.imag]), np.r_[poles, poles.conj()]
        return X, poles

    def _unstable_part(self, H: Array, point: complex) -> tuple[Array, Array]:
        """The converged invariant subspace of the nearest Ritz values that are not stable."""
        values = np.linalg.eigvals(H[:-1])
        wanted = values[self._is_not_stable(values, point)]
        for least in (1 - _AGREED) * np.unique(abs(wanted)):

            def chosen(real: complex, imaginary: float = 0.0, least: float = least) -> bool:
                mu = np.array([real + 1j * imaginary])
                return bool(abs(mu[0]) >= least and self._is_not_stable(mu, point)[0])

            try:
                T, Z, count = scipy.linalg.schur(H[:-1], sort=chosen)
            except np.linalg.LinAlgError:
                continue
            if count and abs(H[-1, -1] * Z[-1, :count]).max() <= _CONVERGED * least:
                return Z[:, :count], point - 1 / np.linalg.eigvals(T[:count, :count])
        return np.zeros((0, 0)), np.zeros(0)

    def _is_not_stable(self, values: Array, point: complex) -> Array:
        discrete, ends = self._model.discrete, self._ends
        poles = point - 1 / np.where(values == 0, TINY, values)
        finite = ends.regular or abs(poles) < (1 / SUSPECT if discrete else ends.top)
        if point.imag:
            finite = finite & (poles.imag > 0)
        at_zero = ends.at_zero(shifts_of(poles, discrete))
        resolved = abs(poles - discrete) > SUSPECT * abs(point - poles)
        return np.asarray(
            finite & (at_zero | (resolved & (damping(poles, discrete) <= NO_DAMPING)))
        )


def damping(poles: Array, discrete: bool) -> Array:
    """The damping ratio, or what corresponds to it in discrete time."""
    sizes = abs(poles**2 - 1) / 2 + _AT_DC if discrete else abs(poles)
    return np.asarray(stability_margins(poles, discrete) / np.where(sizes, sizes, 1))


def is_undamped(poles: Array, discrete: bool) -> Array:
    return np.asarray(abs(damping(poles, discrete)) <= NO_DAMPING)
