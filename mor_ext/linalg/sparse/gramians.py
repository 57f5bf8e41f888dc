"""Balancing of a large sparse model, from low-rank factors of its two Gramians.

Each sparse LU serves both ADI recurrences for a few steps, and is then dropped. The next shifts
are the Ritz values that dominate the larger residual. A residual is measured with each equation
weighted by the diagonal of the other Gramian: that is its effect on the Hankel values, and no
change of units alters it.

ADI shrinks the stable modes of a residual and no others. So a second pair of recurrences, from
random vectors, tests the stability of the modes that B and C all but miss.
"""

import numpy as np

from ..._feedback import announce, warn
from ..adi import LowRankGramian
from ..dense.balancing import Balancing
from ..maps import StateMaps
from ..products import triangular_factor
from ..realization import EPS, Array, Realization
from .lu import LU, noise
from .pencil import Pencil, dominant_poles, is_suspect, shift_for
from .realization import SparseRealization

# Relative errors: the aim for the residual's factor, and what earns a warning or a refusal.
_TOLERANCE, _DOUBTFUL, _USELESS = 1e-8, 1e-6, 1e-4
_PROBE_TOLERANCE = 1e-5  # also the chance that a given mode is this weak in the random vector
_HISTORY = 64  # the steps that Ritz values are drawn from
# Every model gets the first number of shifts, whatever its factors then take. Beyond that, the
# run ends at any of the three limits, or as soon as it shows that it will not finish in time.
_LEAST_SHIFTS, _MOST_SHIFTS, _MOST_RANK, _MOST_ENTRIES = 60, 1000, 4000, 2**27
# Each input and output adds some 50 columns to the factors: 4 GB at this many entries of B and C.
_MANY_SIGNALS, _MOST_SIGNAL_ENTRIES = 100, 10**7


def sparse_balancing(model: SparseRealization) -> tuple[Balancing, float]:
    """The leading Hankel singular values of a stable model, its balanced model, and its error."""
    model = model.first_order()
    signals, most = sum(model.D.shape), max(_MANY_SIGNALS, _MOST_SIGNAL_ENTRIES // model.order)
    if signals > most:
        raise ValueError(
            f"the model has {signals} inputs and outputs, and the limit for low-rank Gramians of "
            f"{model.order} states is {most}; keep only those that matter, or pass "
            "sys.to_statespace() to the dense path, if it fits"
        )
    with np.errstate(all="ignore"):  # an unstable model overflows
        Zc, Zo, dc_gain, residual = _gramian_factors(model)
    announce("balancing")
    EZc = model.P[1] @ Zc
    U, values, Vt = np.linalg.svd(Zo.T @ EZc, full_matrices=False)
    sigma = np.zeros(model.order)
    sigma[: len(values)] = values
    # What σ₁ would be without cancellation between the states.
    size = np.sqrt(_row_squares(EZc)) @ np.sqrt(_row_squares(Zo))
    del EZc
    k = np.count_nonzero(sigma > EPS * max(200 * sigma[0], 4 * size))
    W, V = Zo @ (U[:, :k] / np.sqrt(sigma[:k])), Zc @ (Vt[:k].T / np.sqrt(sigma[:k]))
    A = -W.T @ (model.P[0] @ V)
    small = Realization(A, W.T @ model.B, model.C @ V, model.D, model.discrete)
    # States below the accuracy of the factors are not balanced, and may not be stable.
    while not small.is_stable():
        small = small.truncate(int(np.count_nonzero(sigma > 2 * sigma[small.order - 1])))
    gap = 0.0
    if k:
        dropped = sigma[small.order : k].max(initial=0)
        gap = abs(small.at(small.dc_point) - model.D - dc_gain).max() / 2
        _judge(max(residual, max(dropped, gap) / max(sigma[0], _DOUBTFUL * size)))
    return Balancing(sigma, small, StateMaps(model.P[1].T @ W, V)[: small.order]), 2 * float(gap)


def _judge(error: float) -> None:
    message = (
        f"the low-rank Gramians of this model are accurate only to about {error:.0e} of its "
        "largest Hankel singular value: it is very stiff or very lightly damped"
    )
    if not error <= _USELESS:
        raise ValueError(f"{message}; pass sys.to_statespace() to the dense path, if it fits")
    if error > _DOUBTFUL:
        warn(f"{message}; do not rely on smaller values or errors")


class _Recurrence(LowRankGramian):
    """ADI for the pencil, or for its transpose."""

    def __init__(self, pencil: Pencil, B: Array, transposed: bool) -> None:
        self.A, self.E = (M.T if transposed else M for M in (pencil.A, pencil.E))
        super().__init__(B, self.E.dot)
        self.lu_of_E, self.transposed = pencil.lu_of_E, transposed
        self.first = _row_squares(B)
        self.diagonal = np.zeros(len(B))  # of the Gramian
        self.slowest = np.inf  # the least decay rate among the shifts
        self.columns = 0

    def advance(self, shift: complex, lu: LU, steps: int) -> None:
        self.slowest = min(self.slowest, -shift.real)
        for _ in range(steps):
            self.step(shift, lu.solve(self.residual, self.transposed))
            self.diagonal += _row_squares(self.blocks[-1])
            self.columns += self.blocks[-1].shape[1]

    def left(self, other: "_Recurrence") -> float:
        """The residual relative to the first; or, if more, what it could add to the factor."""
        weights = self._weights(other)
        held = weights @ (self.E.power(2) @ self.diagonal)
        size = min(weights @ self.first, 2 * self.slowest * held)
        left = weights @ _row_squares(self.residual)
        return float(np.sqrt(left / size)) if left else 0.0

    def next_poles(self, other: "_Recurrence", count: int) -> list[complex]:
        """The poles that the residual holds most of, as far as the last steps show."""
        root = np.sqrt(self._weights(other))[:, None]
        W = root * self.residual
        mix = np.linalg.eigh(W.T @ W)[1][:, -1]  # one direction stands for all the columns
        parts = [V for Z in self.blocks[-_HISTORY:] for V in np.hsplit(Z, Z.shape[1] // len(mix))]
        last = self.lu_of_E.solve(self.residual @ mix, self.transposed)
        X = np.column_stack([*(V @ mix for V in parts), last])
        return dominant_poles(root * (self.E @ X), root * (self.A @ X), count)

    def take_factor(self) -> Array:
        """The factor, with no more columns than rows. The blocks are let go."""
        Z, self.blocks = self.factor(), []
        return Z if self.columns <= len(Z) else triangular_factor(Z.T).T

    def _weights(self, other: "_Recurrence") -> Array:
        return other.diagonal if other.diagonal @ self.first > 0 else np.ones(len(self.first))


def _gramian_factors(model: SparseRealization) -> tuple[Array, Array, Array, float]:
    """Zc and Zo, the DC gain less D, and the relative size of the residuals' factors."""
    n, pencil = model.order, Pencil(model)
    lu = pencil.factor(0j, suspect=True)
    dc_gain, units = -model.C @ lu.solve(model.B), lu.rows
    gain = np.sqrt(2) if model.discrete else 1.0
    reach = _Recurrence(pencil, gain * model.B, False)
    sight = _Recurrence(pencil, gain * model.C.T, True)
    probe = _Recurrence(pencil, noise(n, 1) / units[:, None], False)
    mirror = _Recurrence(pencil, noise(n, 1) / lu.columns[:, None], True)
    # The slowest pole comes first, since slow modes are the ones that join input to output.
    poles = [complex(-pencil.slowest_rate(lu))]
    residuals: list[float] = []
    probing, converged = True, False
    for count in range(1, 2 * _MOST_SHIFTS + _LEAST_SHIFTS):
        pole = poles.pop(0)
        shift, steps = shift_for(pole)
        del lu
        lu = pencil.factor(shift, is_suspect(pole))
        if probing:
            for recurrence in probe, mirror:
                recurrence.advance(shift, lu, steps)
                del recurrence.blocks[:-_HISTORY]
            hidden = np.linalg.norm(units * probe.residual[:, 0])
            probing = bool(_PROBE_TOLERANCE < hidden < 1e100)
        if not converged:
            reach.advance(shift, lu, steps)
            sight.advance(shift, lu, steps)
            left = reach.left(sight), sight.left(reach)
            residuals.append(float(np.max(left)))
            announce("low-rank Gramians", f"shift {count}, residual {residuals[-1]:.0e}")
            converged = _is_finished(residuals, max(reach.columns, sight.columns), n)
            pair = (reach, sight) if left[0] >= left[1] else (sight, reach)
        if converged:
            if not probing or count >= 2 * len(residuals) + _LEAST_SHIFTS:
                break
            announce("testing stability", f"shift {count}")
            pair = probe, mirror
        poles = poles or pair[0].next_poles(pair[1], min(1 + count // 3, 30))
    if not hidden < 1e6 * np.sqrt(n):
        warn(
            "the model may have an unstable mode that its inputs or outputs barely touch; "
            "the result describes only its stable part"
        )
    return reach.take_factor(), sight.take_factor(), dc_gain, residuals[-1]


def _is_finished(residuals: list[float], columns: int, n: int) -> bool:
    """Whether to stop here. Raises if there is no usable result, and no hope of one."""
    count, residual = len(residuals), residuals[-1]
    if residual <= _TOLERANCE:
        return True
    stuck = not residual < 1e50 or count >= _MOST_SHIFTS
    if count >= _LEAST_SHIFTS:
        stuck |= min(columns, n) > _MOST_RANK or columns * n > _MOST_ENTRIES
        # Progress often comes late, so a model whose steps are cheap gets more of them.
        best, halfway = min(residuals), min(residuals[: count // 2])
        forecast = best * (best / halfway) ** (2 * _MOST_SHIFTS / count)
        stuck |= count * n > 1e6 and forecast > _USELESS
    if stuck and not residual <= _USELESS:
        raise ValueError(
            f"the low-rank Gramians did not converge (residual {residual:.0e} after {count} "
            "shifts): the model is unstable, or has too many lightly damped modes for a low rank; "
            "add damping, or pass sys.to_statespace() to the dense path, if it fits"
        )
    return stuck


def _row_squares(M: Array) -> Array:
    return np.einsum("ij,ij->i", M, M)
