"""Local minimisation of the H2 error, over stable models of one order.

The unknown is a continuous pair (Â, B̂), kept input-normal: Â + Âᵀ + B̂B̂ᵀ = 0. With
AX + XÂᵀ + BB̂ᵀ = 0, the best output matrix is Ĉ = CX, and what is left of the full model is
(A, B − XB̂, C). The norm of that remainder is the error, so no digit is lost to a difference of
squared norms.

Every nearby pair is (Â − ΔB̂ᵀ, B̂ + Δ). With AᵀY + YÂ + CᵀĈ = 0, the gradient of the squared
error in Δ is −2Yᵀ(B − XB̂), and the Gauss-Newton Hessian is twice the reduced observability
Gramian. The gradient vanishes exactly where Wilson's conditions hold.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas

from ..dense.gramians import observability_factor
from ..dense.lyapunov import lyapunov_factor
from ..dense.schur import real_schur, schur_form
from ..dense.sylvester import triangular_sylvester
from ..products import triangular_factor
from ..realization import EPS, Array, Realization

_STATIONARY = 1e-6  # the cosine between the error and the directions in which the model can move
_MEMORY = 20  # steps that the quasi-Newton model remembers
_UNREACHABLE = 1e-13  # of the Gramian's factor: dividing by less would leave a state three digits
_NOISE_FLOOR = 10 * EPS  # of the largest singular value of a factor
_ERROR_ROUNDING = 100 * EPS  # of the model's norm: what two Sylvester solves leave in the error
_WORTH_PROJECTING = 0.01  # the share of the error that a projection must remove to earn another
_ENOUGH_DECREASE, _STILL_STEEP = 1e-4, 0.9  # Wolfe's two conditions, at their usual values


class H2Problem:
    """A stable model to approximate, in the form that makes one trial cost O(n²r)."""

    def __init__(self, model: Realization) -> None:
        self.model = model
        self.full = schur_form(_continuous_twin(model))
        self.weight = np.ascontiguousarray(observability_factor(self.full).T)
        self.norm = float(np.linalg.norm(self.weight @ self.full.B))

    def point(self, A: Array, B: Array) -> Point | None:
        """The best model with this continuous pair, or None unless it is stable and reachable."""
        normal = input_normal(A, B)
        return None if normal is None else Point(self, *normal[:4])

    def point_of(self, model: Realization) -> Point | None:
        """The same, for a model in the problem's timebase."""
        twin = _continuous_twin(model)
        return self.point(twin.A, twin.B)

    def error_of(self, model: Realization) -> float:
        """The H2 error of a model with the right D; infinite if it is not stable."""
        if not model.is_stable():
            return np.inf
        twin = _continuous_twin(model)
        normal = input_normal(twin.A, twin.B)
        if normal is None:
            return np.inf
        point = Point(self, *normal[:4])
        return float(np.hypot(point.error, np.linalg.norm(twin.C @ normal[4] - point.C)))

    def model_of(self, point: Point) -> Realization:
        """The model in the problem's timebase."""
        D, discrete = self.model.D, self.model.discrete
        model = Realization(point.A, point.B, point.C, D, False).to_timebase(discrete)
        return replace(model, C=point.C, D=D)


def _continuous_twin(model: Realization) -> Realization:
    """The bilinear image of (A, B) with the same C: an H2 isometry, as the Gramians are kept."""
    return replace(model.to_continuous(), C=model.C, D=np.zeros(model.D.shape))


def input_normal(A: Array, B: Array) -> tuple[Array, Array, Array, Array, Array] | None:
    """L⁻¹AL and L⁻¹B, whose Gramian is I, then the Schur factors of the first, and L.

    L is lower triangular, which keeps strong states ahead of weak ones.
    """
    if not (np.isfinite(A).all() and np.isfinite(B).all()):
        return None
    T, Z = real_schur(A)
    if T.diagonal().max() >= -EPS * np.abs(T).max():
        return None
    try:
        R = triangular_factor((Z @ lyapunov_factor(T, Z.T @ B, False)).T)
    except np.linalg.LinAlgError:
        return None
    if not np.abs(R.diagonal()).min() > _UNREACHABLE * np.abs(R).max():
        return None
    L = R.T * np.sign(R.diagonal())
    A, B = blas.dtrsm(1.0, L, A @ L, lower=1), blas.dtrsm(1.0, L, B, lower=1)
    A = (A - A.T - B @ B.T) / 2  # exactly input-normal, as the formula for the error needs
    return A, B, *real_schur(A), L


@dataclass(eq=False)
class Point:
    """An input-normal pair with A = ZTZᵀ, and the best model that has it."""

    problem: H2Problem
    A: Array
    B: Array
    T: Array
    Z: Array

    def __post_init__(self) -> None:
        full, Z = self.problem.full, self.Z
        self.X = triangular_sylvester(full.A, self.T, full.B @ (self.B.T @ Z), "NT") @ Z.T
        self.C = full.C @ self.X
        self.remainder = full.B - self.X @ self.B
        self.error = float(np.linalg.norm(self.problem.weight @ self.remainder))

    @cached_property
    def Y(self) -> Array:
        full, Z = self.problem.full, self.Z
        return triangular_sylvester(full.A, self.T, full.C.T @ (self.C @ Z), "TN") @ Z.T

    @cached_property
    def downhill(self) -> Array:
        """Minus half the gradient of the squared error."""
        return self.Y.T @ self.remainder

    @cached_property
    def whitener(self) -> Array:
        """S with SᵀS the inverse of the observability Gramian, where that is above rounding."""
        U, sigma, _ = np.linalg.svd(lyapunov_factor(self.T, (self.C @ self.Z).T, False, True))
        return (self.Z @ U / np.maximum(sigma, _NOISE_FLOOR * sigma[0] or 1.0)).T

    @cached_property
    def slope(self) -> float:
        """The size of the part of the error that a small move could remove."""
        return float(np.linalg.norm(self.whitener @ self.downhill))

    @property
    def rounding(self) -> float:
        """A change of the error that is too small to be believed."""
        return _ERROR_ROUNDING * self.problem.norm

    @property
    def stationary(self) -> bool:
        return self.slope <= _STATIONARY * self.error + 100 * self.rounding

    def moved(self, step: Array) -> Point | None:
        return self.problem.point(self.A - step @ self.B.T, self.B + step)

    def projected(self) -> Point | None:
        """The oblique projection onto X along Y, which leaves a stationary point where it is."""
        S = self.whitener
        try:
            return self.moved(np.linalg.solve(S @ self.Y.T @ self.X, S @ self.downhill))
        except np.linalg.LinAlgError:
            return None


def descend(point: Point, steps: int, tolerance: float) -> Point:
    """Lower the error until slope ≤ tolerance × error, or for at most `steps` steps of each kind.

    The projection is iterated for as long as it pays, since it makes long moves well. Then
    limited-memory BFGS takes over, which converges where the projection would not.
    """
    for _ in range(steps):
        trial = point.projected()
        if trial is None or trial.error >= point.error:
            break
        point, gain = trial, 1 - trial.error / point.error
        if gain < _WORTH_PROJECTING:
            break

    history: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
    for _ in range(steps):
        if point.slope <= tolerance * point.error + point.rounding:
            break
        found = _line_search(point, _quasi_newton_step(point, history))
        if found is None and not history:
            break
        if found is None:
            history.clear()
            continue
        trial, step = found
        change = point.downhill - trial.downhill
        if np.vdot(step, change) > 0:
            history.append((step, change))
        point = trial
    return point


def _quasi_newton_step(point: Point, history: deque[tuple[Array, Array]]) -> Array:
    """The two-loop recursion, from the Gauss-Newton Hessian."""
    direction, weights = point.downhill, []
    for step, change in reversed(history):
        weights.append(np.vdot(step, direction) / np.vdot(step, change))
        direction = direction - weights[-1] * change
    direction = point.whitener.T @ (point.whitener @ direction)
    for (step, change), weight in zip(history, reversed(weights), strict=True):
        direction += (weight - np.vdot(change, direction) / np.vdot(step, change)) * step
    return direction


def _line_search(point: Point, step: Array) -> tuple[Point, Array] | None:
    """A stable point that is better, and the step to it."""
    for shortened in range(12):
        trial, promised = point.moved(step), np.vdot(point.downhill, step) / point.error
        if trial is not None and promised < point.rounding:
            # The error can no longer tell better from worse, but the slope can.
            if trial.error <= point.error + point.rounding and trial.slope < point.slope:
                return trial, step
            if shortened >= 3:
                return None
        elif trial is not None and point.error - trial.error > _ENOUGH_DECREASE * promised:
            return (trial, step) if shortened else _stretched(point, trial, step)
        step = step / 3
    return None


def _stretched(point: Point, trial: Point, step: Array) -> tuple[Point, Array]:
    """Lengthen a step while the ground at its end is as steep as at its start."""
    for _ in range(8):
        if np.vdot(trial.downhill, step) < _STILL_STEEP * np.vdot(point.downhill, step):
            break
        further = point.moved(3 * step)
        if further is None or further.error >= trial.error:
            break
        trial, step = further, 3 * step
    return trial, step
